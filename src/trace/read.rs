//! From two files, each in any of the formats, to a trace.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use super::{
    Error, GPU, Trace, TracePod,
    batch::{BatchLog, pool_of, swf},
    objects::{self, Syntax},
    oddities::oddities,
    pool::Pool,
    ray, shares,
    slurm::{self, Accounting, EXPORT, LIST_NODES, NodeList},
    swapped, tables,
    text::read_text,
};
use crate::{
    engine::{Node, Pod},
    human::suggestion,
};

/// What the user knows that the files do not say.
#[derive(Debug, Default)]
pub struct Reading {
    /// Pods may ask for these resources, although no node has them.
    pub ignored: Vec<String>,
    /// By priority class.
    pub priorities: BTreeMap<String, i32>,
}

pub fn read(node_file: &Path, pod_file: &Path) -> Result<Trace, Error> {
    read_with(Some(node_file), pod_file, &Reading::default())
}

/// With no file of nodes, those come from the file of pods.
pub fn read_with(
    node_file: Option<&Path>,
    pod_file: &Path,
    reading: &Reading,
) -> Result<Trace, Error> {
    let mut notes = Vec::new();
    // One file may hold both, and a pipe can be read only once.
    let own_text = node_file.filter(|it| *it != pod_file).map(read_text).transpose()?;
    let pod_text = read_text(pod_file)?;
    if pod_text.trim().is_empty() {
        return Err(Error::new(pod_file, "the file is empty"));
    }
    let (pods, syntax) = ((pod_file, pod_text.as_str()), Syntax::of(pod_file, &pod_text));
    let listing = node_file.zip(own_text.as_deref());
    let mut log = batch_log(pods, syntax)?;
    let needs_gpus = log.as_ref().is_some_and(BatchLog::has_used_gpus)
        && !reading.ignored.iter().any(|it| it == GPU);

    let mut pool = match (&mut log, listing) {
        (Some(log), None) => {
            log.keep_to_its_period(None);
            log.pool(&mut notes).map_err(|cause| Error::new(pod_file, cause))?
        }
        (Some(log), Some(listing)) => {
            let mut pool = pool(listing, pods, needs_gpus.then_some(GPU), &mut notes)?;
            log.keep_to_its_period(Some(&pool));
            log.reconcile_with(&mut pool);
            pool
        }
        (None, None) if node_file.is_none() && syntax.is_none() => {
            return Err(Error::new(
                pod_file,
                format_args!(
                    "it is neither sacct's output nor an SWF log in UTF-8, so it does not say what nodes there are: if it is a table of pods, name the file of nodes with --nodes; from Slurm, {EXPORT}"
                ),
            ));
        }
        (None, _) => pool(listing.unwrap_or(pods), pods, None, &mut notes)?,
    };
    pool.tolerate(&reading.ignored);

    let mut jobs = match (log, syntax) {
        (Some(log), _) => {
            log.jobs(&pool, &mut notes).map_err(|cause| Error::new(pod_file, cause))?
        }
        (_, Some(syntax)) => objects::jobs(pod_file, &pod_text, syntax, &pool, &mut notes)?,
        (_, None) => tables::jobs(pod_file, &pod_text, &pool, &mut notes)?,
    };
    if !jobs.iter().any(TracePod::is_waiting) {
        let notes: String =
            notes.iter().flat_map(|note| [". ", note.trim_end_matches('.')]).collect();
        return Err(Error::new(
            pod_file,
            format_args!("there are no pods to schedule in it{notes}"),
        ));
    }

    rank(&mut jobs, &reading.priorities).map_err(|cause| Error::new(pod_file, cause))?;
    ray::label_roles(&mut jobs);
    shares::check_count(&pool.nodes, &jobs).map_err(|cause| Error::new(pod_file, cause))?;
    notes.extend(oddities(&pool.nodes, &jobs, &reading.priorities));
    Ok(Trace { origin: pool.origin.get(), ..Trace::new(pool.into_nodes(), jobs, notes) })
}

/// The pods that some manifests would make, on these nodes. If they name no namespace, they are for
/// this one.
pub fn read_manifests(path: &Path, nodes: &[Node], namespace: &str) -> Result<Vec<Pod>, Error> {
    let (text, mut pool) = (read_text(path)?, Pool::default());
    for node in nodes {
        pool.add(node.clone()).map_err(|cause| Error::new(path, cause))?;
    }
    let syntax = Syntax::of(path, &text)
        .ok_or_else(|| Error::new(path, "it holds no Kubernetes manifest, in YAML or JSON"))?;
    let jobs = objects::jobs(path, &text, syntax, &pool, &mut Vec::new())?;
    let mut pods: Vec<Pod> =
        Trace::new(Vec::new(), jobs, Vec::new()).waiting().map(|job| job.pod.clone()).collect();
    if pods.is_empty() {
        return Err(Error::new(path, "there are no pods to schedule in it"));
    }
    if !objects::names_a_namespace(path, &text, syntax)? {
        for pod in &mut pods {
            pod.namespace = namespace.into();
        }
    }
    Ok(pods)
}

fn batch_log(
    (path, text): (&Path, &str),
    syntax: Option<Syntax>,
) -> Result<Option<BatchLog>, Error> {
    let accounting = match syntax {
        Some(Syntax::Json) => slurm::json::read(path, text)?,
        Some(Syntax::Yaml) => None,
        None if swf::describes(text) => return swf::read(path, text).map(Some),
        None => tables::sacct::read(path, text)?,
    };
    Ok(accounting.map(Accounting::into_log))
}

/// `None` unless Slurm has listed the nodes.
fn slurm_nodes(
    (path, text): (&Path, &str),
    syntax: Option<Syntax>,
) -> Result<Option<NodeList>, Error> {
    let is_slurms = || text.contains("\"real_memory\"") || text.contains("\"sinfo\":");
    match syntax {
        Some(Syntax::Json) if is_slurms() && !text.contains("\"kind\"") => {
            Err(Error::new(path, format_args!("Slurm's nodes are not read as JSON; {LIST_NODES}")))
        }
        Some(_) => Ok(None),
        None => NodeList::from_scontrol(path, text)?
            .map_or_else(|| tables::sinfo::read(path, text), |it| Ok(Some(it))),
    }
}

/// Each file is its path and its text. A list of Slurm's must have the resource that is `needed`, as
/// most forms of `sinfo` leave out GPUs.
fn pool(
    file: (&Path, &str),
    pods: (&Path, &str),
    needed: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<Pool, Error> {
    swapped::check(file, pods)?;
    let ((path, text), syntax) = (file, Syntax::of(file.0, file.1));
    let pool = match (slurm_nodes(file, syntax)?, syntax) {
        (Some(list), _) => {
            let pool = pool_of(list.into_hosts()).map_err(|cause| Error::new(path, cause))?;
            if let Some(name) = needed.filter(|it| !pool.offers(it) && !pool.nodes.is_empty()) {
                let cause = format!("no GRES in it gives the jobs' `{name}`; {LIST_NODES}");
                return Err(Error::new(path, cause));
            }
            pool
        }
        (None, Some(syntax)) => objects::pool(path, text, syntax)?,
        (None, None) => tables::pool(path, text, notes)?,
    };
    if pool.nodes.is_empty() {
        let hint = match syntax {
            None => String::new(),
            Some(_) if path == pods.0 => "; name their file with --nodes".into(),
            Some(_) => format!("; {}", swapped::QUESTION),
        };
        return Err(Error::new(path, format_args!("there are no nodes in it{hint}")));
    }
    Ok(pool)
}

fn rank(jobs: &mut [TracePod], priorities: &BTreeMap<String, i32>) -> Result<(), String> {
    let in_use: BTreeSet<&str> =
        jobs.iter().filter_map(|it| it.pod.priority_class.as_deref()).collect();
    if let Some(class) = priorities.keys().find(|class| !in_use.contains(class.as_str())) {
        let hint = match in_use.len() {
            0 => "no pod has one".into(),
            _ => suggestion(class, &Vec::from_iter(in_use)),
        };
        return Err(format!(
            "--priorities names the class `{class:.80}`, which is not in it; {hint}"
        ));
    }
    for TracePod { pod, .. } in jobs {
        let given = pod.priority_class.as_ref().and_then(|class| priorities.get(class));
        pod.priority = given.copied().unwrap_or(pod.priority);
    }
    Ok(())
}

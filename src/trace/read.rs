//! From two files, each in any of the formats, to a trace.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use super::{
    Error, Job, Trace,
    batch::{BatchLog, swf},
    objects::{self, Syntax},
    oddities::oddities,
    pool::Pool,
    shares, swapped, tables,
    text::read_noting,
};
use crate::human::suggestion;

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
    let own_text =
        node_file.filter(|it| *it != pod_file).map(|it| read_noting(it, &mut notes)).transpose()?;
    let pod_text = read_noting(pod_file, &mut notes)?;
    if pod_text.trim().is_empty() {
        return Err(Error::new(pod_file, "the file is empty"));
    }
    let (pods, syntax) = ((pod_file, pod_text.as_str()), Syntax::of(pod_file, &pod_text));
    let listing = node_file.zip(own_text.as_deref());
    let log = if syntax.is_some() { None } else { batch_log(pods)? };

    let mut pool = match (&log, listing) {
        (Some(log), None) => log.pool(&mut notes).map_err(|cause| Error::new(pod_file, cause))?,
        (None, None) if node_file.is_none() && syntax.is_none() => {
            return Err(Error::new(
                pod_file,
                "it has no header of `sacct --parsable2` and is no SWF log, so it does not say what nodes there are: if it is a table of pods, name the file of nodes with --nodes",
            ));
        }
        _ => pool(listing.unwrap_or(pods), pods, &mut notes)?,
    };
    pool.tolerate(&reading.ignored);

    let mut jobs = match (log, syntax) {
        (Some(log), _) => {
            log.jobs(&pool, &mut notes).map_err(|cause| Error::new(pod_file, cause))?
        }
        (_, Some(syntax)) => objects::jobs(pod_file, &pod_text, syntax, &pool, &mut notes)?,
        (_, None) => tables::jobs(pod_file, &pod_text, &pool, &mut notes)?,
    };
    if !jobs.iter().any(Job::is_waiting) {
        let notes: String =
            notes.iter().flat_map(|note| [". ", note.trim_end_matches('.')]).collect();
        return Err(Error::new(
            pod_file,
            format_args!("there are no pods to schedule in it{notes}"),
        ));
    }

    rank(&mut jobs, &reading.priorities).map_err(|cause| Error::new(pod_file, cause))?;
    shares::check_count(&pool.nodes, &jobs).map_err(|cause| Error::new(pod_file, cause))?;
    notes.extend(oddities(&pool.nodes, &jobs, &reading.priorities));
    Ok(Trace::new(pool.into_nodes(), jobs, notes))
}

fn batch_log((path, text): (&Path, &str)) -> Result<Option<BatchLog>, Error> {
    if swf::describes(text) {
        swf::read(path, text).map(Some)
    } else {
        tables::slurm_log(path, text)
    }
}

/// Each file is its path and its text.
fn pool(file: (&Path, &str), pods: (&Path, &str), notes: &mut Vec<String>) -> Result<Pool, Error> {
    swapped::check(file, pods)?;
    let ((path, text), syntax) = (file, Syntax::of(file.0, file.1));
    let pool = match syntax {
        Some(syntax) => objects::pool(path, text, syntax)?,
        None => tables::pool(path, text, notes)?,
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

fn rank(jobs: &mut [Job], priorities: &BTreeMap<String, i32>) -> Result<(), String> {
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
    for Job { pod, .. } in jobs {
        let given = pod.priority_class.as_ref().and_then(|class| priorities.get(class));
        pod.priority = given.copied().unwrap_or(pod.priority);
    }
    Ok(())
}

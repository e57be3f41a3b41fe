//! From two files, each in any of the formats, to a trace.

use std::{collections::HashSet, path::Path};

use super::{
    Error, Job, Trace,
    objects::{self, Syntax},
    shares, swapped, tables,
    text::read_noting,
};
use crate::{
    engine::{CORDON, MEMORY, Node, PODS},
    human::{printable, whole},
};

pub fn read(node_file: &Path, pod_file: &Path) -> Result<Trace, Error> {
    read_ignoring(node_file, pod_file, &[])
}

/// Pods may ask for the `ignored` resources, although no node has them.
pub fn read_ignoring(
    node_file: &Path,
    pod_file: &Path,
    ignored: &[String],
) -> Result<Trace, Error> {
    let mut notes = Vec::new();

    let node_text = read_noting(node_file, &mut notes)?;
    // One file may hold both, and a pipe can be read only once.
    let pod_text =
        (pod_file != node_file).then(|| read_noting(pod_file, &mut notes)).transpose()?;
    let pod_text = pod_text.as_deref().unwrap_or(&node_text);
    swapped::check((node_file, &node_text), (pod_file, pod_text))?;

    let mut pool = match Syntax::of(node_file, &node_text) {
        Some(syntax) => objects::pool(node_file, &node_text, syntax)?,
        None => tables::pool(node_file, &node_text, &mut notes)?,
    };
    if pool.nodes.is_empty() {
        let has_objects = pod_file != node_file && Syntax::of(node_file, &node_text).is_some();
        let hint = if has_objects { format!("; {}", swapped::QUESTION) } else { String::new() };
        return Err(Error::new(node_file, format_args!("there are no nodes in it{hint}")));
    }

    pool.tolerate(ignored);

    let jobs = match Syntax::of(pod_file, pod_text) {
        Some(syntax) => objects::jobs(pod_file, pod_text, syntax, &pool, &mut notes)?,
        None => tables::jobs(pod_file, pod_text, &pool, &mut notes)?,
    };
    if !jobs.iter().any(Job::is_waiting) {
        let notes: String =
            notes.iter().flat_map(|note| [". ", note.trim_end_matches('.')]).collect();
        return Err(Error::new(
            pod_file,
            format_args!("there are no pods to schedule in it{notes}"),
        ));
    }

    shares::check_count(&pool.nodes, &jobs).map_err(|cause| Error::new(pod_file, cause))?;
    notes.extend(oddities(&pool.nodes, &jobs));
    Ok(Trace::new(pool.into_nodes(), jobs, notes))
}

/// What is allowed but seldom meant.
fn oddities(nodes: &[Node], jobs: &[Job]) -> impl Iterator<Item = String> {
    let pods = || jobs.iter().filter(|job| job.is_waiting()).map(|job| &job.pod);
    let mut names = HashSet::with_capacity(jobs.len());
    let namesakes = pods().filter(|pod| !names.insert((&pod.namespace, &pod.name)));
    let empty = pods().filter(|pod| pod.requests.iter().all(|(name, _)| name == PODS));
    let cordoned = nodes.iter().filter(|node| node.taints.iter().any(|it| it.key == CORDON));
    let is_tiny = |memory: u64| (1..1 << 20).contains(&memory);
    let tiny_nodes = nodes.iter().filter(|it| is_tiny(it.allocatable.get(MEMORY)));
    let tiny_pods = pods().filter(|it| is_tiny(it.requests.get(MEMORY)));
    [
        counted("Pods that reuse a name, each taken as a new pod", namesakes.map(|it| &it.name)),
        counted("Pods that request nothing", empty.map(|it| &it.name)),
        counted("Cordoned nodes, which take no new pods", cordoned.map(|it| &it.name)),
        counted(
            "Nodes with under 1Mi of memory (a bare number is bytes)",
            tiny_nodes.map(|it| &it.name),
        ),
        counted(
            "Pods with under 1Mi of memory (a bare number is bytes)",
            tiny_pods.map(|it| &it.name),
        ),
    ]
    .into_iter()
    .flatten()
}

fn counted<'a>(what: &str, mut names: impl Iterator<Item = &'a String>) -> Option<String> {
    let first = printable(names.next()?);
    Some(format!("{what}: {}, such as `{first:.80}`.", whole(names.count() + 1)))
}

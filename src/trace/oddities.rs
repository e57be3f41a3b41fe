//! What is allowed in a trace but seldom meant.

use std::collections::{BTreeMap, HashSet};

use super::TracePod;
use crate::{
    engine::{CORDON, CPU, MEMORY, Node, PODS},
    human::{printable, whole},
};

/// `ranked` has the priority classes whose priority the user gave.
pub fn oddities(
    nodes: &[Node],
    jobs: &[TracePod],
    ranked: &BTreeMap<String, i32>,
) -> impl Iterator<Item = String> + use<> {
    let pods = || jobs.iter().filter(|job| job.is_waiting()).map(|job| &job.pod);
    let mut names = HashSet::with_capacity(jobs.len());
    let namesakes = pods().filter(|pod| !names.insert((&pod.namespace, &pod.name)));
    let empty = pods().filter(|pod| pod.requests.iter().all(|(name, _)| name == PODS));
    let cordoned = nodes.iter().filter(|node| node.taints.iter().any(|it| it.key == CORDON));
    let lacking = |resource: &str| {
        let is_usual = nodes.iter().any(|it| it.allocatable.get(resource) > 0);
        let lacking = nodes.iter().filter(|it| is_usual && it.allocatable.get(resource) == 0);
        counted(
            &format!("Nodes with no {resource}, although others have some"),
            lacking.map(|it| &it.name),
        )
    };
    let is_tiny = |memory: u64| (1..1 << 20).contains(&memory);
    let tiny_nodes = nodes.iter().filter(|it| is_tiny(it.allocatable.get(MEMORY)));
    let tiny_pods = pods().filter(|it| is_tiny(it.requests.get(MEMORY)));
    let classes = pods().filter(|it| it.priority == 0).filter_map(|it| it.priority_class.as_ref());
    let unranked = classes.filter(|class| !ranked.contains_key(*class));
    [
        counted("Pods with a priority class but priority 0", unranked)
            .map(|note| note + " If that is wrong, --priorities gives each class its priority."),
        counted("Pods that reuse a name, each taken as a new pod", namesakes.map(|it| &it.name)),
        counted("Pods that request nothing", empty.map(|it| &it.name)),
        counted("Cordoned nodes, which take no new pods", cordoned.map(|it| &it.name)),
        lacking(CPU),
        lacking(MEMORY),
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

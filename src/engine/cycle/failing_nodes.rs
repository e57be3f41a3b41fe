//! Deciding whether a node that has failed pods is to blame, and when to try it again.

use std::{collections::BTreeSet, time::Duration};

use crate::engine::{
    cluster::{FEWEST_OWNERS, NodeChange, NodeId, NodeRecord, NodeState, Placed},
    decision::Decision,
    model::Source,
    pool::Pool,
    state::State,
    view::View,
};

/// One in so many of a policy's nodes may be closed, and at least one, unless that is all it has.
const NODES_PER_CLOSED: usize = 10;

pub fn review(state: &mut State) {
    for node in state.take_nodes_to_review() {
        state.carry_out(decide(node, state.view()));
    }
}

fn decide(node: NodeId, view: View) -> Vec<Decision> {
    let Some(record) = view.health.get(node) else { return Vec::new() };
    let is_due = record.until <= view.now;
    let change = match record.state {
        NodeState::Open if is_due => NodeChange::Forget,
        NodeState::Open if record.rejects_pods() && is_rejected_everywhere(node, record, view) => {
            return excuse_others(&record.sources(), view);
        }
        NodeState::Open if record.rejects_pods() && may_close(node, view) => NodeChange::Avoid,
        NodeState::Open
            if record.is_suspect()
                && are_believed(&record.sources(), node, view)
                && may_close(node, view) =>
        {
            NodeChange::Suspect
        }
        NodeState::Avoided | NodeState::Failed
            if record.rejection.is_none() && !are_believed(&record.sources(), node, view) =>
        {
            NodeChange::Open
        }
        _ if !is_due => NodeChange::None,
        NodeState::Suspected if has_run_a_pod(node, record, view) => NodeChange::Acquit,
        NodeState::Suspected
            if record.rejects_pods()
                || are_believed(&witnesses(node, record, view), node, view) =>
        {
            NodeChange::Avoid
        }
        NodeState::Failed => NodeChange::Avoid,
        NodeState::Avoided => NodeChange::Offer,
        NodeState::Probed(it)
            if view.running.has_run_for(it, record.outlived_after(), view.now) =>
        {
            NodeChange::Acquit
        }
        NodeState::Probed(_) => NodeChange::AwaitProbe,
        NodeState::Open | NodeState::Suspected | NodeState::Offered => NodeChange::Open,
    };
    vec![Decision::ReviewNode { node, change }]
}

/// Whether the pods that the node has rejected are those of one owner that other nodes reject too, as
/// for what they ask of a device plugin.
fn is_rejected_everywhere(node: NodeId, record: &NodeRecord, view: View) -> bool {
    let sources = record.sources();
    let rejects_them = |(other, record): (NodeId, &NodeRecord)| {
        other != node && record.rejection.is_some() && !record.sources().is_disjoint(&sources)
    };
    let mut have_run =
        view.running.survivors(Duration::ZERO, view.now).chain(view.health.successes());
    sources.len() < FEWEST_OWNERS
        && view.health.records().any(rejects_them)
        && !have_run.any(|pod| sources.contains(&pod.source))
}

/// Opens the nodes that have failed only the pods of these owners.
fn excuse_others(owners: &BTreeSet<Source>, view: View) -> Vec<Decision> {
    let closed = view.health.records().filter(|(_, record)| record.state != NodeState::Open);
    let excused = closed.filter(|(_, record)| record.sources().is_subset(owners));
    excused.map(|(node, _)| Decision::ReviewNode { node, change: NodeChange::Open }).collect()
}

fn may_close(node: NodeId, view: View) -> bool {
    let mut pools = view.pools.iter().map(|pool| &pool.scope.nodes).filter(|nodes| nodes[node]);
    view.cluster.node(node).is_some()
        && pools.all(|nodes| {
            let (all, records) = (nodes.count_ones(..), view.health.records());
            let closed = records.filter(|&(other, it)| nodes[other] && it.state != NodeState::Open);
            closed.count() < (all / NODES_PER_CLOSED).max(1).min(all - 1)
        })
}

/// Whether a pod that came to the node with or after those that failed still runs there.
fn has_run_a_pod(node: NodeId, record: &NodeRecord, view: View) -> bool {
    let mut survivors = view.running.survivors(record.outlived_after(), view.now);
    survivors.any(|pod| pod.node == node && pod.at > record.since)
}

/// Whether the failures of these owners are enough to close the node. One namespace can make its pods
/// fail on a node of its choice, so its word alone counts only while no other waits for that node.
fn are_believed(owners: &BTreeSet<Source>, node: NodeId, view: View) -> bool {
    let namespaces: BTreeSet<u64> = owners.iter().map(|source| source.namespace).collect();
    let has_other_takers = |pool: &Pool| {
        pool.queue.classes.iter().any(|(key, _)| {
            !namespaces.contains(&key.profile.namespace) && pool.scope.options(&key.class)[node]
        })
    };
    owners.len() >= FEWEST_OWNERS
        && (namespaces.len() > 1 || !view.pools.iter().any(has_other_takers))
}

/// The owners whose pods have failed on the node and run on others.
fn witnesses(node: NodeId, record: &NodeRecord, view: View) -> BTreeSet<Source> {
    let (sources, outlived_after) = (record.sources(), record.outlived_after());
    let owners: BTreeSet<u64> = sources.iter().map(|source| source.namespace).collect();
    let survivors = view.running.survivors(outlived_after, view.now).chain(view.health.successes());
    let survivors: Vec<Placed> = survivors
        .filter(|pod| pod.node != node && owners.contains(&pod.source.namespace))
        .collect();
    let runs_elsewhere = |&source: &Source| {
        let has_failed = |(other, record): &(NodeId, &NodeRecord)| {
            *other != node && record.failures.iter().any(|&(failed, _)| failed == source)
        };
        let is_recent =
            |pod: &&Placed| pod.source == source && record.since <= pod.at + outlived_after;
        let nodes: BTreeSet<NodeId> =
            survivors.iter().filter(is_recent).map(|it| it.node).collect();
        match view.health.records().filter(has_failed).count() {
            0 => survivors.iter().any(|pod| pod.source.namespace == source.namespace),
            // A job that fails on other nodes too has to have run on more, and not only long ago.
            failed => nodes.len() > failed,
        }
    };
    sources.into_iter().filter(runs_elsewhere).collect()
}

//! Keeping pods off the nodes that fail them.
//!
//! Such a node is closed by taking its pod slots, so that every other step sees it as full.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use crate::engine::{
    cluster::{NodeId, PodOnNode, Run},
    health::{FEWEST_OWNERS, NodeRecord, NodeState, Placed},
    model::{AvoidedNode, PODS, PodId, Source},
    pool::Pool,
    pools::Pools,
    running::Running,
    world::World,
};

/// One in so many of a policy's nodes may be closed, and at least one, unless that is all it has.
const NODES_PER_CLOSED: usize = 10;

pub fn review(pools: &Pools, running: &Running, world: &mut World) {
    for node in world.health.take_due(world.now) {
        let Some(record) = world.health.get(node) else { continue };
        let is_due = record.until <= world.now;
        let change = match record.state {
            NodeState::Open if is_due => {
                world.health.forget(node);
                continue;
            }
            NodeState::Open
                if record.rejects_pods()
                    && is_rejected_everywhere(node, record, running, world) =>
            {
                excuse_others(&record.sources(), world);
                continue;
            }
            NodeState::Open if record.rejects_pods() && may_close(node, pools, world) => {
                NodeRecord::avoid
            }
            NodeState::Open
                if record.is_suspect()
                    && are_believed(&record.sources(), node, pools)
                    && may_close(node, pools, world) =>
            {
                NodeRecord::suspect
            }
            NodeState::Avoided | NodeState::Failed
                if record.rejection.is_none() && !are_believed(&record.sources(), node, pools) =>
            {
                NodeRecord::open
            }
            _ if !is_due => |_: &mut NodeRecord, _| {},
            NodeState::Suspected if has_run_a_pod(node, record, running, world) => {
                NodeRecord::acquit
            }
            NodeState::Suspected
                if record.rejects_pods()
                    || are_believed(&witnesses(node, record, running, world), node, pools) =>
            {
                NodeRecord::avoid
            }
            NodeState::Failed => NodeRecord::avoid,
            NodeState::Avoided => NodeRecord::offer,
            NodeState::Probed(probe)
                if running.has_run_for(probe, record.outlived_after(), world.now) =>
            {
                NodeRecord::acquit
            }
            NodeState::Probed(_) => NodeRecord::await_probe,
            NodeState::Open | NodeState::Suspected | NodeState::Offered => NodeRecord::open,
        };
        let (before, now) = (record.state, world.now);
        let Some(record) = world.health.get_mut(node) else { continue };
        change(record, now);
        let state = record.state;
        take_slots(node, state, world);
        if state == NodeState::Avoided && before != state && world.leading {
            world.updates.avoided.extend(avoided(node, world));
        }
    }
}

/// For a node that is about to be removed.
pub fn forget(node: NodeId, world: &mut World) {
    take_slots(node, NodeState::Open, world);
    world.health.forget(node);
}

/// `None` unless the node is avoided, or is being tried again.
pub fn avoided(node: NodeId, world: &World) -> Option<AvoidedNode> {
    let record = world
        .health
        .get(node)
        .filter(|it| !matches!(it.state, NodeState::Open | NodeState::Suspected))?;
    let name = world.cluster.name(node).to_owned();
    Some(AvoidedNode { name, rejection: record.rejection.clone(), retry_at: record.retry_at })
}

/// Whether the pods that the node has rejected are those of one owner that other nodes reject too, as
/// for what they ask of a device plugin.
fn is_rejected_everywhere(
    node: NodeId,
    record: &NodeRecord,
    running: &Running,
    world: &World,
) -> bool {
    let sources = record.sources();
    let rejects_them = |(other, record): (NodeId, &NodeRecord)| {
        other != node && record.rejection.is_some() && !record.sources().is_disjoint(&sources)
    };
    let runs = |pod: Placed| sources.contains(&pod.source);
    sources.len() < FEWEST_OWNERS
        && world.health.records().any(rejects_them)
        && !running.survivors(Duration::ZERO, world.now).chain(world.health.successes()).any(runs)
}

/// Opens the nodes that have failed only the pods of these owners.
fn excuse_others(owners: &BTreeSet<Source>, world: &mut World) {
    let closed = world
        .health
        .records()
        .filter(|(_, it)| it.state != NodeState::Open && it.sources().is_subset(owners));
    for node in closed.map(|(node, _)| node).collect::<Vec<_>>() {
        world.health.get_mut(node).into_iter().for_each(|record| record.open(world.now));
        take_slots(node, NodeState::Open, world);
    }
}

fn may_close(node: NodeId, pools: &Pools, world: &World) -> bool {
    let mut pools = pools.iter().map(|pool| &pool.planner.scope.nodes).filter(|nodes| nodes[node]);
    world.cluster.node(node).is_some()
        && pools.all(|nodes| {
            let (all, records) = (nodes.count_ones(..), world.health.records());
            let closed =
                records.filter(|&(other, record)| nodes[other] && record.state != NodeState::Open);
            closed.count() < (all / NODES_PER_CLOSED).max(1).min(all - 1)
        })
}

/// Whether a pod that came to the node with or after those that failed still runs there.
fn has_run_a_pod(node: NodeId, record: &NodeRecord, running: &Running, world: &World) -> bool {
    let mut survivors = running.survivors(record.outlived_after(), world.now);
    survivors.any(|pod| pod.node == node && pod.at > record.since)
}

/// Whether these owners' word is enough to close the node. One namespace can make its pods fail on
/// a node of its choice, so its word alone counts only while no other waits for that node.
fn are_believed(owners: &BTreeSet<Source>, node: NodeId, pools: &Pools) -> bool {
    let namespaces: BTreeSet<u64> = owners.iter().map(|source| source.namespace).collect();
    let has_other_takers = |pool: &Pool| {
        pool.queue.cohorts.iter().any(|(key, _)| {
            !namespaces.contains(&key.profile.namespace)
                && pool.planner.scope.options(&key.class)[node]
        })
    };
    owners.len() >= FEWEST_OWNERS && (namespaces.len() > 1 || !pools.iter().any(has_other_takers))
}

/// The owners whose pods have failed on the node and run on others.
fn witnesses(
    node: NodeId,
    record: &NodeRecord,
    running: &Running,
    world: &World,
) -> BTreeSet<Source> {
    let sources = record.sources();
    let owners: BTreeSet<u64> = sources.iter().map(|source| source.namespace).collect();
    let survivors =
        running.survivors(record.outlived_after(), world.now).chain(world.health.successes());
    let survivors: Vec<Placed> = survivors
        .filter(|pod| pod.node != node && owners.contains(&pod.source.namespace))
        .collect();
    let runs_elsewhere = |source: &&Source| {
        let has_failed = |(other, record): &(NodeId, &NodeRecord)| {
            *other != node && record.failures.iter().any(|(failed, _)| failed == *source)
        };
        match world.health.records().filter(has_failed).count() {
            0 => survivors.iter().any(|pod| pod.source.namespace == source.namespace),
            // A job that fails on other nodes too has to have run on more, and not only long ago.
            failed => {
                let is_recent = |pod: &&Placed| {
                    pod.source == **source && record.since <= pod.at + record.outlived_after()
                };
                survivors
                    .iter()
                    .filter(is_recent)
                    .map(|pod| pod.node)
                    .collect::<BTreeSet<_>>()
                    .len()
                    > failed
            }
        }
    };
    sources.iter().filter(runs_elsewhere).copied().collect()
}

fn take_slots(node: NodeId, state: NodeState, world: &mut World) {
    let (id, cluster) = (PodId::of(&"closed"), &mut world.cluster);
    let slots = cluster.column(PODS).map_or(0, |column| column.capacity[node]);
    let bound = cluster.occupants(node).iter().filter(|occupant| occupant.is_bound).count() as u64;
    let taken = match state {
        NodeState::Open => return drop(cluster.leave(node, id)),
        NodeState::Offered => slots.saturating_sub(bound + 1),
        _ => slots,
    };
    let requests = Arc::new([(PODS, taken)].into_iter().collect());
    cluster.occupy(
        node,
        PodOnNode { transient: false, ..PodOnNode::expected(id, requests, Run::default()) },
    );
}

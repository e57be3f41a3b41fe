//! Answering kube-scheduler's preempt call.

use super::hand_over::give_up;
use crate::engine::{
    cluster::NodeId,
    handoff::{Extent, Stage},
    model::{PodId, Time},
    pool::Pool,
    pools::Pools,
    queue::{HoldExemption, Part},
    world::World,
};

/// Of the nodes on which kube-scheduler could evict for a pod, those where it would then start.
pub fn answer(
    id: PodId,
    mut nodes: Vec<NodeId>,
    pools: &mut Pools,
    world: &mut World,
) -> Vec<NodeId> {
    let Some(pool) = pools.of(id).filter(|pool| pool.enforces()) else { return nodes };
    let was_just_called = world.handoff.take_current_offer(id).is_some();
    // kube-scheduler would evict for one member at a time, and the gang might still not start.
    let is_member = pool.queue.part_of(id) == Some(Part::Member);
    // It would evict runs of any age, which is what the policy's own eviction is there to avoid.
    let is_bounded = pool.evicts(world);
    if is_member
        || is_bounded
        || pool.queue.is_in_epoch(id)
        || (was_just_called && was_offered_room(id, pool, world))
    {
        world.handoff.park(id, world.now);
        return Vec::new();
    }
    nodes.retain(|&node| would_start_on(id, node, pool, world));

    // If it evicts, kube-scheduler writes its own nomination, which clearing ours could undo. If
    // not, it leaves in place one that has come to nothing.
    let was_nominated = world.handoff.stage(id) == Some(Stage::Nominated);
    if !nodes.is_empty() || was_nominated {
        world.updates.own_nomination(id, nodes.is_empty());
    }
    if let Some(pool) = pools.of_mut(id).filter(|_| !nodes.is_empty()) {
        pool.queue.grant(id, HoldExemption::Preemptor);
    }
    // It preempts because it has found no node that will do, whatever room we think there is.
    world.handoff.park(id, world.now);
    world.handoff.set_nominee(id, None);
    let since = if was_just_called { world.now } else { Time::MAX };
    give_up(id, since, pools, world);
    nodes
}

/// The nodes for which a hold gives our reason, each with whether it stays open to preemption.
///
/// kube-scheduler's message counts nodes by reason, and each change of it costs two writes and a
/// retry. Nodes pass between being offered and being full all the time, so those two count as one.
/// A sample differs with each attempt, so then all nodes do. Any other keeps its real reason.
pub fn nodes_held_from(id: PodId, pool: &Pool, world: &World) -> Vec<(NodeId, bool)> {
    let offer = world.handoff.record(id).and_then(|record| record.last_offer());
    let (Some(offer), Some(pending), Some(options)) = (offer, pool.queue.get(id), pool.options(id))
    else {
        return Vec::new();
    };
    let (need, is_sample) =
        (world.cluster.need(&pending.class.requests), offer.extent == Extent::Sample);
    // The search for victims visits a sample too, and its counts are part of the message.
    let may_evict = !(is_sample && was_offered_room(id, pool, world));
    let held = world.cluster.nodes().filter_map(|(node, _)| {
        let is_offered = offer.nodes[node];
        let is_full =
            !is_offered && options[node] && need.as_ref().is_some_and(|it| !it.fits(node));
        (is_offered || is_full || is_sample).then_some((node, is_full && may_evict))
    });
    held.collect()
}

/// If so, the pod waits by our choice or for a moment only, and no eviction would help it.
fn was_offered_room(id: PodId, pool: &Pool, world: &World) -> bool {
    let offer = world.handoff.record(id).and_then(|record| record.last_offer());
    (offer.zip(pool.queue.get(id))).is_some_and(|(offer, pending)| {
        offer.nodes.ones().any(|node| is_open(node, pending.class.priority, world))
    })
}

fn would_start_on(id: PodId, node: NodeId, pool: &Pool, world: &World) -> bool {
    let (scope, Some(pending)) = (&pool.planner.scope, pool.queue.get(id)) else { return false };
    scope.nodes[node]
        && (pending.part == Part::Alone || scope.options(&pending.class)[node])
        && is_open(node, pending.class.priority, world)
}

fn is_open(node: NodeId, priority: i32, world: &World) -> bool {
    world.cluster.is_open_to(node, priority) && !world.health.is_closed(node)
}

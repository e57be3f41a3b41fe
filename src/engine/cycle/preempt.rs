//! Answering kube-scheduler's preempt call.

use super::hand_over::give_up;
use crate::engine::{
    cluster::NodeId,
    handoff::Stage,
    model::{PodId, Time},
    pool::Pool,
    pools::Pools,
    queue::{Part, Pass},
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
        world.notices.own_nomination(id, nodes.is_empty());
    }
    if let Some(pool) = pools.of_mut(id).filter(|_| !nodes.is_empty()) {
        pool.queue.grant(id, Pass::Preemptor);
    }
    // It preempts because it has found no node that will do, whatever room we think there is.
    world.handoff.park(id, world.now);
    world.handoff.set_nominee(id, None);
    let since = if was_just_called { world.now } else { Time::MAX };
    give_up(id, since, pools, world);
    nodes
}

/// The nodes that a hold must leave open to preemption.
pub fn worth_trying(id: PodId, pool: &Pool, world: &World) -> Vec<NodeId> {
    let Some(waiter) = pool.queue.get(id).filter(|_| !was_offered_room(id, pool, world)) else {
        return Vec::new();
    };
    let (need, options) = (world.cluster.need(&waiter.kind.requests), pool.options(id));
    let is_full = |&node: &NodeId| need.as_ref().is_some_and(|need| !need.fits(node));
    options.into_iter().flat_map(|it| it.ones()).filter(is_full).collect()
}

/// If so, the pod waits by our choice or for a moment only, and no eviction would help it.
fn was_offered_room(id: PodId, pool: &Pool, world: &World) -> bool {
    let offer = world.handoff.record(id).and_then(|record| record.last_offer());
    (offer.zip(pool.queue.get(id))).is_some_and(|(offer, waiter)| {
        offer.nodes.ones().any(|node| world.cluster.is_open_to(node, waiter.kind.priority))
    })
}

fn would_start_on(id: PodId, node: NodeId, pool: &Pool, world: &World) -> bool {
    let (scope, Some(waiter)) = (&pool.planner.scope, pool.queue.get(id)) else { return false };
    scope.nodes[node]
        && (waiter.part == Part::Alone || scope.options(&waiter.kind)[node])
        && world.cluster.is_open_to(node, waiter.kind.priority)
}

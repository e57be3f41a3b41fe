//! Carrying out what a proven algorithm decides.

use crate::engine::{
    cluster::NodeId,
    evaluation::{Evaluation, best_fit},
    handoff::Booking,
    model::{PodId, PodStatus, Time},
    planner::Strategy,
    pool::Pool,
    proven::{RoundOutcome, Step},
    queue::News,
    world::World,
};

/// Takes the epoch's next step that needs no solver, and says whether there was one.
pub fn step(pool: &mut Pool, world: &mut World) -> bool {
    let Strategy::Proven(epochs) = &mut pool.planner.strategy else { return false };
    match epochs.step(&pool.planner.scope, &world.cluster, world.now) {
        None => return false,
        Some(Step::Sampled { pod, round, since, value }) => {
            turn_away(pool, pod, PodStatus::Sampled(round), since, value, world);
        }
        Some(Step::Ended(pods)) => {
            for pod in pods {
                if pool.queue.is_in_epoch(pod) {
                    pool.enqueue(pod, world);
                }
            }
            pool.queue.cohorts.announce(News::HoldsMayEnd);
        }
    }
    true
}

pub fn carry_out(decision: &RoundOutcome, pool: &mut Pool, world: &mut World) {
    let RoundOutcome { pod, round, since, value, .. } = *decision;
    if !pool.enforces() {
        return pool.counters.observe(matches!(decision.node, Ok(Some(_))), value);
    }
    pool.planner.refresh(&world.cluster);
    let node = match decision.node {
        Ok(node) => tightest(node.into_iter(), pod, pool, world),
        Err(_) => tightest(pool.planner.scope.nodes.ones(), pod, pool, world),
    };
    match node.filter(|_| pool.queue.is_in_epoch(pod)) {
        Some(node) => {
            pool.book(pod, Booking { exact: true, ..Booking::on(node, world.now) }, world);
            pool.wake(pod, world);
        }
        None => turn_away(pool, pod, PodStatus::Refused(round), since, value, world),
    }
}

/// Keeps a pod waiting until its epoch ends.
fn turn_away(
    pool: &mut Pool,
    id: PodId,
    status: PodStatus,
    since: Time,
    value: f64,
    world: &mut World,
) {
    if !pool.enforces() {
        pool.counters.observe(false, value);
    } else if pool.queue.is_in_epoch(id) {
        pool.hold(id, status, since, world);
    }
}

/// The epoch's bins are as old as the epoch, so the real room has the last word.
fn tightest(
    nodes: impl Iterator<Item = NodeId>,
    pod: PodId,
    pool: &Pool,
    world: &World,
) -> Option<NodeId> {
    let class = &pool.queue.get(pod)?.class;
    let (need, options) = (world.cluster.need(&class.requests)?, pool.planner.scope.options(class));
    let open = |node: NodeId| world.cluster.is_open_to(node, class.priority);
    let fitting: Vec<NodeId> =
        nodes.filter(|&node| options[node] && need.fits(node) && open(node)).collect();
    match best_fit(&need, &fitting) {
        Evaluation::Admit { nodes, .. } => Some(nodes[0].0),
        _ => None,
    }
}

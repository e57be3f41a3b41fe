//! Keeping ahead of kube-scheduler while it has a backlog.
//!
//! On a large cluster it spends most of its time searching for nodes, but it tries a nominated node
//! alone. So the pods that it will reach next are judged now, and told their node.

use crate::engine::{
    judgement::Judgement,
    model::Kind,
    pool::{Case, Pool},
    world::World,
};

/// A search of fewer nodes costs less than the write that would save it.
const LONG_SEARCH: usize = 1000;

pub fn nominate_next(pool: &mut Pool, world: &mut World) {
    if world.cluster.span() < LONG_SEARCH || pool.planner.adaptive().is_none() || !pool.enforces() {
        return;
    }
    for id in pool.line.take_next(|id| world.handoff.is_in_line(id)) {
        // kube-scheduler would not weigh a pod's preferences if it tried one node alone.
        let Some(waiter) = pool.queue.get(id).filter(|it| !it.pod.has_preferences) else {
            continue;
        };
        if waiter.cohort().is_none() || !is_long_search(&waiter.kind, pool, world) {
            continue;
        }
        let (kind, pass) = (waiter.kind.clone(), pool.pass_of(waiter, world));
        let case = Case { kind: &kind, pass, rank_all: false };
        if let Judgement::Admit { nodes, .. } = pool.judge(case, None, world) {
            pool.book_and_nominate(id, nodes[0].0, false, world);
        }
    }
}

/// The fewer nodes fit, the further kube-scheduler must go to find its number.
fn is_long_search(kind: &Kind, pool: &Pool, world: &World) -> bool {
    let Some(need) = world.cluster.need(&kind.requests) else { return false };
    let fitting = pool.planner.scope.options(kind).ones().filter(|&node| need.fits(node)).count();
    pool.line.largest_offer * world.cluster.span() >= LONG_SEARCH * fitting
}

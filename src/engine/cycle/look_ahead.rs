//! Keeping ahead of kube-scheduler while it has a backlog.
//!
//! On a large cluster it spends most of its time searching for nodes, but it tries a nominated node
//! alone. So the pods that it will reach next are judged now, and told their node.

use crate::engine::{
    evaluation::Evaluation,
    handoff::Booking,
    model::{PodClass, PodId},
    pool::Pool,
    pools::Pools,
    world::World,
};

/// A search of fewer nodes costs less than the write that would save it.
const LONG_SEARCH: usize = 1000;
/// With fewer pods in line, kube-scheduler would get to them before the write does.
const SHORTEST_LINE: usize = 16;
/// Room is booked for no more pods than it gets through in a second or so.
const WINDOW: usize = 64;

pub fn nominate_next(pools: &mut Pools, world: &mut World) {
    if world.cluster.span() < LONG_SEARCH {
        return;
    }
    for id in world.handoff.take_next_in_line(SHORTEST_LINE, WINDOW) {
        if let Some(pool) = pools.of_mut(id).filter(|pool| is_worth_a_write(id, pool, world))
            && let Evaluation::Admit { nodes } = pool.judge_pod(id, None, false, world)
        {
            pool.book(id, Booking::on(nodes[0].0, world.now), world);
            pool.nominate(id, world);
        }
    }
}

fn is_worth_a_write(id: PodId, pool: &Pool, world: &World) -> bool {
    // kube-scheduler would not weigh a pod's preferences if it tried one node alone.
    let pending = pool
        .queue
        .get(id)
        .filter(|it| it.cohort().is_some_and(|key| key.gang.is_none()) && !it.pod.has_preferences);
    pool.enforces()
        && pool.planner.adaptive().is_some()
        && pending.is_some_and(|pending| is_long_search(&pending.class, pool, world))
}

/// The fewer nodes fit, the further kube-scheduler must go to find its number.
fn is_long_search(class: &PodClass, pool: &Pool, world: &World) -> bool {
    let Some(need) = world.cluster.need(&class.requests) else { return false };
    let fitting = pool.planner.scope.options(class).ones().filter(|&node| need.fits(node)).count();
    world.handoff.largest_offer() * world.cluster.span() >= LONG_SEARCH * fitting
}

//! Giving reservations to the pods of highest rank that fit nowhere, and taking them back.

use super::reserve_gangs;
use crate::engine::{
    adaptive::{Adaptive, Wish, candidates},
    model::{PodId, Standing},
    pool::Pool,
    queue::{CohortKey, Pass},
    world::World,
};

/// Gives up the reservations that have stalled or can no longer succeed.
pub fn review(pool: &mut Pool, world: &mut World) {
    let is_unchanged = world.cluster.revision() == pool.seen.judged;
    if pool.reservations.is_empty()
        || (is_unchanged && pool.reservations.next_alarm() > Some(world.now))
    {
        return;
    }
    pool.limit_reservations();
    for node in pool.reservations.review(&pool.planner.scope, &mut world.cluster, world.now) {
        pool.stop_reserving(node, world);
    }
}

pub fn start(pool: &mut Pool, world: &mut World) {
    let stuck = pool.queue.cohorts.take_stuck();
    for gang in stuck.iter().filter_map(|key| key.gang) {
        reserve_gangs::seek(gang, pool, world);
    }
    for key in stuck.into_iter().filter(|key| key.gang.is_none()) {
        pool.limit_reservations();
        if pool.reservations.is_full()
            && pool.reservations.lowest_below(key.kind.priority).is_none()
        {
            return;
        }
        start_for(&key, pool, world);
    }
}

fn start_for(key: &CohortKey, pool: &mut Pool, world: &mut World) {
    let Some(cohort) = pool.queue.cohorts.get(key) else { return };
    let is_trusted = |&id: &PodId| pool.may_reserve_for(id, world);
    let pods: Vec<PodId> = (cohort.pods.values().copied().filter(is_trusted))
        .take(pool.reservations.most())
        .filter(|&id| pool.reservations.node_of(id).is_none())
        .collect();
    if pods.is_empty() {
        return;
    }
    let wish = Wish {
        nodes: &pool.usable(key, world),
        kind: &key.kind,
        pods: cohort.pods.len(),
        plan: pool.planner.adaptive().and_then(Adaptive::plan).filter(|_| key.pass < Pass::Sibling),
        may_hold: pool.is_contested(world.now),
    };
    let mut candidates =
        candidates(wish, &pool.planner.scope, &world.cluster, world.now).into_iter();
    for id in pods {
        let Some(candidate) = candidates.find(|it| pool.reservations.can_afford(it)) else {
            return;
        };
        if pool.reservations.is_full() {
            let Some(lowest) = pool.reservations.lowest_below(key.kind.priority) else { return };
            pool.stop_reserving(lowest, world);
        }
        pool.reservations.start(id, key.kind.clone(), candidate, &mut world.cluster, world.now);
        let node = world.cluster.name(candidate.node).to_owned();
        pool.insist(id, Standing::Draining { node }, world);
    }
}

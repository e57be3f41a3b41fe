//! Ordering the queue: whose turn it is, and moving up the pods that may no longer be held.

use std::cmp::Reverse;

use ordered_float::OrderedFloat;

use crate::engine::{
    model::{PodId, Time},
    planner::Strategy,
    pool::Pool,
    queue::{ClassKey, HoldExemption, News, PendingPod},
    world::World,
};

/// A cohort's turn within its priority. The greatest goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct QueueRank {
    /// What its team has used for its weight.
    pub usage: Reverse<OrderedFloat<f64>>,
    /// That of a preemptor, or of a pod whose job has started.
    pass: Option<HoldExemption>,
    merit: OrderedFloat<f64>,
    arrival: Reverse<u64>,
}

pub fn turn(key: &ClassKey, first: &PendingPod, pool: &Pool, now: Time) -> QueueRank {
    let candidate = pool.candidate_led_by(key, Some(first), now);
    QueueRank {
        usage: Reverse(OrderedFloat(candidate.usage.level)),
        pass: Some(key.pass).filter(|&pass| pass >= HoldExemption::Sibling),
        merit: OrderedFloat(candidate.merit),
        arrival: Reverse(first.history.arrival),
    }
}

/// When the pool's verdicts may next change although nothing else has happened.
pub fn next_timer(pool: &Pool, now: Time) -> Option<Time> {
    let planner = &pool.planner;
    let by_strategy = match &planner.strategy {
        Strategy::Proven(epochs) => epochs.deadline(&planner.scope),
        Strategy::Adaptive(_) if pool.queue.cohorts.pods() == 0 => None,
        Strategy::Adaptive(_) => planner.forecast.flow(now).map(|flow| flow.until),
    };
    let timers = [by_strategy, pool.queue.next_deadline(), pool.reservations.next_timer()];
    timers.into_iter().flatten().chain(pool.evictions.next_timer()).min()
}

pub fn release_overdue(pool: &mut Pool, world: &mut World) {
    while let Some(id) = pool.queue.pop_overdue(world.now) {
        if !pool.queue.is_in_epoch(id) {
            // A better pod that is held may now have a claim on the room that this one would take.
            pool.queue.cohorts.announce(News::HoldsMayEnd);
        }
        pool.enqueue(id, world);
    }
}

/// Half a job is useless, so once one of its pods has started, the others are not held.
pub fn promote_siblings(pool: &mut Pool, world: &mut World) {
    let started = world.cluster.groups().started();
    if std::mem::replace(&mut pool.seen.groups_started, started) == started {
        return;
    }
    let is_promoted = |pending: &&PendingPod| {
        pending.cohort().is_some()
            && world.cluster.groups().any_running(&pending.groups)
            && pool.pass_of(pending, world) > pending.pass
    };
    let promoted: Vec<PodId> = pool.queue.pods().filter(is_promoted).map(|it| it.pod.id).collect();
    for id in promoted {
        pool.enqueue(id, world);
    }
}

/// When arrivals stop, so do holds. Reservations are sought first, so that no released pod settles
/// in their way.
pub fn notice_calm(pool: &mut Pool, now: Time) {
    let contested = pool.is_contested(now);
    if std::mem::replace(&mut pool.seen.contested, contested) && !contested {
        pool.queue.cohorts.announce(News::HoldsMayEnd);
        pool.queue.cohorts.seek_reservations_again();
    }
}

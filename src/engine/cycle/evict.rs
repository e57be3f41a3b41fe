//! Making room for the jobs that fit nowhere, in the order of their turns.

use std::{ops::ControlFlow, time::Duration};

use super::memo::{Memo, Situation};
use crate::engine::{
    decision::Decision,
    eviction::{self, Claim, Round},
    jobs::{ClassKey, JobId},
    model::Time,
    order,
    pool::PoolId,
    state::State,
    view::PoolView,
};

/// Runs grow older and waits longer, so pauses are sought this often even if nothing happens.
const SEEK_PAUSES_EVERY: Duration = Duration::from_mins(10);

/// Starts the jobs whose victims have gone and the pods that were moved, and ends the evictions that will come to nothing.
pub fn finish(pool: PoolId, state: &mut State) {
    for moving in state.in_pool(pool).pool.evictions.moves.clone() {
        state.carry_out(eviction::follow_move(&moving, &state.in_pool(pool)));
    }
    let view = state.in_pool(pool);
    let jobs: Vec<JobId> = view.pool.evictions.pending.keys().copied().collect();
    let Some(leaving) = jobs.first().map(|_| view.pool.evictions.leaving(view.now)) else { return };
    for job in jobs {
        state.carry_out(eviction::follow_up(job, &leaving, &state.in_pool(pool)));
    }
}

/// Starts the jobs above a priority that would fit but for the placeholders of lower ones. Returns
/// whether there were any.
pub fn displace(pool: PoolId, above: Option<i32>, memo: &mut Memo, state: &mut State) -> bool {
    let view = state.in_pool(pool);
    let yielding = || view.gangs.placeholders().filter(|(.., it)| it.yields(view.now));
    let Some(lowest) = yielding().map(|(_, gang, _)| gang.origin.priority).min() else {
        return false;
    };
    let above = above.map_or(lowest, |above| above.max(lowest));
    let now = (view.cluster.revision(), view.queue.classes.entries(), yielding().count());
    if memo.displaced.is_some_and(|(then, then_above)| then == now && then_above <= above) {
        return false;
    }
    memo.displaced = Some((now, above));
    let mut has_started = false;
    for key in order::classes_above(above, &view) {
        for job in jobs_of(&key, &state.in_pool(pool)) {
            let view = state.in_pool(pool);
            if !view.is_evicting_for(job) {
                let Some(decisions) = eviction::take_placeholders(job, &key, &view) else { break };
                state.carry_out(decisions);
                has_started = true;
            }
        }
    }
    has_started
}

/// Seeks victims for the jobs above a priority, which must have had the capacity that was free.
/// Returns whether any job now waits for victims that did not before.
pub fn make_room(pool: PoolId, above: Option<i32>, memo: &mut Memo, state: &mut State) -> bool {
    if !state.take_eviction_turn(pool, above) {
        return false;
    }
    state.settle_standings(pool);
    let view = state.in_pool(pool);
    let Some(lowest) = view.pool.evictions.lowest_priority() else { return false };
    let classes = order::classes_above(above.map_or(lowest, |above| above.max(lowest)), &view);
    seek_victims(pool, &classes, Round::new(Claim::Priority, &mut memo.availability), state)
}

/// Pauses or moves runs for the jobs that are left, where that saves more than it costs. Returns
/// whether any job now waits for victims that did not before.
pub fn pause(pool: PoolId, memo: &mut Memo, state: &mut State) -> bool {
    let view = state.in_pool(pool);
    let may_pause = view.policy.pauses
        && (view.may_evict || !view.pool.enforces())
        && view.queue.classes.pods() > 0;
    let seen = Some(Situation::of(&view));
    let is_due = may_pause && std::mem::replace(&mut memo.paused, seen) != seen;
    let Some(lowest) = is_due.then(|| view.pool.evictions.lowest_priority()).flatten() else {
        return false;
    };
    let classes = order::classes_above(lowest.saturating_sub(1), &view);
    // Times on a grid fall together, so that each look does not begin a series of its own.
    let every = SEEK_PAUSES_EVERY.as_millis() as i64;
    let until = Time(view.now.0 - view.now.0.rem_euclid(every)) + SEEK_PAUSES_EVERY;
    state.decide(Decision::PostponeEviction { pool, until });
    state.settle_standings(pool);
    seek_victims(pool, &classes, Round::new(Claim::Gain, &mut memo.availability), state)
}

fn seek_victims(pool: PoolId, classes: &[ClassKey], mut round: Round, state: &mut State) -> bool {
    let before = state.in_pool(pool).pool.evictions.pending.len();
    for key in classes.iter().filter(|key| key.refusals == 0) {
        if round.is_over() {
            break;
        }
        for job in jobs_of(key, &state.in_pool(pool)) {
            match round.decide(job, &state.in_pool(pool)) {
                ControlFlow::Continue(decision) => state.carry_out(decision),
                ControlFlow::Break(()) => break,
            }
        }
    }
    state.in_pool(pool).pool.evictions.pending.len() > before
}

fn jobs_of(key: &ClassKey, view: &PoolView) -> Vec<JobId> {
    view.queue.classes.get(key).map(|class| class.jobs().collect()).unwrap_or_default()
}

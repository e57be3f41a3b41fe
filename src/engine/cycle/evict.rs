//! Making room for the jobs that fit nowhere, in the order of their turns.

use std::ops::ControlFlow;

use super::memo::Memo;
use crate::engine::{
    eviction::{self, Round},
    jobs::{ClassKey, JobId},
    order,
    pool::PoolId,
    state::State,
    view::PoolView,
};

/// Starts the jobs whose victims have gone, and ends the evictions that will come to nothing.
pub fn finish(pool: PoolId, state: &mut State) {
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
pub fn make_room(pool: PoolId, above: Option<i32>, state: &mut State) -> bool {
    if !state.take_eviction_turn(pool, above) {
        return false;
    }
    state.settle_standings(pool);
    let view = state.in_pool(pool);
    let Some(lowest) = view.pool.evictions.lowest_priority() else { return false };
    let (before, mut round) = (view.pool.evictions.pending.len(), Round::default());
    let classes = order::classes_above(above.map_or(lowest, |above| above.max(lowest)), &view);
    for key in classes.iter().filter(|key| key.refusals == 0) {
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

//! Making room for the jobs that fit nowhere, in the order of their turns.

use std::{ops::ControlFlow, time::Duration};

use super::memo::{Memo, Situation};
use crate::engine::{
    decision::Decision,
    eviction::{self, Claim, Round},
    jobs::{ClassKey, JobId},
    order,
    pool::PoolId,
    state::State,
    view::PoolView,
};

/// Runs grow older and waits longer, so a pause that did not pay is sought again: after this share
/// of the job's wait, and no sooner than this.
const SEEK_AGAIN_AFTER: (f64, Duration) = (0.125, Duration::from_mins(10));

/// Starts the jobs whose victims have gone and the pods that were moved, and ends the evictions
/// that will come to nothing.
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
    seek_victims(pool, &classes, Claim::Priority, memo, state)
}

/// Returns whether any job of these classes now waits for victims that did not before.
pub fn seek_victims(
    pool: PoolId,
    classes: &[ClassKey],
    claim: Claim,
    memo: &mut Memo,
    state: &mut State,
) -> bool {
    let mut round = Round::new(claim, &mut memo.availability);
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
    // Any end on a job's reserved nodes may leave only guests there.
    let since = std::mem::replace(&mut memo.paused_at, view.cluster.revision());
    memo.next_pause.retain(|&job, &mut due| {
        let mut nodes = view.calendar.get(job).into_iter().flat_map(|it| it.node_ids());
        view.now < due && !nodes.any(|node| view.cluster.has_changed(node, since))
    });
    let is_due = |key: &ClassKey| {
        let first = view.queue.first_of(key);
        key.class.priority >= lowest
            && first.is_some_and(|it| !memo.next_pause.contains_key(&it.job()))
    };
    let classes = order::classes_where(is_due, &view);
    state.settle_standings(pool);
    let (mut round, mut has_paused) = (Round::new(Claim::Gain, &mut memo.availability), false);
    for key in classes.iter().filter(|key| key.refusals == 0) {
        for job in jobs_of(key, &state.in_pool(pool)) {
            let view = state.in_pool(pool);
            let due = match round.decide(job, &view) {
                ControlFlow::Continue(Some(Decision::PostponeEviction { until, .. })) => until,
                ControlFlow::Continue(decision) => {
                    has_paused |= decision.is_some();
                    state.carry_out(decision);
                    continue;
                }
                ControlFlow::Break(()) => {
                    let waited =
                        view.queue.first_of(key).map(|it| view.now.since(it.history.first_seen));
                    let (share, least) = SEEK_AGAIN_AFTER;
                    view.now
                        + least.max(Duration::from_secs(
                            waited.unwrap_or_default().mul_f64(share).as_secs(),
                        ))
                }
            };
            memo.next_pause.insert(job, due);
            break;
        }
    }
    let soonest = memo.next_pause.values().min();
    state.carry_out(soonest.map(|&until| Decision::PostponeEviction { pool, until }));
    has_paused
}

fn jobs_of(key: &ClassKey, view: &PoolView) -> Vec<JobId> {
    view.queue.classes.get(key).map(|class| class.jobs().collect()).unwrap_or_default()
}

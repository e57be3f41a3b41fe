//! Making room for the jobs that fit nowhere, in the order of their turns.

use std::{ops::ControlFlow, sync::Arc, time::Duration};

use super::memo::{Memo, Situation};
use crate::engine::{
    decision::Decision,
    eviction::{self, Claim, Round},
    jobs::{ClassKey, JobClass, JobId},
    order::Turns,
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
    let (mut turns, mut has_started) = (Turns::of(|lane| lane.priority > above, &view), false);
    loop {
        let view = state.in_pool(pool);
        let Some((_, key)) = turns.next(&view, |key, _| !view.is_barred(key)) else {
            return has_started;
        };
        for job in jobs_of(&key, &state.in_pool(pool)) {
            let view = state.in_pool(pool);
            if !view.is_evicting_for(job) {
                let Some(decisions) = eviction::take_placeholders(job, &key, &view) else { break };
                state.carry_out(decisions);
                has_started = true;
            }
        }
    }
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
    let above = above.map_or(lowest, |above| above.max(lowest));
    let turns = Turns::of(|lane| lane.priority > above, &view);
    seek_victims(pool, turns, Claim::Priority, memo, state)
}

/// Returns whether any job of these classes now waits for victims that did not before.
pub fn seek_victims(
    pool: PoolId,
    mut turns: Turns,
    claim: Claim,
    memo: &mut Memo,
    state: &mut State,
) -> bool {
    let mut round = Round::new(claim, &mut memo.availability);
    let before = state.in_pool(pool).pool.evictions.pending.len();
    while !round.is_over(&state.in_pool(pool)) {
        let view = state.in_pool(pool);
        let Some((_, key)) = turns.next(&view, |key, it| round.may_help(key, it, &view)) else {
            break;
        };
        for job in jobs_of(&key, &state.in_pool(pool)) {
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
        && view.queue.classes.pods() > 0
        && !view.pool.evictions.is_backed_up();
    let seen = Some(Situation::of(&view));
    let is_due = may_pause && std::mem::replace(&mut memo.paused, seen) != seen;
    let Some(lowest) = is_due.then(|| view.pool.evictions.lowest_priority()).flatten() else {
        return false;
    };
    // Any end on a job's reserved nodes may leave only guests there.
    let since = std::mem::replace(&mut memo.paused_at, view.cluster.revision());
    for reservation in view.reservations() {
        if reservation.node_ids().any(|node| view.cluster.has_changed(node, since)) {
            memo.next_pause.set(reservation.job, None);
        }
    }
    while memo.next_pause.pop_due(view.now).is_some() {}
    state.settle_standings(pool);
    let mut turns = Turns::of(|lane| lane.priority >= lowest, &state.in_pool(pool));
    let (mut round, mut has_paused) = (Round::new(Claim::Gain, &mut memo.availability), false);
    'classes: loop {
        let view = state.in_pool(pool);
        let is_due = |key: &Arc<ClassKey>, class: &JobClass| {
            class.jobs().next().is_some_and(|job| !memo.next_pause.is_set(job))
                && key.refusals == 0
                && !view.is_barred(key)
        };
        let Some((_, key)) = turns.next(&view, is_due) else { break };
        for job in jobs_of(&key, &view) {
            let view = state.in_pool(pool);
            if view.pool.evictions.is_backed_up() {
                break 'classes;
            }
            let due = match round.decide(job, &view) {
                ControlFlow::Continue(Some(Decision::PostponeEviction { until, .. })) => until,
                ControlFlow::Continue(decision) => {
                    has_paused |= decision.is_some();
                    state.carry_out(decision);
                    continue;
                }

                ControlFlow::Break(()) => {
                    let waited =
                        view.queue.first_of(&key).map(|it| view.now.since(it.history.first_seen));
                    let (share, least) = SEEK_AGAIN_AFTER;
                    view.now
                        + least.max(Duration::from_secs(
                            waited.unwrap_or_default().mul_f64(share).as_secs(),
                        ))
                }
            };
            memo.next_pause.set(job, Some(due));
            break;
        }
    }
    state.carry_out(memo.next_pause.next().map(|until| Decision::PostponeEviction { pool, until }));
    has_paused
}

fn jobs_of(key: &ClassKey, view: &PoolView) -> Vec<JobId> {
    view.queue.classes.get(key).map(|class| class.jobs().collect()).unwrap_or_default()
}

//! Starting the jobs that are within their teams' guarantees before all others, and taking capacity
//! back for those that fit nowhere.

use std::{collections::BinaryHeap, ops::ControlFlow};

use super::memo::{Memo, Situation};
use crate::engine::{
    decision::Decision,
    eviction::{Claim, Round},
    jobs::{ClassKey, JobId},
    order::{self, QueueRank},
    placement,
    pool::PoolId,
    state::State,
    view::PoolView,
};

/// Returns whether any job has started, or now waits for victims.
pub fn serve(pool: PoolId, memo: &mut Memo, state: &mut State) -> bool {
    state.settle_standings(pool);
    let view = state.in_pool(pool);
    let seen = Some(Situation::of(&view));
    if !view.policy.has_guarantees() || std::mem::replace(&mut memo.served, seen) == seen {
        return false;
    }
    let turns = view.queue.classes.iter().filter_map(|(key, _)| turn_of(key, &view));
    let mut turns: BinaryHeap<(QueueRank, ClassKey)> = turns.collect();
    let (mut round, mut has_served) = (Round::new(Claim::Guarantee, &mut memo.availability), false);
    while let Some((_, key)) = turns.pop() {
        let Some(decision) = next_step(&key, &mut round, &state.in_pool(pool)) else { continue };
        let is_served = !matches!(decision, Decision::PostponeEviction { .. });
        let next = state.in_pool(pool).queue.classes.next_behind(&key).cloned();
        state.decide(decision);
        state.settle_standings(pool);
        has_served |= is_served;
        let keys = [key].into_iter().chain(next).filter(|_| is_served);
        turns.extend(keys.filter_map(|key| turn_of(&key, &state.in_pool(pool))));
    }
    has_served
}

fn turn_of(key: &ClassKey, view: &PoolView) -> Option<(QueueRank, ClassKey)> {
    let is_due = view.is_guaranteed(key) && !view.is_barred(key);
    is_due.then(|| order::rank(key, view))?.map(|rank| (rank, key.clone()))
}

/// What gets the next job of the class going, if that is still guaranteed and anything does.
fn next_step(key: &ClassKey, round: &mut Round, view: &PoolView) -> Option<Decision> {
    let class = view.queue.classes.get(key).filter(|_| view.is_guaranteed(key))?;
    let mut jobs = class.jobs().filter(|&job: &JobId| !view.is_evicting_for(job)).peekable();
    let first = *jobs.peek()?;
    if let Some(nodes) = key.bookable.then(|| placement::evaluate(key, view).nodes()).flatten() {
        return Some(Decision::Start { pool: view.id, job: first, nodes });
    }
    let may_take_back = key.refusals == 0 && (view.may_evict || !view.pool.enforces());
    let steps = jobs.take_while(|_| may_take_back).map(|job| round.decide(job, view));
    steps.map_while(ControlFlow::continue_value).flatten().next()
}

//! Starting the jobs that are within their teams' guarantees before all others, and taking capacity
//! back for those that fit nowhere.

use std::ops::ControlFlow;

use super::{
    admit,
    memo::{Memo, Situation},
};
use crate::engine::{
    decision::Decision,
    eviction::{Claim, Round},
    jobs::{ClassKey, JobId},
    order::Turns,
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
    let mut turns = Turns::of(|lane| view.may_be_guaranteed(lane), &view);
    let (mut round, mut has_served) = (Round::new(Claim::Guarantee, &mut memo.availability), false);
    loop {
        let view = state.in_pool(pool);
        let Some((_, key)) = turns.next(&view, |key, _| is_due(key, &view)) else {
            return has_served;
        };
        let Some(decision) = next_step(&key, &mut round, &view) else { continue };
        let is_served = !matches!(decision, Decision::PostponeEviction { .. });
        let keys = admit::serve(key, decision, pool, state);
        state.settle_standings(pool);
        has_served |= is_served;
        let view = state.in_pool(pool);
        keys.filter(|key| is_served && is_due(key, &view)).for_each(|key| turns.join(key, &view));
    }
}

fn is_due(key: &ClassKey, view: &PoolView) -> bool {
    view.is_guaranteed(key) && !view.is_barred(key)
}

/// What gets the next job of the class going, if that is still guaranteed and anything does.
fn next_step(key: &ClassKey, round: &mut Round, view: &PoolView) -> Option<Decision> {
    let class = view.queue.classes.get(key).filter(|_| view.is_guaranteed(key))?;
    let mut jobs = class.jobs().filter(|&job: &JobId| !view.is_evicting_for(job)).peekable();
    let first = *jobs.peek()?;
    if let Some(nodes) = key.bookable.then(|| placement::evaluate(key, view).nodes()).flatten() {
        return Some(Decision::Start { pool: view.id, job: first, nodes });
    }
    if !view.may_evict && view.pool.enforces() {
        return None;
    }
    let steps = jobs.map(|job| round.decide(job, view));
    steps.map_while(ControlFlow::continue_value).flatten().next()
}

//! Writing reasons and expected starts to the pods that go on waiting.

use rustc_hash::FxHashSet;

use super::memo::Memo;
use crate::engine::{model::StatusUpdate, placement::ByShape, pool::PoolId, report, state::State};

pub fn tell_news(pool: PoolId, state: &mut State) {
    let (mut told, mut known) = (FxHashSet::default(), ByShape::default());
    for job in state.take_untold(pool).into_iter().filter(|&job| told.insert(job)) {
        state.carry_out(report::news(job, &mut known, &state.in_pool(pool)));
    }
}

pub fn review(memos: &mut [Memo], state: &mut State) {
    for (pool, memo) in memos.iter_mut().enumerate() {
        let view = state.in_pool(pool);
        let seen = std::mem::replace(&mut memo.reviewed, view.cluster.revision());
        state.carry_out(report::review(seen != memo.reviewed, &view));
        state.carry_out(report::standings(&state.in_pool(pool)));
    }
}

pub fn estimate_starts(updates: &mut [StatusUpdate], memos: &mut [Memo], state: &mut State) {
    for (pool, memo) in memos.iter_mut().enumerate() {
        state.decide(report::add_estimates(
            updates,
            &mut memo.availability,
            &mut memo.overview,
            &state.in_pool(pool),
        ));
    }
}

//! Writing reasons and expected starts to the pods that go on waiting.

use rustc_hash::FxHashSet;

use super::memo::Memo;
use crate::engine::{
    decision::Decision,
    model::{PodId, StatusUpdate},
    placement::ByShape,
    pool::PoolId,
    report,
    state::State,
};

pub fn tell_news(pool: PoolId, state: &mut State) {
    let (mut told, mut known) = (FxHashSet::default(), ByShape::default());
    for job in state.take_untold(pool).into_iter().filter(|&job| told.insert(job)) {
        state.carry_out(report::news(job, &mut known, &state.in_pool(pool)));
    }
}

/// Corrects at most so many pods of each pool. The next review goes on with those that arrived
/// after them, so reasons that keep changing hold up no others.
pub fn review(most: usize, memos: &mut [Memo], state: &mut State) {
    for (pool, memo) in memos.iter_mut().enumerate() {
        let view = state.in_pool(pool);
        let seen = std::mem::replace(&mut memo.reviewed, view.cluster.revision());
        let resume_at = memo.next_to_correct.take();
        let mut corrections =
            report::corrections(resume_at.is_some() || seen != memo.reviewed, &view);
        if corrections.len() > most {
            let arrival = |pod: PodId| view.queue.get(pod).map(|it| it.history.arrival);
            corrections.sort_by_cached_key(|&(pod, _)| (arrival(pod) < resume_at, arrival(pod)));
            memo.next_to_correct =
                corrections.drain(most..).next().and_then(|(pod, _)| arrival(pod));
        }
        state.carry_out(corrections.into_iter().map(|(pod, status)| Decision::Tell {
            pool,
            pod,
            status,
        }));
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

//! How each pool stood when the cycle's steps last looked, so that they skip what has not changed.
//! Losing a memo costs only time.

use crate::engine::{
    calendar::AvailabilityCache,
    cluster::Revision,
    jobs::JobId,
    model::{Time, Timers},
    report::Overview,
    state::State,
    view::PoolView,
};

#[derive(Debug, Default)]
pub struct Memos(Vec<Memo>);

#[derive(Debug, Default)]
pub struct Memo {
    generation: u64,
    pub availability: AvailabilityCache,
    pub overview: Overview,
    /// The cluster when jobs were last evaluated, and when their reasons were last reviewed.
    pub evaluated: Revision,
    pub reviewed: Revision,
    /// The arrival number of the first pod that the last review left uncorrected.
    pub next_to_correct: Option<u64>,
    /// The cluster, the time and the number of arrivals when reservations were last planned.
    pub planned: (Revision, Time, u64),
    /// The cluster, the queue and the number of placeholders when those were last offered to jobs,
    /// and the priority above which they were.
    pub displaced: Option<((Revision, u64, usize), i32)>,
    /// When guaranteed jobs were last served, and when pauses were last sought.
    pub served: Option<Situation>,
    pub paused: Option<Situation>,
    pub paused_at: Revision,
    /// When nodes were last emptied for windows.
    pub cleared: Option<Situation>,
    /// When pauses are next sought for the jobs that lead their classes.
    pub next_pause: Timers<JobId>,
    /// The cluster and the queue when the idling of reservations was last measured.
    pub measured: (Revision, u64, usize),
}

/// The cluster, the queue and the other causes to seek victims.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Situation(Revision, u64, u64);

impl Situation {
    pub fn of(view: &PoolView) -> Self {
        Self(view.cluster.revision(), view.queue.classes.entries(), view.pool.evictions.causes())
    }
}

impl Memos {
    /// A memo for each pool, in the order of the pools.
    pub fn of(&mut self, state: &State) -> &mut [Memo] {
        let generations = state.view().pools.iter().map(|pool| pool.generation);
        if !generations.clone().eq(self.0.iter().map(|memo| memo.generation)) {
            let mut old = std::mem::take(&mut self.0);
            self.0.extend(generations.map(|generation| {
                let kept = old.extract_if(.., |memo| memo.generation == generation).next();
                kept.unwrap_or(Memo { generation, ..Memo::default() })
            }));
        }
        &mut self.0
    }
}

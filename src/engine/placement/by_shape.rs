//! What holds for all the jobs of one shape, whatever their team and rank.

use rustc_hash::FxHashMap;

use super::search;
use crate::engine::{
    cluster::{Measure, NodeId, Revision},
    jobs::{ClassKey, Fit, Job, JobClass, Shape},
    model::Stay,
    view::PoolView,
};

/// The answers for the cluster as it is. It serves one step, in which no time passes.
#[derive(Debug, Default)]
pub struct ByShape {
    revision: Revision,
    lacks: FxHashMap<(Shape, Option<Stay>), bool>,
    fits: FxHashMap<(Shape, Measure), bool>,
}

impl ByShape {
    /// What an evaluation of the class is bound to find, if the pool lacks the capacity or windows
    /// keep it from that.
    pub fn shortage(&mut self, key: &ClassKey, class: &JobClass, view: &PoolView) -> Option<Fit> {
        self.catch_up(view);
        let mut lacks = |stay: Option<Stay>| {
            *self.lacks.entry((class.shape, stay)).or_insert_with(|| lacks_room(key, stay, view))
        };
        if lacks(None) {
            return Some(Fit::Nowhere);
        }
        let is_kept_out = !view.calendar.windows.is_clear() && lacks(Some(view.stay_of(key)));
        is_kept_out.then(|| view.queue.gang_in(key).map_or(Fit::OnReservedNodes, |_| Fit::Nowhere))
    }

    /// Whether all the job's pods fit in this measure of capacity, refused there or not.
    pub(super) fn fits(
        &mut self,
        job: &Job,
        shape: Shape,
        measure: Measure,
        view: &PoolView,
    ) -> bool {
        self.catch_up(view);
        *self
            .fits
            .entry((shape, measure))
            .or_insert_with(|| search::fits(job, measure, false, view))
    }

    fn catch_up(&mut self, view: &PoolView) {
        if self.revision != view.cluster.revision() {
            self.revision = view.cluster.revision();
            self.lacks.clear();
            self.fits.clear();
        }
    }
}

fn lacks_room(key: &ClassKey, stay: Option<Stay>, view: &PoolView) -> bool {
    let is_open = |node: NodeId| stay.is_none_or(|stay| view.is_open_for(stay, node));
    match view.queue.gang_in(key) {
        Some(job) => search::pod_sets(job, Measure::Free, false, is_open, view).is_none(),
        None => view.cluster.need(&key.class.requests).is_none_or(|need| {
            !need.fitting().intersection(view.scope.options(&key.class)).any(is_open)
        }),
    }
}

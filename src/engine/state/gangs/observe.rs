//! Gangs under a policy that only observes. kube-scheduler starts their members one by one, so the
//! figures have to say what became of the whole gang, and what Enforce would have done with it.

use std::time::Duration;

use crate::engine::{
    cluster::Measure,
    jobs::{Job, MADE_WITHIN},
    model::{GroupId, PodId},
    placement,
    pool::PoolId,
    state::State,
};

/// A gang that is incomplete for this long counts as one that Enforce would have held.
const COMPLETE_WITHIN: Duration = Duration::from_secs(5);

impl State {
    /// Counts what Enforce would have done with a pod. A member is counted with the rest of its gang.
    pub(in crate::engine::state) fn observe(&mut self, pool: PoolId, id: PodId, would_place: bool) {
        let Some(value) = self.pools[pool].queue.get(id).map(|it| it.class.value.0) else { return };
        if let Some(gang) = self.gangs.of_mut(id).filter(|gang| !gang.was_whole) {
            gang.observation.uncounted.push(value);
            self.gangs.touch_gang_of(id);
        } else {
            self.pools[pool].counters.observe(would_place, value);
        }
    }

    pub(super) fn observe_gang(&mut self, pool: PoolId, id: GroupId) {
        let known = self.gangs.get(id).and_then(|gang| gang.observation.fits);
        let fits = known.or_else(|| self.would_fit(pool, id));
        let Some(gang) = self.gangs.get_mut(id) else { return };
        gang.observation.fits = fits;
        let complete_by = gang.origin.seen + COMPLETE_WITHIN;
        if fits.is_some() || complete_by <= self.now || gang.is_over() {
            for value in gang.observation.uncounted.drain(..) {
                self.pools[pool].counters.observe(fits == Some(true), value);
            }
        } else {
            gang.recount_at = Some(complete_by);
        }
        let size = gang.agreed_gang_size().ok().flatten().cloned().unwrap_or_default();
        gang.was_whole |= gang.missing(&size) == 0;
        let patience = if gang.awaits_later_stage() { MADE_WITHIN } else { COMPLETE_WITHIN };
        self.watch_size(id, &size, patience);
    }

    /// Whether all the members that the gang still lacks would fit. `None` while it is incomplete.
    fn would_fit(&self, pool: PoolId, id: GroupId) -> Option<bool> {
        let (gang, view) = (self.gangs.get(id)?, self.in_pool(pool));
        let size = gang.agreed_gang_size().ok()??;
        let missing = gang.missing(size);
        if gang.waiting.len() + size.size.saturating_sub(size.first_stage()) < missing {
            return None;
        }
        let pods = gang.waiting_ids().take(missing).filter_map(|member| view.queue.get(member));
        let members = pods.map(|pending| (self.pod_set_of(pending), pending.pod.id));
        let job =
            Job::new(id.into(), members, gang.topology().map(Into::into), &view.policy.pricing);
        let job = job.map(|job| placement::on_one_model(job, &view));
        Some(job.is_none_or(|job| placement::fits(&job, Measure::Free, true, &view)))
    }
}

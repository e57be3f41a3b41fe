//! Entering reservations in the calendar, and ending them.

use std::{collections::BTreeMap, sync::Arc};

use super::State;
use crate::engine::{backfill, calendar::Reservation, jobs::JobId, pool::PoolId};

impl State {
    /// Ends the reservations that have gone too long without headway or have left too much idle, and
    /// remembers what blocked each.
    pub(in crate::engine) fn end_stalled_reservations(&mut self, pool: PoolId) {
        let overspent = self.pools[pool].setbacks.budget.take_overspent(self.now);
        let view = self.in_pool(pool);
        let wasteful: Vec<JobId> =
            overspent.into_iter().filter_map(|it| backfill::largest_charged(it, &view)).collect();
        let stalled = (view.reservations())
            .filter(|it| wasteful.contains(&it.job) || it.has_stalled(view.cluster, view.now));
        for reservation in stalled.cloned().collect::<Vec<_>>() {
            self.pools[pool].setbacks.note_stall(&reservation, &self.cluster);
            self.cancel_reservation(pool, reservation.job);
        }
        self.pools[pool].setbacks.unblock(&self.cluster);
    }

    pub(super) fn reserve(
        &mut self,
        pool: PoolId,
        reservations: BTreeMap<JobId, Arc<Reservation>>,
        needs: Vec<(JobId, Option<usize>)>,
    ) {
        let pool = &mut self.pools[pool];
        for (job, needs) in needs {
            let before = pool.setbacks.denied.remove(&job);
            pool.setbacks.denied.extend(needs.map(|needs| (job, needs)));
            pool.untold.extend((before.is_some() != needs.is_some()).then_some(job));
        }
        pool.untold.extend(self.calendar.replace(pool.generation, reservations, &mut self.cluster));
        pool.queue.classes.reservations_wanted = false;
    }

    pub(super) fn cancel_reservation(&mut self, pool: PoolId, job: JobId) {
        if self.calendar.cancel(job, &mut self.cluster) {
            self.pools[pool].untold.push(job);
            self.pools[pool].queue.classes.reservations_wanted = true;
        }
    }
}

//! What follows from the passing of time, and the lists of what has changed since the cycle last
//! looked. Nothing here chooses between jobs.

use std::collections::BTreeSet;

use super::State;
use crate::engine::{
    cluster::{NodeId, NodeSet},
    jobs::{JobId, News, PendingPod},
    model::PodId,
    pool::PoolId,
};

impl State {
    /// Fires the timers that are due, and catches up with edits to nodes.
    pub(in crate::engine) fn fire_timers(&mut self) {
        let now = self.now;
        self.regroup(|gangs| gangs.end_graces(now));
        while let Some(id) = self.unwatched.pop_due(now) {
            self.take_waiting(id, false);
            self.forget_waiting(id, None);
            self.gangs.remove_pod(id, now);
        }
        for pool in self.pool_ids() {
            self.pools[pool].refresh(&self.cluster);
            while let Some(id) = self.pools[pool].queue.pop_overdue(now) {
                let queue = &mut self.pools[pool].queue;
                if !queue.is_in_epoch(id) {
                    // A better pod that is held may now be owed the node that this one would take.
                    queue.classes.announce(News::HoldsMayEnd);
                }
                self.enqueue(pool, id);
            }
            self.pools[pool].queue.lift_bars(now);
            self.pools[pool].evictions.fire_timers(now);
        }
        self.allot_windows();
    }

    /// Queues the jobs that are complete and the missing pods of those that run, and lifts the holds
    /// that have lost their purpose.
    pub(in crate::engine) fn update_jobs(&mut self) {
        for pool in self.pool_ids() {
            if self.leading {
                self.promote_siblings(pool);
                self.note_calm(pool);
            }
        }
        self.review_gangs();
    }

    /// Half a group is useless, so once one of its pods has started, the others are not held.
    fn promote_siblings(&mut self, pool: PoolId) {
        let started = self.cluster.groups().started();
        if std::mem::replace(&mut self.pools[pool].groups_started, started) == started {
            return;
        }
        let view = self.in_pool(pool);
        let is_promoted = |pending: &&PendingPod| {
            pending.key().is_some() && view.exemption_of(pending) > pending.exemption
        };
        let siblings = view.cluster.groups().ids().flat_map(|group| view.queue.in_group(group));
        for id in siblings.filter(is_promoted).map(|it| it.pod.id).collect::<BTreeSet<_>>() {
            self.enqueue(pool, id);
        }
        self.pools[pool].queue.classes.review_bars();
    }

    /// When arrivals stop, so do holds. Reservations are planned first, so that no pod that is let go
    /// lands in their way.
    fn note_calm(&mut self, pool: PoolId) {
        let pool = &mut self.pools[pool];
        let is_contested = pool.is_contested(self.now);
        if std::mem::replace(&mut pool.was_contested, is_contested) && !is_contested {
            pool.queue.classes.announce(News::HoldsMayEnd);
            pool.queue.classes.reservations_wanted = true;
        }
    }
}

/// Work lists. Each call returns what has come up since the last.
impl State {
    pub(in crate::engine) fn take_nodes_to_review(&mut self) -> BTreeSet<NodeId> {
        self.health.take_due(self.now)
    }

    /// The tentative bookings on nodes that have changed.
    pub(in crate::engine) fn take_disturbed_bookings(&mut self) -> Vec<(NodeId, PodId)> {
        self.handoff.take_disturbed(&self.cluster)
    }

    /// A pod whose stage of the hand-off has run out.
    pub(in crate::engine) fn take_lapsed(&mut self) -> Option<PodId> {
        self.handoff.pop_lapsed(&self.cluster, self.now)
    }

    /// The nodes with a tentative booking on which capacity has come free, and whether it has on any.
    pub(in crate::engine) fn take_growth(&mut self) -> (NodeSet, bool) {
        (self.handoff.take_grown(), self.handoff.take_growth())
    }

    /// The pods that have come among the first `window` of kube-scheduler's queue, if that has at
    /// least `shortest` pods.
    pub(in crate::engine) fn take_next_in_line(
        &mut self,
        shortest: usize,
        window: usize,
    ) -> Vec<PodId> {
        self.handoff.take_next_in_line(shortest, window)
    }

    pub(in crate::engine) fn take_news(&mut self, pool: PoolId) -> News {
        self.pools[pool].queue.classes.take_news()
    }

    pub(in crate::engine) fn take_untold(&mut self, pool: PoolId) -> Vec<JobId> {
        std::mem::take(&mut self.pools[pool].untold)
    }

    /// Whether victims have yet to be sought above this priority, as things stand. If so, the runs
    /// that have grown too old to evict are forgotten.
    pub(in crate::engine) fn take_eviction_turn(
        &mut self,
        pool: PoolId,
        above: Option<i32>,
    ) -> bool {
        let pool = &mut self.pools[pool];
        let policy = pool.policy().clone();
        if (policy.evictable_age.is_none() && !policy.pauses)
            || (pool.enforces() && !self.may_evict)
            || pool.queue.classes.pods() == 0
        {
            return false;
        }
        let seen = (self.cluster.revision(), pool.queue.classes.entries());
        let is_due = pool.evictions.take_turn(seen, above);
        if is_due && !self.calendar.windows.evicts() {
            pool.evictions.forget_old(&policy, self.now);
        }
        is_due
    }
}

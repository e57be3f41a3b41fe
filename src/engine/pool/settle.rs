//! Bringing everything up to date after a change: alarms, epochs, drains and the waiting pods.

use super::{Pool, Strategy, queue::Fit, waiter::State};
use crate::engine::{PodId, Standing, Time, World, cluster::NodeSet, epoch::Step};

impl Pool {
    /// Brings every verdict up to date. It does next to nothing if nothing has changed.
    pub fn settle(&mut self, world: &mut World) {
        self.refresh_scope(world);
        self.ring_alarms(world);
        if !world.leading {
            return;
        }
        self.settle_queue(world);
        while self.step_epoch(world) {
            // Pods left waiting are booked before the next epoch takes its bins.
            self.settle_queue(world);
        }
        self.look_ahead(world);
    }

    /// When settling may next do something although nothing else has happened.
    pub fn next_alarm(&self, now: Time) -> Option<Time> {
        let by_strategy = match &self.strategy {
            Strategy::Proven(epochs) => epochs.deadline(&self.scope),
            Strategy::Adaptive(_) => {
                self.forecast.flow(now).filter(|_| self.queue.len() > 0).map(|flow| flow.until)
            }
        };
        let alarm = self.alarms.first().map(|&(time, _)| time);
        [by_strategy, alarm, self.next_drain_alarm()].into_iter().flatten().min()
    }

    fn step_epoch(&mut self, world: &mut World) -> bool {
        let Strategy::Proven(epochs) = &mut self.strategy else { return false };
        match epochs.step(&self.scope, &world.cluster, world.now) {
            None => return false,
            Some(Step::Sampled { pod, round, since, value }) => {
                self.turn_away(pod, Standing::Sampled(round), since, value, world);
            }
            Some(Step::Ended(pods)) => {
                for pod in pods {
                    if self.is_in_epoch(pod) {
                        self.enqueue(pod, world);
                    }
                }
                self.seen.stale = true;
            }
        }
        true
    }

    pub(super) fn is_in_epoch(&self, id: PodId) -> bool {
        self.waiters.get(&id).is_some_and(|waiter| matches!(waiter.state, State::InEpoch))
    }

    /// Keeps a pod waiting until its epoch ends.
    pub(super) fn turn_away(
        &mut self,
        id: PodId,
        standing: Standing,
        since: Time,
        value: f64,
        world: &mut World,
    ) {
        if !self.enforces() {
            self.counters.observe(false, value);
        } else if self.is_in_epoch(id) {
            self.hold(id, standing, since, world);
        }
    }

    fn settle_queue(&mut self, world: &mut World) {
        self.review_drains(world);
        self.revoke_impossible_bookings(world);
        // A booking may free the pod's siblings, or the node that was being drained for it.
        loop {
            self.promote_siblings(world);
            self.notice_calm(world.now);
            // A node that was drained for a pod which started elsewhere may serve the next.
            self.start_drains(world);
            if !self.admit_in_turn(world) {
                break;
            }
            self.review_drains(world);
        }
        self.start_drains(world);
        for id in std::mem::take(&mut self.untold) {
            if let Some(State::Queued(key)) = self.waiters.get(&id).map(|waiter| &waiter.state) {
                match self.queue.cohorts.get(key).map(|cohort| cohort.fit) {
                    Some(Fit::Nowhere) => self.tell_no_room(id, Standing::NoRoom, world),
                    Some(Fit::OnDrainedNodes) => {
                        self.tell_no_room(id, Standing::NodeReserved, world);
                    }
                    _ => {}
                }
            }
        }
    }

    /// When arrivals stop, so do holds. Drains go first, lest a released pod settle in their way.
    fn notice_calm(&mut self, now: Time) {
        let contested = self.is_contested(now);
        if std::mem::replace(&mut self.seen.contested, contested) && !contested {
            self.seen.stale = true;
            self.seek_drains_again();
        }
    }

    /// A node may be deleted, tainted, shrunk or taken by another scheduler while room is booked.
    fn revoke_impossible_bookings(&mut self, world: &mut World) {
        if self.unclaimed.is_empty() {
            return;
        }
        let changed: NodeSet = world.cluster.changed_since(self.seen.revision).collect();
        if changed.is_clear() {
            return;
        }
        for id in self.unclaimed.clone() {
            let Some(waiter) = self.waiters.get(&id) else { continue };
            let Some(node) = waiter.booking().map(|it| it.node).filter(|&node| changed[node])
            else {
                continue;
            };
            let has_room = world.cluster.need(&waiter.kind.requests).is_some_and(|need| {
                need.amounts().iter().all(|(column, _)| column.used[node] <= column.capacity[node])
            });
            if !(has_room && self.scope.options(&waiter.kind)[node]) {
                self.enqueue(id, world);
            }
        }
    }

    fn promote_siblings(&mut self, world: &mut World) {
        if std::mem::replace(&mut self.seen.groups_started, world.groups.started())
            == world.groups.started()
        {
            return;
        }
        let promoted: Vec<PodId> = (self.waiters.iter())
            .filter(|(_, it)| {
                matches!(it.state, State::Queued(_)) && world.groups.any_running(&it.groups)
            })
            .filter(|&(&id, waiter)| self.pass_of(id, world) > waiter.pass)
            .map(|(&id, _)| id)
            .collect();
        for id in promoted {
            self.enqueue(id, world);
        }
    }
}

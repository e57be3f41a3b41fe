//! How a pod joins a pool's queue, moves within it and leaves it.

use std::{sync::Arc, time::Duration};

use super::State;
use crate::engine::{
    handoff::{OfferHistory, Stage, Ticket},
    jobs::{History, HoldExemption, JobId, Part, PendingPod, Place},
    model::{BUMPED, Directive, Pod, PodClass, PodId, Time},
    pool::{PoolId, Strategy},
};

/// After one of a namespace's pods was refused wherever it fitted, its others count as demand for
/// this long only once kube-scheduler has offered them a node.
const DOUBTED_FOR: Duration = Duration::from_hours(1);

impl State {
    pub(super) fn join(&mut self, pool: PoolId, pod: Pod, mut history: History) {
        self.resume(pool, &pod, &mut history);
        let (id, class, gang) = (pod.id, self.class_of(pool, &pod), self.gangs.id_of(pod.id));
        let view = self.in_pool(pool);
        let (profile, groups) = (view.profile_of(&pod), view.policy.groups_of(&pod, gang));
        let enforces = view.pool.enforces();
        let had_verdict = self.statuses.shown(id).is_some()
            || pod.directive.is_some()
            || view.policy.max_hold.is_zero();
        self.handoff.set_requests(id, &class.requests);
        self.gangs.touch_gang_of(id);
        if !enforces {
            self.tell_released(&pod, &history);
        }
        let own = &mut self.pools[pool];
        own.teams.iter_mut().for_each(|teams| teams.meet(&pod.namespace, self.now));
        let (part, exemption) = (Part::on_arrival(gang.filter(|_| enforces)), HoldExemption::None);
        let place = Place::Aside;
        let pending = PendingPod { pod, history, class, profile, groups, part, exemption, place };
        let (class, waits_for_others) = (pending.class.clone(), pending.waits_for_others());
        own.queue.insert(pending, self.now);
        if !waits_for_others || !self.leading {
            self.count_arrival(pool, id);
        }
        let own = &mut self.pools[pool];
        own.forecast.waits.start(self.now);
        match &mut own.strategy {
            _ if !self.leading => {}
            _ if self.handoff.booking(id).is_some() => own.queue.move_to(id, Place::Booked),
            Strategy::Proven(epochs) if !had_verdict && self.gangs.takes_part_in_epochs(id) => {
                epochs.arrive(id, class);
                own.queue.move_to(id, Place::InEpoch);
                if enforces {
                    own.queue.hold(id, history.held_since.unwrap_or(self.now));
                }
            }
            _ => self.enqueue(pool, id),
        }
        self.follow_nomination(pool, id);
    }

    /// Takes in a change to a pod, or to its volumes, while it stays in this pool.
    pub(super) fn update_pending(&mut self, pool: PoolId, pod: Pod) {
        let (id, class) = (pod.id, self.class_of(pool, &pod));
        let view = self.in_pool(pool);
        let (profile, enforces) = (view.profile_of(&pod), view.pool.enforces());
        let groups = view.policy.groups_of(&pod, self.gangs.id_of(id));
        let Some(old) = view.queue.get(id) else { return };
        let is_redefined = class != old.class || profile != old.profile || groups != old.groups;
        let has_failed = self.handoff.get(id).is_some_and(Ticket::has_failed_where_booked);
        let was_in_line = old.key().is_some_and(|key| !key.bookable);
        if is_redefined || has_failed || !pod.claims.is_empty() || was_in_line {
            self.gangs.touch_gang_of(id);
        }
        if is_redefined {
            self.cancel_reservation(pool, id.into());
        }
        self.handoff.set_requests(id, &class.requests);
        self.pools[pool].queue.update(pod, class, profile, groups);
        if was_in_line && self.handoff.was_tried(id) && enforces {
            self.refuse_if_doubted(pool, id);
        }
        let view = self.in_pool(pool);
        let Some(pending) = view.queue.get(id).filter(|_| self.leading) else { return };
        let has_moved = match (&pending.place, self.handoff.stage(id)) {
            _ if pending.waits_for_others() => false,
            // Binding a volume changes the pod's options, but kube-scheduler is past that point.
            (Place::InEpoch, _) | (_, Some(Stage::Accepted | Stage::Nominated)) => false,
            (Place::Queued(key), _) => {
                is_redefined
                    || view.lacks_volumes(id)
                    || (enforces && !key.bookable && self.handoff.was_tried(id))
            }
            (Place::Aside, Some(Stage::InLine | Stage::Parked)) => enforces,
            _ => is_redefined,
        };
        if has_moved {
            self.enqueue(pool, id);
        }
        self.follow_nomination(pool, id);
    }

    /// Takes a pod out of its pool. `is_withdrawn` says that it will never start anywhere.
    pub(super) fn leave(
        &mut self,
        pool: PoolId,
        id: PodId,
        is_withdrawn: bool,
    ) -> Option<(Pod, History)> {
        if is_withdrawn && self.handoff.booking(id).is_some() {
            self.doubt(pool, id);
        }
        // A binding that is on its way does not depend on the policy.
        if !matches!(self.handoff.stage(id), Some(Stage::Accepted | Stage::Nominated)) {
            self.set_aside(pool, id);
        }
        self.cancel_reservation(pool, id.into());
        self.gangs.touch_gang_of(id);
        let own = &mut self.pools[pool];
        own.setbacks.forget(id.into());
        own.teams.iter_mut().for_each(|teams| teams.unbook(id, self.now));
        own.evictions.observed.remove(&id);
        own.forecast.starts.forget(id);
        let PendingPod { pod, history, .. } = own.queue.remove(id)?;
        // Only demand that gives up says that jobs are impatient.
        own.forecast.waits.stop(is_withdrawn && !history.is_uncounted, self.now);
        Some((pod, history))
    }

    /// Takes a pod out of its class, or gives up its booking.
    pub(super) fn set_aside(&mut self, pool: PoolId, id: PodId) {
        self.pools[pool].queue.move_to(id, Place::Aside);
        self.release_booking(id);
        self.uncharge_waiting(pool, id);
        self.gangs.touch_gang_of(id);
    }

    /// Puts a pod in its class. One that lacks its volumes is no demand, so it stays aside until it
    /// has them. One that waits for others is queued with them, when their gang is next looked at.
    pub(super) fn enqueue(&mut self, pool: PoolId, id: PodId) {
        if self.handoff.record(id).is_some_and(OfferHistory::was_ever_refused) {
            self.doubt(pool, id);
        }
        self.set_aside(pool, id);
        let (view, job) = (self.in_pool(pool), JobId::from(id));
        let key = (!view.queue.waits_for_others(id)).then(|| view.key_for(id));
        let Some(key) = key.flatten() else { return };
        let lacks_volumes = view.pool.enforces() && view.lacks_volumes(id);
        let is_refused = |node| self.handoff.record(id).is_some_and(|it| it.is_refused_on(node));
        if lacks_volumes || self.calendar.get(job).is_some_and(|it| it.node_ids().any(is_refused)) {
            self.cancel_reservation(pool, job);
        }
        self.pools[pool].untold.extend(key.bookable.then_some(job));
        if !lacks_volumes {
            self.count_arrival(pool, id);
            self.pools[pool].queue.move_to(id, Place::Queued(key.into()));
        }
    }

    pub(super) fn class_of(&mut self, pool: PoolId, pod: &Pod) -> Arc<PodClass> {
        let own = &self.pools[pool];
        let is_bumped = pod.directive == Some(Directive::Bump);
        let priority = if is_bumped { BUMPED } else { self.gangs.priority(pod) };
        let placement = self.volumes.placement_of(pod);
        let mut class = PodClass { priority, placement, ..own.policy().class_of(pod) };
        if let Some(pending) = own.queue.get(pod.id).filter(|it| it.joins_running_pods()) {
            self.confine(pool, &mut class, self.gangs.of(pod.id));
            class.priority = if pending.goes_before_all() { i32::MAX } else { class.priority };
        }
        self.pools[pool].learn(class, &self.cluster)
    }

    /// Counts the pod in the forecast, once, if it seems able to run.
    pub(super) fn count_arrival(&mut self, pool: PoolId, id: PodId) {
        let view = self.in_pool(pool);
        if view.queue.get(id).is_some_and(|it| it.history.is_uncounted && view.could_run(it)) {
            self.count_in_forecast(pool, id);
        }
    }

    pub(super) fn count_in_forecast(&mut self, pool: PoolId, id: PodId) {
        if let Some(class) = self.pools[pool].queue.take_arrival(id) {
            self.pools[pool].count_arrival(class, self.now);
        }
    }

    /// Puts in doubt the namespace of a pod that has fitted, and that kube-scheduler has not brought.
    fn doubt(&mut self, pool: PoolId, id: PodId) {
        let view = self.in_pool(pool);
        let pending = view.queue.get(id).filter(|_| !view.was_offered_a_node(id));
        if let Some(namespace) = pending.map(|pending| pending.profile.namespace) {
            let doubted = &mut self.pools[pool].doubted;
            doubted.retain(|_, until| self.now < *until);
            doubted.insert(namespace, self.now + DOUBTED_FOR);
        }
    }

    /// kube-scheduler has just turned the pod down without asking. If its namespace is in doubt, that
    /// counts as a refusal at once. Otherwise each of a stream of such pods would get a booking.
    fn refuse_if_doubted(&mut self, pool: PoolId, id: PodId) {
        let view = self.in_pool(pool);
        let is_refused = view.queue.get(id).is_some_and(|pending| {
            let may_follow = pending.waits_for_others() && !pending.pod.affinities.is_empty();
            view.is_doubted(pending.profile.namespace)
                && !view.was_offered_a_node(id)
                && !may_follow
        });
        if is_refused {
            self.infer_refusals(pool, id, Time::MAX);
        }
    }
}

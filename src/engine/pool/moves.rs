//! How a pod moves between the queue, its booking and its reservation.

use super::Pool;
use crate::engine::{
    adaptive::JobId,
    cluster::PodOnNode,
    handoff::{Booking, OfferHistory, Stage, Ticket},
    model::{Pod, PodId, PodState, PodStatus, Time},
    planner::Strategy,
    queue::{History, Part, PendingPod, Place},
    world::World,
};

impl Pool {
    pub fn join(&mut self, pod: Pod, history: History, world: &mut World) {
        let (id, class, gang) = (pod.id, self.class_of(&pod, world), world.gangs.id_of(pod.id));
        let groups = self.policy().groups_of(&pod, gang);
        let part = if gang.is_some() && self.enforces() { Part::Member } else { Part::Alone };
        world.handoff.set_requests(id, &class.requests);
        world.gangs.touch_gang_of(id);
        let had_verdict = world.updates.shown(id).is_some() || self.policy().max_hold.is_zero();
        if !self.enforces() {
            world.release(&pod, &history);
        }
        let profile = self.profile_of(&pod, world);
        self.queue.shares.iter_mut().for_each(|shares| shares.meet(&pod.namespace, world.now));
        self.queue.insert(pod, history, class.clone(), profile, groups, part);
        if part == Part::Alone || !world.leading {
            self.count_arrival(id, world);
        }
        self.planner.forecast.waits.start(world.now);
        match &mut self.planner.strategy {
            _ if !world.leading => {}
            _ if world.handoff.booking(id).is_some() => self.queue.move_to(id, Place::Booked),
            Strategy::Proven(epochs) if !had_verdict && gang.is_none() => {
                epochs.arrive(id, class);
                self.queue.move_to(id, Place::InEpoch);
                if self.enforces() {
                    self.queue.hold(id, history.held_since.unwrap_or(world.now));
                }
            }
            _ => self.enqueue(id, world),
        }
        self.follow_nomination(id, world);
    }

    /// Takes note of a change to a pod, or to its volumes, while it stays this policy's.
    pub fn update(&mut self, pod: Pod, world: &mut World) {
        let (id, class) = (pod.id, self.class_of(&pod, world));
        let groups = self.policy().groups_of(&pod, world.gangs.id_of(id));
        let Some(pending) = self.queue.get(id) else { return };
        let profile = self.profile_of(&pod, world);
        let redefined =
            class != pending.class || profile != pending.profile || groups != pending.groups;
        let has_failed = world.handoff.get(id).is_some_and(Ticket::has_failed_where_booked);
        let was_in_line = pending.cohort().is_some_and(|key| !key.bookable);
        if redefined || has_failed || !pod.claims.is_empty() || was_in_line {
            world.gangs.touch_gang_of(id);
        }
        if redefined {
            self.stop_reserving_for(id, world);
        }
        world.handoff.set_requests(id, &class.requests);
        self.queue.update(pod, class, profile, groups);
        if was_in_line && world.handoff.was_tried(id) && self.enforces() {
            self.refuse_if_doubted(id, world);
        }
        let Some(pending) = self.queue.get(id).filter(|_| world.leading) else { return };
        let has_moved = match (&pending.place, world.handoff.stage(id)) {
            _ if pending.part == Part::Member => false,
            // Binding a volume changes the pod's options, but kube-scheduler is past that point.
            (Place::InEpoch, _) | (_, Some(Stage::Accepted | Stage::Nominated)) => false,
            (Place::InCohort(key), _) => {
                redefined
                    || self.lacks_volumes(id, world)
                    || (self.enforces() && !key.bookable && world.handoff.was_tried(id))
            }
            (Place::Aside, Some(Stage::InLine | Stage::Parked)) => self.enforces(),
            _ => redefined,
        };
        if has_moved {
            self.enqueue(id, world);
        }
        self.follow_nomination(id, world);
    }

    /// `withdrawn` says that it will never start, here or under another policy.
    pub fn leave(
        &mut self,
        id: PodId,
        withdrawn: bool,
        world: &mut World,
    ) -> Option<(Pod, History)> {
        if withdrawn && world.handoff.booking(id).is_some() {
            self.doubt(id, world);
        }
        // A binding that is on its way does not depend on the policy.
        if !matches!(world.handoff.stage(id), Some(Stage::Accepted | Stage::Nominated)) {
            self.set_aside(id, world);
        }
        self.stop_reserving_for(id, world);
        self.reservations.forget(JobId::Pod(id));
        self.queue.shares.iter_mut().for_each(|shares| shares.unbook(id, world.now));
        self.evictions.observed.remove(&id);
        world.gangs.touch_gang_of(id);
        let PendingPod { pod, history, .. } = self.queue.remove(id)?;
        // Only demand that gives up says that jobs are impatient.
        self.planner.forecast.waits.stop(withdrawn && !history.is_news, world.now);
        Some((pod, history))
    }

    /// Takes a pod out of its cohort, or gives up its booking.
    pub fn set_aside(&mut self, id: PodId, world: &mut World) {
        self.queue.move_to(id, Place::Aside);
        self.queue.shares.iter_mut().for_each(|shares| shares.unbook(id, world.now));
        world.handoff.release(id, &mut world.cluster, world.now);
        world.gangs.touch_gang_of(id);
    }

    /// A pod that lacks its volumes is no demand, so it stays aside until it has them. A member of
    /// a gang is queued with the others, by [`Self::enqueue_crew`].
    pub fn enqueue(&mut self, id: PodId, world: &mut World) {
        if world.handoff.record(id).is_some_and(OfferHistory::was_ever_refused) {
            self.doubt(id, world);
        }
        self.set_aside(id, world);
        let is_single = self.queue.part_of(id) != Some(Part::Member);
        let Some(key) = is_single.then(|| self.cohort_for(id, world)).flatten() else { return };
        self.untold.extend(key.bookable.then_some(id));
        let lacks_volumes = self.enforces() && self.lacks_volumes(id, world);
        let is_refused = |node| world.handoff.record(id).is_some_and(|it| it.is_refused_on(node));
        if lacks_volumes || self.reservations.node_of(id).is_some_and(is_refused) {
            self.stop_reserving_for(id, world);
        }
        if !lacks_volumes {
            self.count_arrival(id, world);
            self.queue.move_to(id, Place::InCohort(key));
        }
    }

    /// Keeps room for the pod. The hand-off must then be told what comes next.
    pub fn book(&mut self, id: PodId, mut booking: Booking, world: &mut World) {
        booking.was_reserved |= self.reservations.node_of(id) == Some(booking.node);
        booking.is_for_gang |= matches!(self.queue.part_of(id), Some(Part::Member | Part::Missing));
        booking.exact |= self.queue.part_of(id) == Some(Part::Missing);
        self.queue.move_to(id, Place::Booked);
        self.stop_reserving_for(id, world);
        let Some(PendingPod { class, groups, profile, .. }) = self.queue.get(id) else { return };
        let run = self.planner.run_of(profile, booking.made, world.now);
        let (requests, groups) = (class.requests.clone(), groups.clone());
        let namespace = profile.namespace;
        self.queue.shares.iter_mut().for_each(|it| it.book(id, namespace, &requests, world.now));
        let occupant = PodOnNode { groups, ..PodOnNode::expected(id, requests, run) };
        world.handoff.book(occupant, booking, &mut world.cluster);
    }

    /// Has kube-scheduler come for the pod's booking.
    ///
    /// Naming the node spares it a search. But it also hides the room from other pods, and voids
    /// this one's preferences, so it is done only where the node is likely to be accepted.
    pub fn wake(&self, id: PodId, world: &mut World) {
        let (Some(pending), Some(ticket)) = (self.queue.get(id), world.handoff.get(id)) else {
            return;
        };
        let Some(Booking { node, exact, .. }) = ticket.booking else { return };
        let must_be_told = !ticket.is_in_line() || world.updates.shown(id).is_some();
        let is_likely = ticket.is_gated || ticket.record.is_likely_on(node);
        let nominate = must_be_told && (exact || (!pending.pod.has_preferences && is_likely));
        world.handoff.expect(id, nominate, world.now);
        if must_be_told {
            self.tell_placed(id, node, nominate, world);
        }
    }

    /// The same, and makes kube-scheduler try the booked node first.
    pub fn nominate(&self, id: PodId, world: &mut World) {
        if let Some(node) = world.handoff.booking(id).map(|booking| booking.node) {
            world.handoff.expect(id, true, world.now);
            self.tell_placed(id, node, true, world);
        }
    }

    /// Has kube-scheduler try a member again, now that it has placed those to whom that has affinity.
    pub fn wake_follower(&self, id: PodId, world: &mut World) {
        if let Some(node) = world.handoff.booking(id).map(|booking| booking.node) {
            world.handoff.expect(id, false, world.now);
            self.relabel(id, node, world);
        }
    }

    /// Holds a pod that fits, which starts its clock.
    pub fn hold(&mut self, id: PodId, status: PodStatus, since: Time, world: &mut World) {
        self.queue.hold(id, since);
        self.tell(id, status, world);
    }

    pub fn stop_reserving_for(&mut self, id: PodId, world: &mut World) {
        self.stop_reserving(JobId::Pod(id), world);
    }

    pub fn stop_reserving(&mut self, job: JobId, world: &mut World) {
        if self.reservations.stop(job, &mut world.cluster) {
            self.note_untold(job);
            self.queue.cohorts.seek_reservations_again();
        }
    }

    /// Keeps the room that kube-scheduler keeps, when it nominates a node of its own accord.
    fn follow_nomination(&mut self, id: PodId, world: &mut World) {
        let pending = self
            .queue
            .get(id)
            .filter(|it| world.leading && self.enforces() && it.part != Part::Member);
        let Some(PodState::Waiting(progress)) = pending.map(|it| &it.pod.state) else { return };
        let name = progress.nominated.as_ref().filter(|_| !progress.nominated_by_us).cloned();
        let node = name.as_ref().and_then(|name| world.cluster.id(name));
        if !world.handoff.set_nominee(id, node) {
            return;
        }
        match (node.zip(name), world.handoff.stage(id)) {
            (Some((node, name)), stage) => {
                self.book(id, Booking { nominated: true, ..Booking::on(node, world.now) }, world);
                world.handoff.follow(id, stage == Some(Stage::Accepted), world.now);
                world.updates.own_nomination(id, false);
                if stage != Some(Stage::Accepted) {
                    self.insist(id, PodStatus::Nominated { node: name }, world);
                }
            }
            (None, Some(Stage::Accepted)) => world.handoff.fail_binding(id, world.now),
            (None, Some(Stage::Nominated)) => self.enqueue(id, world),
            (None, _) => {}
        }
    }
}

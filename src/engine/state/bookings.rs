//! Booking a node for a pod, taking the pod through kube-scheduler, and taking the booking back.

use super::State;
use crate::engine::{
    cluster::{NodeId, PodOnNode},
    decision::{Cause, Step},
    handoff::{Booking, Rival, Stage},
    jobs::{HoldExemption, Place},
    model::{Directive, PodId, PodState, PodStatus, Reason, Time},
    pool::PoolId,
};

/// Decisions.
impl State {
    pub(super) fn hand_off(&mut self, id: PodId, step: Step) {
        let now = self.now;
        match (step, self.pool_of(id)) {
            (Step::Defer(rival), _) => self.handoff.defer(id, rival, now),
            (Step::Park, _) => self.handoff.park(id, now),
            (Step::OwnNomination(is_ours), _) => self.statuses.own_nomination(id, is_ours),
            (_, None) => {}
            (Step::BookAhead(node), Some(pool)) => {
                self.book(pool, id, Booking::on(node, now));
                self.nominate(pool, id);
            }
            (Step::Wake, Some(pool)) => self.wake(pool, id),
            (Step::Nominate, Some(pool)) => self.nominate(pool, id),
            (Step::Pass { nodes, rival }, Some(pool)) => self.pass(pool, id, nodes, rival),
            (Step::SetAside, Some(pool)) => self.set_aside(pool, id),
            (Step::LetGo, Some(pool)) => self.let_go(pool, id),
            (Step::Preempt { evicts }, Some(pool)) => {
                // If it evicts, kube-scheduler writes its own nomination, which clearing Stowage's could
                // undo. If not, it leaves in place one that has come to nothing.
                if evicts || self.handoff.stage(id) == Some(Stage::Nominated) {
                    self.statuses.own_nomination(id, !evicts);
                }
                self.handoff.park(id, now);
                self.handoff.set_nominee(id, None);
                if evicts {
                    self.pools[pool].queue.exempt(id, HoldExemption::Preemptor);
                    self.handoff.note_preemption(id, now);
                }
            }
            (Step::Recall, Some(pool)) => {
                self.set_aside(pool, id);
                self.handoff.recall(id, now);
                self.post(pool, id, PodStatus::Unclaimed, |_| {});
            }
            (Step::InferRefusals { since, was_reserved }, Some(pool)) => {
                self.infer_refusals(pool, id, since);
                if !self.in_pool(pool).is_in_its_class(id) {
                    if was_reserved {
                        self.handoff.bar_reservations(id, now);
                    }
                    self.enqueue(pool, id);
                }
            }
        }
    }

    /// Sends a pod back to the queue. Unless it was outranked, the capacity that went to pods behind
    /// it meanwhile is decided again, as is the capacity that it gives back.
    pub(super) fn requeue(&mut self, id: PodId, cause: Cause) {
        let pool = self.pool_of(id);
        match cause {
            Cause::Reclassified => return pool.into_iter().for_each(|pool| self.enqueue(pool, id)),
            Cause::Outranked => return self.take_back(id),
            Cause::NodeChanged => {}
            Cause::Refused => self.note_refusal(id),
            Cause::NotBrought { since } => {
                // kube-scheduler would offer a follower only the nodes near the pods that it seeks.
                if let Some(pool) = pool.filter(|&pool| !self.in_pool(pool).is_follower(id)) {
                    self.infer_refusals(pool, id, since);
                }
                self.note_refusal(id);
            }
        }
        let booked = self.handoff.booking(id).map(|booking| booking.node);
        self.take_back(id);
        if let Some(node) = booked {
            self.handoff.note_growth(node);
        }
        let view = self.view();
        let options = view.pool_of(id).and_then(|view| view.options(id));
        for other in options.map(|nodes| view.outranked_by(id, nodes)).unwrap_or_default() {
            self.take_back(other);
        }
    }

    /// Books the first of the nodes. The pod passes filter unless it has a rival there, or has to be
    /// held for the rest of its job because kube-scheduler will not ask before binding it.
    fn pass(&mut self, pool: PoolId, id: PodId, nodes: Vec<(NodeId, u8)>, rival: Option<Rival>) {
        let Some(&(node, _)) = nodes.first() else { return };
        let old = self.handoff.booking(id).cloned();
        let has_moved = old.as_ref().is_some_and(|old| old.node != node);
        let booking = old.filter(|_| !has_moved).unwrap_or_else(|| Booking {
            is_guaranteed: self.is_guaranteed_on(pool, id.into(), node),
            ..Booking::on(node, self.now)
        });
        let scores = if rival.is_some() { Vec::new() } else { nodes };
        self.book(pool, id, Booking { scores, ..booking });
        let shown = self.statuses.reason(id);
        if shown.is_some_and(|it| has_moved || !matches!(it, Reason::Placed | Reason::Nominated)) {
            self.tell_placed(pool, id, node, false);
        }
        if let Some(rival) = rival {
            self.handoff.defer(id, rival, self.now);
        } else if self.pools[pool].queue.waits_for_others(id) && !self.has_bind_verb {
            self.handoff.make_ready(id, self.now);
            self.gangs.touch_gang_of(id);
        } else {
            self.handoff.accept(id, self.now);
            let attempt = self.gangs.of(id).and_then(|gang| gang.attempt.as_ref());
            if attempt.is_some_and(|attempt| !attempt.followings.is_empty()) {
                self.gangs.touch_gang_of(id);
            }
        }
    }

    fn note_refusal(&mut self, id: PodId) {
        let Some(&Booking { node, was_reserved, .. }) = self.handoff.booking(id) else { return };
        self.handoff.refuse(id, [node], self.now);
        if was_reserved {
            self.handoff.bar_reservations(id, self.now);
        }
        self.gangs.of_mut(id).into_iter().for_each(|gang| gang.note_refusal(id));
    }

    fn take_back(&mut self, id: PodId) {
        let Some(pool) = self.pool_of(id) else { return self.release_booking(id) };
        self.enqueue(pool, id);
        // It is evaluated when kube-scheduler reaches it, and must not show a node until then.
        if !self.handoff.was_tried(id) {
            self.let_go(pool, id);
        }
    }
}

/// The moves that decisions are made of.
impl State {
    /// Keeps capacity for the pod, in the place of any that it had. The hand-off must then be told
    /// what comes next.
    pub(super) fn book(&mut self, pool: PoolId, id: PodId, mut booking: Booking) {
        let reservation = self.calendar.get(id.into());
        booking.was_reserved |= reservation.is_some_and(|it| it.nodes.contains_key(&booking.node));
        self.pools[pool].queue.move_to(id, Place::Booked);
        self.cancel_reservation(pool, id.into());
        if self.handoff.booking(id).is_some_and(|old| old.node != booking.node) {
            self.release_booking(id);
        }
        let own = &self.pools[pool];
        let Some(pending) = own.queue.get(id) else { return };
        booking.is_for_gang |= pending.is_awaited_by_others();
        booking.is_firm |= pending.goes_before_all();
        booking.is_bumped = pending.pod.directive == Some(Directive::Bump);
        let Booking { node, is_guaranteed, .. } = booking;
        let (requests, run) =
            (&pending.class.requests, own.run_of(&pending.profile, booking.made, self.now));
        if self.handoff.book(id, booking) {
            let occupant = PodOnNode::expected(id, requests.clone(), run);
            self.cluster.occupy(node, PodOnNode { groups: pending.groups.clone(), ..occupant });
        }
        self.charge_waiting(pool, id, node, is_guaranteed);
    }

    pub(super) fn release_booking(&mut self, id: PodId) {
        if let Some(node) = self.handoff.release(id, self.now) {
            self.cluster.leave(node, id);
        }
    }

    /// Forgets a pod that waits no longer. If it is `bound` on its booked node, the binding takes
    /// over the capacity, so that none comes free in between.
    pub(super) fn forget_waiting(&mut self, id: PodId, bound: Option<NodeId>) {
        if self.handoff.booking(id).map(|booking| booking.node) != bound {
            self.release_booking(id);
        }
        self.handoff.forget(id);
        self.statuses.forget(id);
    }

    /// Has kube-scheduler come for the pod's booking.
    ///
    /// Nominating the node spares it a search. But that also hides the capacity from other pods, and
    /// voids this one's preferences, so it is done only where the node is likely to be accepted.
    pub(super) fn wake(&mut self, pool: PoolId, id: PodId) {
        let pending = self.pools[pool].queue.get(id);
        let Some((pending, ticket)) = pending.zip(self.handoff.get(id)) else { return };
        let Some(&Booking { node, is_firm, .. }) = ticket.booking.as_deref() else { return };
        // A member starts on its booked node alone, which a sample of the nodes may well lack.
        let may_miss_its_node = ticket.is_in_line()
            && pending.waits_for_others()
            && self.handoff.may_sample(self.cluster.span());
        let must_be_told =
            !ticket.is_in_line() || may_miss_its_node || self.statuses.shown(id).is_some();
        let is_likely = ticket.is_gated || ticket.record.is_likely_on(node);
        let nominate = must_be_told
            && (is_firm || may_miss_its_node || (!pending.pod.has_preferences && is_likely));
        self.handoff.expect(id, nominate, self.now);
        if must_be_told {
            self.tell_placed(pool, id, node, nominate);
        }
    }

    /// Takes the pod as refused on every one of its options on which it has fitted since then.
    pub(super) fn infer_refusals(&mut self, pool: PoolId, id: PodId, since: Time) {
        let own = &self.pools[pool];
        if let Some(options) = own.queue.get(id).map(|it| own.scope.options(&it.class)) {
            self.handoff.infer_refusals(id, options, since, &self.cluster, self.now);
        }
    }

    /// Books the node that kube-scheduler keeps for a pod when it nominates one of its own accord.
    pub(super) fn follow_nomination(&mut self, pool: PoolId, id: PodId) {
        let own = &self.pools[pool];
        let pending = own.queue.get(id).filter(|it| !it.waits_for_others());
        let shown = pending.filter(|_| self.leading && own.enforces()).map(|it| &it.pod.state);
        let Some(PodState::Waiting(progress)) = shown else { return };
        let name = progress.nominated.as_ref().filter(|_| !progress.nominated_by_us).cloned();
        let node = name.as_ref().and_then(|name| self.cluster.id(name));
        if !self.handoff.set_nominee(id, node) {
            return;
        }
        match (node.zip(name), self.handoff.stage(id)) {
            (Some((node, name)), stage) => {
                self.book(pool, id, Booking { nominated: true, ..Booking::on(node, self.now) });
                self.handoff.follow(id, stage == Some(Stage::Accepted), self.now);
                self.statuses.own_nomination(id, false);
                if stage != Some(Stage::Accepted) {
                    self.post(pool, id, PodStatus::Nominated { node: name }, |_| {});
                }
            }
            (None, Some(Stage::Accepted)) => self.handoff.fail_binding(id, self.now),
            (None, Some(Stage::Nominated)) => self.enqueue(pool, id),
            (None, _) => {}
        }
    }

    fn nominate(&mut self, pool: PoolId, id: PodId) {
        if let Some(node) = self.handoff.booking(id).map(|booking| booking.node) {
            self.handoff.expect(id, true, self.now);
            self.tell_placed(pool, id, node, true);
        }
    }
}

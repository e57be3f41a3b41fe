//! Every change of a waiting pod's state, and what the pod is told about it.

use std::time::Duration;

use super::{
    Pool, Strategy,
    drain::LONGEST_STALL,
    queue::{CohortKey, Fit, Pass},
    waiter::{Booking, State, Waiter},
};
use crate::engine::{
    Clock, Nomination, Notice, PodId, Reason, Standing, Time, World,
    cluster::{NodeId, Tenant},
};

/// How long kube-scheduler has to ask about a pod that was woken.
pub const CLAIM_WITHIN: Duration = Duration::from_secs(10);
/// The same while it is busy. A woken pod may then wait out the chart's longest backoff, a minute.
const CLAIM_AT_LATEST: Duration = Duration::from_mins(2);
/// How long it has to bind a pod that passed. After that it still counts the room itself.
pub const BIND_WITHIN: Duration = Duration::from_secs(30);
/// How long its refusal of a pod or a node is taken to stand.
pub const DOUBT_FOR: Duration = Duration::from_mins(5);
const WATCHED_WITHIN: Duration = Duration::from_mins(1);

impl Pool {
    /// Undoes whatever the pod's state holds, and returns that state.
    pub(super) fn detach(&mut self, id: PodId, world: &mut World) -> State {
        let Some(waiter) = self.waiters.get_mut(&id) else { return State::Idle };
        let state = std::mem::take(&mut waiter.state);
        match &state {
            State::Queued(key) => self.queue.remove(key, waiter.history.arrival),
            State::Booked(booking) => {
                world.cluster.leave(booking.node, id);
                world.groups.leave(&waiter.groups);
                self.unclaimed.remove(&id);
                self.booked -= 1;
            }
            State::Idle | State::InEpoch | State::Doubted { .. } => {}
        }
        state
    }

    pub(super) fn enqueue(&mut self, id: PodId, world: &mut World) {
        self.detach(id, world);
        let proven = matches!(self.strategy, Strategy::Proven(_));
        let (enforces, pass) = (self.enforces(), self.pass_of(id, world));
        let Some(waiter) = self.waiters.get_mut(&id) else { return };
        waiter.pass = pass;
        let key = CohortKey {
            kind: waiter.kind.clone(),
            pass,
            bookable: enforces && (waiter.history.parked || proven),
            alone: waiter.confinement.as_ref().map(|_| id),
        };
        self.queue.insert(&key, waiter.history.arrival, id);
        if key.bookable {
            self.untold.push(id);
            (self.seen.joined, self.seen.drains_wanted) = (true, true);
        }
        waiter.state = State::Queued(key);
        self.rearm(id);
    }

    pub(super) fn enter_epoch(&mut self, id: PodId, world: &World) {
        if let Some(waiter) = self.waiters.get_mut(&id) {
            waiter.state = State::InEpoch;
            waiter.history.held_since.get_or_insert(world.now);
        }
        self.rearm(id);
    }

    pub(super) fn book(&mut self, id: PodId, booking: Booking, world: &mut World) {
        self.detach(id, world);
        self.stop_draining_for(id, world);
        let Some(waiter) = self.waiters.get_mut(&id) else { return };
        let tenant = Tenant { pod: id, requests: waiter.kind.requests.clone(), transient: true };
        world.cluster.occupy(booking.node, tenant);
        world.groups.join(&waiter.groups);
        if !booking.claimed {
            self.unclaimed.insert(id);
        }
        self.booked += 1;
        waiter.state = State::Booked(booking);
        self.rearm(id);
    }

    /// Books room before kube-scheduler asks, and wakes the pod if it has to be woken.
    pub(super) fn book_ahead(&mut self, id: PodId, node: NodeId, exact: bool, world: &mut World) {
        let parked = self.waiters.get(&id).is_some_and(|waiter| waiter.history.parked);
        let lapses = parked.then(|| world.now + CLAIM_WITHIN);
        self.book(id, Booking::unclaimed(node, exact, world.now, lapses), world);
        if parked || self.waiters.get(&id).is_some_and(|waiter| waiter.told().is_some()) {
            // kube-scheduler tries a nominated node alone, which would void the pod's preferences.
            let nominate = exact || self.waiters.get(&id).is_some_and(|it| !it.pod.has_preferences);
            self.tell_placed(id, node, nominate, world);
        }
    }

    /// Books room, and makes kube-scheduler try that node first.
    pub(super) fn book_and_nominate(
        &mut self,
        id: PodId,
        node: NodeId,
        exact: bool,
        world: &mut World,
    ) {
        let lapses = Some(world.now + CLAIM_WITHIN);
        self.book(id, Booking::unclaimed(node, exact, world.now, lapses), world);
        self.tell_placed(id, node, true, world);
    }

    pub(super) fn tell_placed(
        &mut self,
        id: PodId,
        node: NodeId,
        nominate: bool,
        world: &mut World,
    ) {
        let node = world.cluster.name(node).to_owned();
        self.notify(id, Standing::Placed { node: node.clone() }, nominate.then_some(node), world);
    }

    /// Tells a pod why it waits, unless it shows that already: every notice costs a write.
    pub(super) fn tell(&mut self, id: PodId, standing: Standing, world: &mut World) {
        let Some(waiter) = self.waiters.get(&id) else { return };
        let news = waiter.history.told != Some((standing.reason(), self.deadline(waiter)));
        if news || standing.reason() == Reason::Draining {
            self.notify(id, standing, None, world);
        }
    }

    /// Tells a pod that there is no room for it. Room comes and goes all the time on a busy pool,
    /// so a pod that shows why it is held keeps that until its deadline.
    pub(super) fn tell_no_room(&mut self, id: PodId, standing: Standing, world: &mut World) {
        let Some(waiter) = self.waiters.get(&id) else { return };
        let still_true = match waiter.history.told {
            Some((Reason::Draining, _)) => self.is_draining_for(id),
            Some((Reason::Outbid, deadline)) => {
                waiter.pass == Pass::None && deadline == self.deadline(waiter)
            }
            Some((Reason::NodeReserved, _)) => true,
            _ => false,
        };
        if !still_true {
            self.tell(id, standing, world);
        }
    }

    /// Holds a pod that fits, which starts its clock.
    pub(super) fn hold(&mut self, id: PodId, standing: Standing, since: Time, world: &mut World) {
        let Some(waiter) = self.waiters.get_mut(&id) else { return };
        waiter.history.held_since =
            Some(waiter.history.held_since.map_or(since, |own| own.min(since)));
        self.rearm(id);
        self.tell(id, standing, world);
    }

    /// Acts on every alarm that is due.
    pub(super) fn ring_alarms(&mut self, world: &mut World) {
        while let Some(&(_, id)) = self.alarms.first().filter(|(time, _)| *time <= world.now) {
            self.alarms.pop_first();
            self.ring(id, world);
            self.rearm(id);
        }
    }

    pub(super) fn rearm(&mut self, id: PodId) {
        let Some(waiter) = self.waiters.get(&id) else { return };
        let for_state = match &waiter.state {
            State::Booked(booking) => booking.lapses,
            State::Doubted { until } => Some(*until),
            State::Queued(_) | State::InEpoch => {
                self.deadline(waiter).filter(|_| waiter.pass == Pass::None)
            }
            State::Idle => None,
        };
        let unwatched = waiter.history.unwatched_since.map(|since| since + WATCHED_WITHIN);
        let alarm = [for_state, unwatched, waiter.confinement.as_ref().map(|it| it.until)]
            .into_iter()
            .flatten()
            .min();
        let Some(waiter) = self.waiters.get_mut(&id) else { return };
        if let Some(old) = std::mem::replace(&mut waiter.alarm, alarm) {
            self.alarms.remove(&(old, id));
        }
        self.alarms.extend(alarm.map(|alarm| (alarm, id)));
    }

    pub(super) fn deadline(&self, waiter: &Waiter) -> Option<Time> {
        waiter.history.held_since.map(|since| since + self.policy().max_hold)
    }

    pub(super) fn pass_of(&self, id: PodId, world: &World) -> Pass {
        let Some(waiter) = self.waiters.get(&id) else { return Pass::None };
        let adaptive = matches!(self.strategy, Strategy::Adaptive(_));
        let earned = if adaptive && world.groups.any_running(&waiter.groups) {
            Pass::Sibling
        } else if self.policy().max_hold.is_zero()
            || self.deadline(waiter).is_some_and(|it| it <= world.now)
        {
            Pass::Overdue
        } else {
            Pass::None
        };
        earned.max(waiter.pass)
    }

    fn ring(&mut self, id: PodId, world: &mut World) {
        let (now, busy) = (world.now, self.is_scheduler_busy(CLAIM_WITHIN, world.now));
        let Some(waiter) = self.waiters.get_mut(&id) else { return };
        if waiter.history.unwatched_since.is_some_and(|since| since + WATCHED_WITHIN <= now) {
            self.remove(id, false, world);
            return;
        }
        let unconfined = waiter.confinement.take_if(|it| it.until <= now).is_some();
        match &mut waiter.state {
            State::Booked(booking) if booking.lapses.is_some_and(|lapses| lapses <= now) => {
                if busy && !booking.claimed && now < booking.since + CLAIM_AT_LATEST {
                    booking.lapses = Some(now + CLAIM_WITHIN);
                } else if waiter.history.is_in_line() {
                    self.return_to_line(id, world);
                } else {
                    self.lapse(id, world);
                }
            }
            State::Doubted { until } if *until <= now => self.enqueue(id, world),
            State::Queued(_) => {
                // A better pod that is held may now have a claim on the room that this one would take.
                self.seen.stale = true;
                self.enqueue(id, world);
            }
            State::InEpoch if !unconfined => self.enqueue(id, world),
            _ => {}
        }
    }

    /// Gives up on a booking. If kube-scheduler never asked for the room, it has passed over every
    /// other pod that would fit there too, and they need not each lapse in turn. Those of lower
    /// priority are excused, since the nomination kept them off.
    fn lapse(&mut self, id: PodId, world: &mut World) {
        let State::Booked(booking) = self.detach(id, world) else { return };
        let Some(priority) = self.waiters.get(&id).map(|it| it.kind.priority) else { return };
        let could_have_come = |key: &CohortKey| {
            (key.bookable && !booking.claimed && key.kind.priority >= priority)
                && self.scope.options(&key.kind)[booking.node]
                && world.cluster.need(&key.kind.requests).is_some_and(|it| it.fits(booking.node))
        };
        let mut doubted = vec![id];
        for (_, cohort) in self.queue.cohorts.iter().filter(|(key, _)| could_have_come(key)) {
            // A pod that we hold has no cause to come back.
            let since = if cohort.fit == Fit::Held { Time(i64::MIN) } else { booking.since };
            let passed_over = |pod: &&PodId| {
                self.waiters.get(pod).is_some_and(|it| it.history.asked < Some(since))
            };
            doubted.extend(cohort.pods.values().filter(passed_over));
        }
        for id in doubted {
            self.detach(id, world);
            self.stop_draining_for(id, world);
            if let Some(waiter) = self.waiters.get_mut(&id) {
                waiter.state = State::Doubted { until: world.now + DOUBT_FOR };
                waiter.history.no_drain_until = Some(world.now + LONGEST_STALL);
                waiter.history.parked = true;
            }
            self.rearm(id);
            // This wakes it, so a pod that kube-scheduler does accept is cleared at once.
            self.tell(id, Standing::Unclaimed, world);
        }
    }

    fn notify(
        &mut self,
        id: PodId,
        standing: Standing,
        nominee: Option<String>,
        world: &mut World,
    ) {
        let policy = self.scope.policy.clone();
        let Some(waiter) = self.waiters.get_mut(&id) else { return };
        let history = &mut waiter.history;
        let clock = history
            .held_since
            .map(|since| Clock { held_since: since, deadline: since + policy.max_hold });
        history.told = Some((standing.reason(), clock.map(|clock| clock.deadline)));
        let was_nominated = std::mem::replace(&mut history.nominated_by_us, nominee.is_some());
        let nomination = match nominee {
            Some(node) => Nomination::Set(node),
            None if was_nominated => Nomination::Clear,
            None => Nomination::Keep,
        };
        let notice = Notice::to(&waiter.pod, &policy.name, standing, world.now);
        world.notices.push(Notice { clock, nomination, ..notice });
    }
}

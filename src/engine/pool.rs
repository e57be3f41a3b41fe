//! One policy at work. Each move of a pod here keeps the queue, the reservations, the hand-off and
//! the pod's notice in step, so the cycle moves pods in no other way.

use std::sync::Arc;

use super::{
    adaptive::Reservations,
    cluster::{NodeId, NodeSet, Revision, Tenant},
    counters::Counters,
    handoff::{Booking, CLAIM_WITHIN, Line},
    judgement::Judgement,
    model::{Kind, Mode, Nomination, Notice, Pod, PodId, Policy, Reason, Standing, Time},
    planner::{Holding, Planner, Strategy},
    queue::{CohortKey, History, Pass, Place, Queue, Waiter},
    world::World,
};

#[derive(Debug)]
pub struct Pool {
    /// Tells this pool's solves from those of an earlier version of the policy.
    pub generation: u64,
    pub planner: Planner,
    pub queue: Queue,
    pub reservations: Reservations,
    pub line: Line,
    pub counters: Counters,
    pub seen: Seen,
    /// Queued pods that may not have been told why.
    untold: Vec<PodId>,
}

/// How things stood when the queue was last judged.
#[derive(Debug, Default)]
pub struct Seen {
    pub revision: Revision,
    pub groups_started: u64,
    pub contested: bool,
}

/// A pod, and how it may be judged.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub kind: &'a Kind,
    pub pass: Pass,
    /// If not, only the best node is returned.
    pub rank_all: bool,
}

impl Pool {
    pub fn new(planner: Planner, generation: u64) -> Self {
        Self {
            generation,
            queue: Queue::new(planner.scope.policy.max_hold),
            planner,
            reservations: Reservations::default(),
            line: Line::default(),
            counters: Counters::default(),
            seen: Seen::default(),
            untold: Vec::new(),
        }
    }

    pub fn policy(&self) -> &Arc<Policy> {
        &self.planner.scope.policy
    }

    pub fn enforces(&self) -> bool {
        self.policy().mode == Mode::Enforce
    }

    /// Whether more pods are to come. If not, holding one would keep room for nobody.
    pub fn is_contested(&self, now: Time) -> bool {
        self.queue.cohorts.unasked() > 0 || self.planner.outlook(now).arrivals > 0.0
    }

    pub fn kind_of(&mut self, pod: &Pod, world: &World) -> Arc<Kind> {
        self.planner.kind_of(pod, self.queue.waiters().map(|it| &it.kind), &world.cluster)
    }

    pub fn pass_of(&self, waiter: &Waiter, world: &World) -> Pass {
        let earned =
            if self.planner.adaptive().is_some() && world.groups.any_running(&waiter.groups) {
                Pass::Sibling
            } else if self.queue.is_overdue(waiter, world.now) {
                Pass::Overdue
            } else {
                Pass::None
            };
        earned.max(waiter.pass)
    }

    /// Judges a pod against `among`, or by default against all its options.
    pub fn judge(&mut self, case: Case, among: Option<&NodeSet>, world: &World) -> Judgement {
        let (Case { kind, pass, rank_all }, cluster) = (case, &world.cluster);
        let Some(need) = cluster.need(&kind.requests) else { return Judgement::NoRoom };
        let nodes = among.unwrap_or(self.planner.scope.options(kind));
        let mut fitting: Vec<NodeId> = nodes.ones().filter(|&node| need.fits(node)).collect();
        if fitting.is_empty() {
            return Judgement::NoRoom;
        }
        if pass < Pass::Sibling && !self.policy().max_hold.is_zero() {
            fitting.retain(|&node| cluster.is_open_to(node, kind));
        }
        if fitting.is_empty() {
            return Judgement::NodeReserved;
        }
        let holding = match pass {
            Pass::None if self.is_contested(world.now) => Holding::Contested,
            Pass::None => Holding::Uncontested,
            _ => Holding::Never,
        };
        self.planner.judge(kind, &fitting, holding, rank_all, cluster)
    }

    /// Takes in a waiting pod. `is_news` is false if it came before this pool or this process.
    pub fn join(&mut self, pod: Pod, history: History, is_news: bool, world: &mut World) {
        let (id, kind, groups) = (pod.id, self.kind_of(&pod, world), self.policy().groups_of(&pod));
        if is_news {
            self.planner.count_arrival(kind.clone(), world.now);
        }
        let had_verdict = world.notices.shown(id).is_some() || self.policy().max_hold.is_zero();
        if !self.enforces() {
            world.release(&pod, &history);
        }
        self.line.join(id, pod.priority, history.arrival);
        self.queue.insert(pod, history, kind.clone(), groups);
        self.planner.forecast.waits.start(world.now);
        match &mut self.planner.strategy {
            _ if !world.leading => {}
            Strategy::Proven(epochs) if !had_verdict => {
                epochs.arrive(id, kind);
                self.queue.move_to(id, Place::InEpoch);
                self.queue.hold(id, history.held_since.unwrap_or(world.now));
            }
            _ => self.enqueue(id, world),
        }
    }

    /// Takes note of a change to a pod that is still waiting and still this policy's.
    pub fn update(&mut self, pod: Pod, world: &mut World) {
        let (id, kind, groups) = (pod.id, self.kind_of(&pod, world), self.policy().groups_of(&pod));
        let Some(waiter) = self.queue.get(id) else { return };
        let redefined = kind != waiter.kind || groups != waiter.groups;
        let requeue = redefined && matches!(waiter.place, Place::InCohort(_) | Place::Booked);
        if requeue {
            self.set_aside(id, world);
            self.stop_reserving_for(id, world);
        }
        let was_parked = world.handoff.is_parked(id);
        world.handoff.observe(&pod, world.now);
        self.queue.update(pod, kind, groups);
        let newly_parked = world.handoff.is_parked(id) && !was_parked;
        if requeue || (newly_parked && self.queue.cohort_of(id).is_some()) {
            self.enqueue(id, world);
        }
    }

    /// `withdrawn` says that it will never start, here or under another policy.
    pub fn leave(
        &mut self,
        id: PodId,
        withdrawn: bool,
        world: &mut World,
    ) -> Option<(Pod, History)> {
        self.set_aside(id, world);
        self.stop_reserving_for(id, world);
        world.handoff.change(id, |ticket| ticket.confinement = None);
        let Waiter { pod, history, .. } = self.queue.remove(id)?;
        self.line.leave(pod.priority, history.arrival);
        self.planner.forecast.waits.stop(withdrawn, world.now);
        Some((pod, history))
    }

    /// Takes a pod out of its cohort, or gives up its booking.
    pub fn set_aside(&mut self, id: PodId, world: &mut World) {
        if let Some(booking) = self.drop_booking(id, world) {
            world.cluster.leave(booking.node, id);
        }
    }

    /// The same, but the room stays taken.
    pub fn drop_booking(&mut self, id: PodId, world: &mut World) -> Option<Booking> {
        self.queue.move_to(id, Place::Aside);
        let booking = world.handoff.change(id, |ticket| {
            ticket.doubted_until = None;
            ticket.booking.take()
        })?;
        world.groups.leave(&self.queue.get(id)?.groups);
        Some(booking)
    }

    pub fn enqueue(&mut self, id: PodId, world: &mut World) {
        self.set_aside(id, world);
        let (Some(waiter), Some(ticket)) = (self.queue.get(id), world.handoff.get(id)) else {
            return;
        };
        let key = CohortKey {
            kind: waiter.kind.clone(),
            pass: self.pass_of(waiter, world),
            bookable: self.enforces() && (ticket.parked || self.planner.epochs().is_some()),
            alone: ticket.confinement.as_ref().map(|_| id),
        };
        if key.bookable {
            self.untold.push(id);
        }
        self.queue.move_to(id, Place::InCohort(key));
    }

    pub fn book(&mut self, id: PodId, booking: Booking, world: &mut World) {
        self.set_aside(id, world);
        self.stop_reserving_for(id, world);
        let Some(waiter) = self.queue.get(id) else { return };
        let tenant = Tenant { pod: id, requests: waiter.kind.requests.clone(), transient: true };
        world.cluster.occupy(booking.node, tenant);
        world.groups.join(&waiter.groups);
        world.handoff.change(id, |ticket| ticket.booking = Some(booking));
        self.queue.move_to(id, Place::Booked);
    }

    /// Books room before kube-scheduler asks, and wakes the pod if it has to be woken.
    pub fn book_ahead(&mut self, id: PodId, node: NodeId, exact: bool, world: &mut World) {
        let parked = world.handoff.is_parked(id);
        let lapses = parked.then(|| world.now + CLAIM_WITHIN);
        self.book(id, Booking::unclaimed(node, exact, world.now, lapses), world);
        if parked || world.notices.shown(id).is_some() {
            // kube-scheduler tries a nominated node alone, which would void the pod's preferences.
            let nominate = exact || self.queue.get(id).is_some_and(|it| !it.pod.has_preferences);
            self.tell_placed(id, node, nominate, world);
        }
    }

    /// Books room, and makes kube-scheduler try that node first.
    pub fn book_and_nominate(&mut self, id: PodId, node: NodeId, exact: bool, world: &mut World) {
        let lapses = Some(world.now + CLAIM_WITHIN);
        self.book(id, Booking::unclaimed(node, exact, world.now, lapses), world);
        self.tell_placed(id, node, true, world);
    }

    /// Holds a pod that fits, which starts its clock.
    pub fn hold(&mut self, id: PodId, standing: Standing, since: Time, world: &mut World) {
        self.queue.hold(id, since);
        self.tell(id, standing, world);
    }

    pub fn stop_reserving_for(&mut self, id: PodId, world: &mut World) {
        if let Some(node) = self.reservations.node_of(id) {
            self.stop_reserving(node, world);
        }
    }

    pub fn stop_reserving(&mut self, node: NodeId, world: &mut World) {
        self.untold.extend(self.reservations.stop(node, &mut world.cluster));
        self.queue.cohorts.seek_reservations_again();
    }

    pub fn take_untold(&mut self) -> Vec<PodId> {
        std::mem::take(&mut self.untold)
    }

    /// Tells a pod why it waits, unless it shows that already: every notice costs a write.
    pub fn tell(&self, id: PodId, standing: Standing, world: &mut World) {
        let Some(notice) = self.notice(id, standing, world) else { return };
        let (reason, deadline) = (notice.standing.reason(), notice.clock.map(|it| it.deadline));
        let shown = world.notices.shown(id).map(|it| (it.reason, it.deadline));
        if shown != Some((reason, deadline)) || reason == Reason::Draining {
            world.notices.post(notice);
        }
    }

    pub fn tell_placed(&self, id: PodId, node: NodeId, nominate: bool, world: &mut World) {
        let node = world.cluster.name(node).to_owned();
        let nomination = if nominate { Nomination::Set(node.clone()) } else { Nomination::Keep };
        if let Some(notice) = self.notice(id, Standing::Placed { node }, world) {
            world.notices.post(Notice { nomination, ..notice });
        }
    }

    /// Tells a pod that shows a hold that it is not held any more.
    pub fn let_go(&self, id: PodId, world: &mut World) {
        if let Some(waiter) = self.queue.get(id) {
            world.release(&waiter.pod, &waiter.history);
        }
    }

    fn notice(&self, id: PodId, standing: Standing, world: &World) -> Option<Notice> {
        let waiter = self.queue.get(id)?;
        let notice = Notice::to(&waiter.pod, &self.policy().name, standing, world.now);
        Some(Notice { clock: self.queue.clock(waiter), ..notice })
    }
}

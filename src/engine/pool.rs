//! One policy at work. Each move of a pod here keeps the queue, the reservations, the hand-off and
//! the pod's notice in step, so the cycle moves pods in no other way.

use std::{borrow::Cow, sync::Arc};

use super::{
    adaptive::Reservations,
    cluster::{NodeId, NodeSet, Revision, Tenant},
    counters::Counters,
    handoff::{Booking, Record, Stage},
    judgement::Judgement,
    model::{Kind, Mode, Nomination, Notice, Pod, PodId, PodState, Policy, Standing, Time},
    planner::{Case, Holding, Planner, Strategy},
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
    pub counters: Counters,
    pub seen: Seen,
    /// Waiting pods that may not have been told why.
    untold: Vec<PodId>,
}

/// How things stood when the cycle's steps last looked.
#[derive(Debug, Default)]
pub struct Seen {
    pub judged: Revision,
    pub reviewed: Revision,
    pub groups_started: u64,
    pub contested: bool,
}

/// Where its pods stand.
impl Pool {
    pub fn new(planner: Planner, generation: u64) -> Self {
        let queue = Queue::new(planner.scope.policy.max_hold);
        let (reservations, counters, seen, untold) = Default::default();
        Self { generation, planner, queue, reservations, counters, seen, untold }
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
        let kind =
            Kind { placement: world.volumes.placement_of(pod), ..self.policy().kind_of(pod) };
        self.planner.learn(kind, self.queue.waiters().map(|it| &it.kind), &world.cluster)
    }

    /// The policy's nodes that the pod's rules allow, as far as we can read them.
    pub fn options(&self, id: PodId) -> Option<&NodeSet> {
        Some(self.planner.scope.options(&self.queue.get(id)?.kind))
    }

    pub fn refusals<'w>(&self, key: &CohortKey, world: &'w World) -> Option<&'w NodeSet> {
        let cohort = (key.refusals != 0).then(|| self.queue.cohorts.get(key))??;
        world.handoff.record(cohort.first()?)?.refused()
    }

    /// A cohort's options, less the nodes on which kube-scheduler refuses its pods.
    pub fn usable(&self, key: &CohortKey, world: &World) -> Cow<'_, NodeSet> {
        let mut nodes = Cow::Borrowed(self.planner.scope.options(&key.kind));
        if let Some(refused) = self.refusals(key, world) {
            nodes.to_mut().difference_with(refused);
        }
        nodes
    }

    /// kube-scheduler has the last word: a pod that it has offered a node does not lack them.
    pub fn lacks_volumes(&self, id: PodId, world: &World) -> bool {
        self.queue.get(id).is_some_and(|waiter| !world.volumes.are_ready_for(&waiter.pod))
            && world.handoff.record(id).and_then(Record::last_offer).is_none()
    }

    pub fn pass_of(&self, waiter: &Waiter, world: &World) -> Pass {
        let has_started = world.cluster.groups().any_running(&waiter.groups);
        let earned = if has_started && self.planner.adaptive().is_some() {
            Pass::Sibling
        } else if self.queue.is_overdue(waiter, world.now) {
            Pass::Overdue
        } else {
            Pass::None
        };
        earned.max(waiter.pass)
    }

    /// Whether the pod is queued, and nothing that we have learnt since would queue it elsewhere.
    pub fn is_in_its_cohort(&self, id: PodId, world: &World) -> bool {
        let record = world.handoff.record(id);
        (self.queue.cohort_of(id).zip(record))
            .is_some_and(|(key, record)| key.bookable && key.refusals == record.digest())
    }

    pub fn judge_cohort(&mut self, key: &CohortKey, world: &World) -> Judgement {
        let among = (key.refusals != 0).then(|| self.usable(key, world).into_owned());
        self.judge(key, among.as_ref(), false, world)
    }

    /// Judges one pod against `among`, or by default against all its options.
    pub fn judge_pod(
        &mut self,
        id: PodId,
        among: Option<&NodeSet>,
        rank_all: bool,
        world: &World,
    ) -> Judgement {
        let Some(key) = self.cohort_for(id, world) else { return Judgement::NoRoom };
        self.judge(&key, among, rank_all, world)
    }

    fn judge(
        &mut self,
        key: &CohortKey,
        among: Option<&NodeSet>,
        rank_all: bool,
        world: &World,
    ) -> Judgement {
        let holding = || match key.pass {
            Pass::None if self.is_contested(world.now) => Holding::Contested,
            Pass::None => Holding::Uncontested,
            _ => Holding::Never,
        };
        let case = Case { kind: &key.kind, groups: &key.groups, holding: holding(), rank_all };
        self.planner.judge(case, among, &world.cluster)
    }

    fn cohort_for(&self, id: PodId, world: &World) -> Option<CohortKey> {
        let (waiter, ticket) = self.queue.get(id).zip(world.handoff.get(id))?;
        let pass = self.pass_of(waiter, world);
        Some(CohortKey {
            kind: waiter.kind.clone(),
            pass,
            bookable: self.enforces() && (!ticket.is_in_line() || self.planner.epochs().is_some()),
            refusals: ticket.record.digest(),
            groups: if pass < Pass::Sibling { Box::default() } else { waiter.groups.clone() },
        })
    }
}

/// How they move.
impl Pool {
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
        self.queue.insert(pod, history, kind.clone(), groups);
        self.planner.forecast.waits.start(world.now);
        match &mut self.planner.strategy {
            _ if !world.leading => {}
            _ if world.handoff.booking(id).is_some() => self.queue.move_to(id, Place::Booked),
            Strategy::Proven(epochs) if !had_verdict => {
                epochs.arrive(id, kind);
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
        let (id, kind, groups) = (pod.id, self.kind_of(&pod, world), self.policy().groups_of(&pod));
        let Some(waiter) = self.queue.get(id) else { return };
        let redefined = kind != waiter.kind || groups != waiter.groups;
        if redefined {
            self.stop_reserving_for(id, world);
        }
        self.queue.update(pod, kind, groups);
        let Some(waiter) = self.queue.get(id).filter(|_| world.leading) else { return };
        let has_moved = match (&waiter.place, world.handoff.stage(id)) {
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
        // A binding that is on its way does not depend on the policy.
        if !matches!(world.handoff.stage(id), Some(Stage::Accepted | Stage::Nominated)) {
            self.set_aside(id, world);
        }
        self.stop_reserving_for(id, world);
        let Waiter { pod, history, .. } = self.queue.remove(id)?;
        self.planner.forecast.waits.stop(withdrawn, world.now);
        Some((pod, history))
    }

    /// Takes a pod out of its cohort, or gives up its booking.
    pub fn set_aside(&mut self, id: PodId, world: &mut World) {
        self.queue.move_to(id, Place::Aside);
        world.handoff.release(id, &mut world.cluster, world.now);
    }

    /// A pod that lacks its volumes is no demand, so it stays aside until it has them.
    pub fn enqueue(&mut self, id: PodId, world: &mut World) {
        self.set_aside(id, world);
        let Some(key) = self.cohort_for(id, world) else { return };
        self.untold.extend(key.bookable.then_some(id));
        let lacks_volumes = self.enforces() && self.lacks_volumes(id, world);
        let is_refused = |node| world.handoff.record(id).is_some_and(|it| it.is_refused_on(node));
        if lacks_volumes || self.reservations.node_of(id).is_some_and(is_refused) {
            self.stop_reserving_for(id, world);
        }
        if !lacks_volumes {
            self.queue.move_to(id, Place::InCohort(key));
        }
    }

    /// Keeps room for the pod. The hand-off must then be told what comes next.
    pub fn book(&mut self, id: PodId, mut booking: Booking, world: &mut World) {
        booking.was_reserved |= self.reservations.node_of(id) == Some(booking.node);
        self.queue.move_to(id, Place::Booked);
        self.stop_reserving_for(id, world);
        let Some(Waiter { kind, groups, .. }) = self.queue.get(id) else { return };
        let (requests, groups) = (kind.requests.clone(), groups.clone());
        let tenant = Tenant { pod: id, requests, groups, transient: true };
        world.handoff.book(tenant, booking, &mut world.cluster);
    }

    /// Has kube-scheduler come for the pod's booking.
    ///
    /// Naming the node spares it a search. But it also hides the room from other pods, and voids
    /// this one's preferences, so it is done only where the node is likely to be accepted.
    pub fn wake(&self, id: PodId, world: &mut World) {
        let (Some(waiter), Some(ticket)) = (self.queue.get(id), world.handoff.get(id)) else {
            return;
        };
        let Some(Booking { node, exact, .. }) = ticket.booking else { return };
        let must_be_told = !ticket.is_in_line() || world.notices.shown(id).is_some();
        let nominate = must_be_told
            && (exact || (!waiter.pod.has_preferences && ticket.record.is_likely_on(node)));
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

    /// Keeps the room that kube-scheduler keeps, when it nominates a node of its own accord.
    fn follow_nomination(&mut self, id: PodId, world: &mut World) {
        let waiter = self.queue.get(id).filter(|_| world.leading && self.enforces());
        let Some(PodState::Waiting(progress)) = waiter.map(|it| &it.pod.state) else { return };
        let name = progress.nominated.as_ref().filter(|_| !progress.nominated_by_us).cloned();
        let node = name.as_ref().and_then(|name| world.cluster.id(name));
        if !world.handoff.set_nominee(id, node) {
            return;
        }
        match (node.zip(name), world.handoff.stage(id)) {
            (Some((node, name)), stage) => {
                self.book(id, Booking { nominated: true, ..Booking::on(node, world.now) }, world);
                world.handoff.follow(id, stage == Some(Stage::Accepted), world.now);
                world.notices.own_nomination(id, false);
                if stage != Some(Stage::Accepted) {
                    self.insist(id, Standing::Nominated { node: name }, world);
                }
            }
            (None, Some(Stage::Accepted)) => world.handoff.fail_binding(id, world.now),
            (None, Some(Stage::Nominated)) => self.enqueue(id, world),
            (None, _) => {}
        }
    }
}

/// What they are told.
impl Pool {
    pub fn take_untold(&mut self) -> Vec<PodId> {
        std::mem::take(&mut self.untold)
    }

    /// Tells a pod why it waits, unless it shows that already: every notice costs a write.
    pub fn tell(&self, id: PodId, standing: Standing, world: &mut World) {
        let clock = self.queue.get(id).and_then(|waiter| self.queue.clock(waiter));
        let shown = world.notices.shown(id).map(|it| (it.reason, it.deadline));
        if shown != Some((standing.reason(), clock.map(|clock| clock.deadline))) {
            self.insist(id, standing, world);
        }
    }

    /// Tells it whatever it shows, which wakes it.
    pub fn insist(&self, id: PodId, standing: Standing, world: &mut World) {
        self.post(id, standing, Nomination::Keep, world);
    }

    pub fn tell_placed(&self, id: PodId, node: NodeId, nominate: bool, world: &mut World) {
        let node = world.cluster.name(node).to_owned();
        let nomination = if nominate { Nomination::Set(node.clone()) } else { Nomination::Keep };
        self.post(id, Standing::Placed { node }, nomination, world);
    }

    /// Tells a pod that shows a hold that it is not held any more.
    pub fn let_go(&self, id: PodId, world: &mut World) {
        if let Some(waiter) = self.queue.get(id) {
            world.release(&waiter.pod, &waiter.history);
        }
    }

    fn post(&self, id: PodId, standing: Standing, nomination: Nomination, world: &mut World) {
        if let Some(waiter) = self.queue.get(id) {
            let notice = Notice::to(&waiter.pod, &self.policy().name, standing, world.now);
            world.notices.post(Notice { clock: self.queue.clock(waiter), nomination, ..notice });
        }
    }
}

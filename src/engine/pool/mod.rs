//! One policy at work: its waiting pods, and the method that judges them.
//!
//! Three paths lead to a booking. kube-scheduler asks about a pod ([`filter`]), or is about to
//! ([`lookahead`]), or something changes and the waiting pods are judged in order of rank
//! ([`turns`]). All use [`Pool::judge`], and move pods only through [`moves`].

mod drain;
mod drain_choice;
mod filter;
mod lookahead;
mod moves;
mod queue;
mod settle;
mod solve;
mod summary;
mod turns;
mod waiter;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use lookahead::Line;
use queue::{Pass, Queue};
use rustc_hash::FxHashMap;
pub use solve::{Job, Solved};
pub use summary::{Counters, Summary};
pub use waiter::History;
use waiter::{State, Waiter};

use super::{
    Cover, Kind, Memory, Method, Mode, Pod, PodId, PodState, Policy, Time, World,
    adaptive::{Adaptive, Question, best_fit},
    cluster::{NodeId, NodeSet, Revision},
    epoch::Epochs,
    forecast::Forecast,
    groups::groups_of,
    intern::Interner,
    scope::Scope,
    verdict::Judgement,
};

#[derive(Debug)]
pub(super) struct Pool {
    name: Arc<str>,
    /// Tells this pool's solves from those of an earlier version of the policy.
    generation: u64,
    scope: Scope,
    strategy: Strategy,
    forecast: Forecast,
    running_value: f64,
    kinds: Interner<Kind>,
    waiters: FxHashMap<PodId, Waiter>,
    queue: Queue,
    line: Line,
    unclaimed: BTreeSet<PodId>,
    booked: usize,
    /// Queued pods that may not have been told why.
    untold: Vec<PodId>,
    alarms: BTreeSet<(Time, PodId)>,
    drains: BTreeMap<NodeId, drain::Drain>,
    counters: Counters,
    arrivals: u64,
    seen: Seen,
}

#[derive(Debug)]
enum Strategy {
    Adaptive(Box<Adaptive>),
    Proven(Box<Epochs>),
}

/// How things stood when the queue was last settled.
#[derive(Debug, Default)]
#[expect(clippy::struct_excessive_bools, reason = "each is raised and cleared on its own")]
struct Seen {
    revision: Revision,
    groups_started: u64,
    contested: bool,
    /// Something happened that may free a pod which is held.
    stale: bool,
    /// A pod has joined the queue.
    joined: bool,
    drains_wanted: bool,
}

/// Whose pod it is, and how it may be judged.
#[derive(Clone, Copy)]
struct Case<'a> {
    kind: &'a Kind,
    pass: Pass,
    rank_all: bool,
}

impl Pool {
    pub fn new(policy: Arc<Policy>, generation: u64, world: &World) -> Self {
        let strategy = match policy.method {
            Method::Adaptive => Strategy::Adaptive(Box::default()),
            Method::Proven { algorithm, sampling } => {
                Strategy::Proven(Box::new(Epochs::new(algorithm, sampling, world.seed)))
            }
        };
        let name = policy.name.as_str().into();
        let mut scope = Scope::new(policy);
        scope.refresh(&world.cluster);
        Self {
            name,
            generation,
            scope,
            strategy,
            forecast: Forecast::default(),
            running_value: 0.0,
            kinds: Interner::default(),
            waiters: FxHashMap::default(),
            queue: Queue::default(),
            line: Line::default(),
            unclaimed: BTreeSet::new(),
            booked: 0,
            untold: Vec::new(),
            alarms: BTreeSet::new(),
            drains: BTreeMap::new(),
            counters: Counters::default(),
            arrivals: 0,
            seen: Seen::default(),
        }
    }

    pub fn policy(&self) -> &Arc<Policy> {
        &self.scope.policy
    }

    pub fn has(&self, id: PodId) -> bool {
        self.waiters.contains_key(&id)
    }

    pub fn pods(&self) -> impl Iterator<Item = (&Pod, &History)> {
        self.waiters.values().map(|waiter| (&waiter.pod, &waiter.history))
    }

    /// Takes in a waiting pod. `is_news` is false if it came before this pool or this process.
    pub fn admit(&mut self, pod: Pod, history: History, is_news: bool, world: &mut World) {
        let kind = self.kind_of(&pod, world);
        if is_news {
            self.forecast.arrive(kind.clone(), world.now);
            self.arrivals += 1;
        }
        let (id, groups) = (pod.id, groups_of(&pod, self.policy()));
        let had_verdict = history.told.is_some() || self.policy().max_hold.is_zero();
        let (state, pass) = (State::Idle, Pass::None);
        let waiter = Waiter {
            pod,
            history,
            kind: kind.clone(),
            groups,
            state,
            pass,
            confinement: None,
            alarm: None,
        };
        self.line.join(&waiter);
        self.waiters.insert(id, waiter);
        self.forecast.waits.start(world.now);
        if !world.leading {
            return self.rearm(id);
        }
        if !self.enforces() {
            self.let_go(id, world);
        }
        match &mut self.strategy {
            Strategy::Proven(epochs) if !had_verdict => {
                epochs.arrive(id, kind);
                self.enter_epoch(id, world);
            }
            _ => self.enqueue(id, world),
        }
    }

    /// Takes note of a change to a pod that is still waiting and still this policy's.
    pub fn update(&mut self, pod: Pod, world: &mut World) {
        let (id, kind, groups) =
            (pod.id, self.kind_of(&pod, world), groups_of(&pod, self.policy()));
        let Some(waiter) = self.waiters.get(&id) else { return };
        let redefined = kind != waiter.kind || groups != waiter.groups;
        let requeue = redefined && matches!(waiter.state, State::Queued(_) | State::Booked(_));
        if requeue {
            self.detach(id, world);
            self.stop_draining_for(id, world);
        }
        let Some(waiter) = self.waiters.get_mut(&id) else { return };
        let was_parked = waiter.history.parked;
        if let PodState::Waiting(progress) = &pod.state {
            waiter.history.parked |= progress.parked;
        }
        waiter.history.unwatched_since = None;
        (waiter.pod, waiter.kind, waiter.groups) = (pod, kind, groups);
        let newly_parked = waiter.history.parked && !was_parked;
        match &mut waiter.state {
            State::Booked(booking) if newly_parked && booking.lapses.is_none() => {
                booking.lapses = Some(world.now + moves::CLAIM_WITHIN);
            }
            State::Queued(_) if newly_parked => self.enqueue(id, world),
            _ if requeue => self.enqueue(id, world),
            _ => {}
        }
        self.rearm(id);
    }

    /// `withdrawn` says that it will never start, here or under another policy.
    pub fn remove(
        &mut self,
        id: PodId,
        withdrawn: bool,
        world: &mut World,
    ) -> Option<(Pod, History)> {
        self.detach(id, world);
        self.stop_draining_for(id, world);
        let waiter = self.waiters.remove(&id)?;
        self.line.leave(&waiter);
        self.forecast.waits.stop(withdrawn, world.now);
        if let Some(alarm) = waiter.alarm {
            self.alarms.remove(&(alarm, id));
        }
        Some((waiter.pod, waiter.history))
    }

    /// Tells a pod that shows a hold that it is not held any more.
    fn let_go(&mut self, id: PodId, world: &mut World) {
        if let Some(waiter) = self.waiters.get_mut(&id) {
            waiter.history.release(&waiter.pod, world);
        }
    }

    /// Turns a booking into a binding. If it is on the booked node, no room opens in between.
    pub fn confirm(&mut self, id: PodId, node: NodeId, world: &mut World) {
        let booked_there =
            |waiter: &&mut Waiter| waiter.booking().is_some_and(|it| it.node == node);
        if let Some(waiter) = self.waiters.get_mut(&id).filter(booked_there) {
            waiter.state = State::Idle;
            world.groups.leave(&waiter.groups);
            self.unclaimed.remove(&id);
            self.booked -= 1;
        }
    }

    /// Counts one of the policy's pods as running.
    pub fn cover(&mut self, pod: &Pod, node: NodeId, world: &mut World) -> Cover {
        self.refresh_scope(world);
        self.scope.learn_dimensions(&pod.requests, &world.cluster);
        let kind = self.policy().kind_of(pod);
        let value = kind.value.0 * self.scope.factor(&kind, node);
        let groups = groups_of(pod, self.policy());
        world.groups.join(&groups);
        self.forecast.runs.start(world.now);
        self.running_value += value;
        Cover { policy: self.name.clone(), value, groups }
    }

    pub fn uncover(&mut self, value: f64, ended: bool, world: &World) {
        self.forecast.runs.stop(ended, world.now);
        self.running_value =
            if self.forecast.runs.alive() == 0 { 0.0 } else { self.running_value - value };
    }

    /// Counts a pod in the forecast that was never seen waiting.
    pub fn count_arrival(&mut self, pod: &Pod, world: &World) {
        let kind = self.kind_of(pod, world);
        self.forecast.arrive(kind, world.now);
        self.arrivals += 1;
    }

    /// Takes over what an earlier version of the policy had learnt.
    pub fn inherit(&mut self, old: Self, world: &World) {
        let values = |it: &Policy| {
            (it.pricing.clone(), it.node_factors.clone(), it.pods.clone(), it.namespaces.clone())
        };
        let same_values = values(old.policy()) == values(self.policy());
        let dimensions = old.scope.dimensions.iter().map(|name| (name.as_str(), 1)).collect();
        self.scope.learn_dimensions(&dimensions, &world.cluster);
        (self.forecast, self.kinds, self.running_value) =
            (old.forecast, old.kinds, old.running_value);
        self.counters = old.counters;
        self.line.inherit(&old.line);
        if !same_values {
            self.forecast.forget_arrivals();
        }
        self.forecast.recent().for_each(|kind| self.scope.learn(kind, &world.cluster));
    }

    pub fn recall(&mut self, memory: &Memory, world: &World) {
        self.refresh_scope(world);
        self.forecast.recall(memory, world.now);
        memory.kinds.iter().for_each(|(kind, _)| self.scope.learn(kind, &world.cluster));
    }

    fn enforces(&self) -> bool {
        self.policy().mode == Mode::Enforce
    }

    fn kind_of(&mut self, pod: &Pod, world: &World) -> Arc<Kind> {
        self.refresh_scope(world);
        if self.scope.is_crowded() {
            let in_epochs = match &self.strategy {
                Strategy::Proven(epochs) => epochs.kinds().collect(),
                Strategy::Adaptive(_) => Vec::new(),
            };
            let kinds = self
                .waiters
                .values()
                .map(|it| &it.kind)
                .chain(self.forecast.recent())
                .chain(in_epochs);
            self.scope.retain_placements(&kinds.map(|kind| &*kind.placement).collect());
        }
        let kind = self.kinds.share(self.scope.policy.kind_of(pod));
        self.scope.learn(&kind, &world.cluster);
        kind
    }

    fn refresh_scope(&mut self, world: &World) {
        if self.scope.refresh(&world.cluster)
            && let Strategy::Adaptive(adaptive) = &mut self.strategy
        {
            adaptive.invalidate();
        }
    }

    /// Whether more pods are to come. If not, holding one would keep room for nobody.
    fn is_contested(&self, now: Time) -> bool {
        self.queue.unasked() > 0
            || self.forecast.outlook(self.policy().expected_arrivals, now).arrivals > 0.0
    }

    /// Judges a pod against `among`, or by default against all its options.
    fn judge(&mut self, case: Case, among: Option<&NodeSet>, world: &World) -> Judgement {
        let Case { kind, pass, rank_all } = case;
        let cluster = &world.cluster;
        let Some(need) = cluster.need(&kind.requests) else { return Judgement::NoRoom };
        let mut fitting: Vec<NodeId> = among
            .unwrap_or(self.scope.options(kind))
            .ones()
            .filter(|&node| need.fits(node))
            .collect();
        if fitting.is_empty() {
            return Judgement::NoRoom;
        }
        if pass < Pass::Sibling && !self.policy().max_hold.is_zero() {
            fitting.retain(|&node| cluster.is_open_to(node, kind));
        }
        if fitting.is_empty() {
            return Judgement::NodeReserved;
        }
        let may_hold = pass == Pass::None && self.is_contested(world.now);
        match &mut self.strategy {
            Strategy::Proven(epochs) => epochs.judge(kind, fitting, pass != Pass::None, cluster),
            Strategy::Adaptive(adaptive) => match adaptive.current_plan(cluster) {
                Some(plan) => {
                    let question =
                        Question { kind, need: &need, fitting: &fitting, may_hold, rank_all };
                    plan.judge(question, &self.scope, cluster)
                }
                None => best_fit(&need, &fitting),
            },
        }
    }
}

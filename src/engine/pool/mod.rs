//! One policy at work: its nodes, its queue, its teams, its forecast and its algorithm.

mod counters;
mod solve;

use std::{sync::Arc, time::Duration};

pub use counters::{Counters, EvictionTotals, WAIT_BOUNDS};
use rustc_hash::FxHashMap;
pub use solve::{Outcome, SolveRequest, SolveResult, Work};

use super::{
    adaptive::Adaptive,
    calendar::Setbacks,
    cluster::{Cluster, Run},
    forecast::{Forecast, Outlook},
    jobs::{Evictions, JobId, Queue},
    model::{Interner, Method, Mode, PodClass, Policy, Profile, Time},
    proven::Epochs,
    scope::Scope,
    teams::Teams,
    tuning::EMPTYING,
};

/// The bounds on the time that a node is given to empty.
const SHORTEST_EMPTYING: Duration = Duration::from_mins(1);
const LONGEST_EMPTYING: Duration = Duration::from_hours(6);

/// A pool's position in the order of precedence. It holds until a policy is added or removed.
pub type PoolId = usize;

#[derive(Debug)]
pub struct Pool {
    /// Tells this pool from every other, earlier versions of its policy included.
    pub generation: u64,
    pub scope: Scope,
    pub strategy: Strategy,
    pub forecast: Forecast,
    pub queue: Queue,
    /// Unset if the policy has no fair shares.
    pub teams: Option<Teams>,
    pub evictions: Evictions,
    pub setbacks: Setbacks,
    pub counters: Counters,
    /// What its running pods are worth per hour.
    pub running_value: f64,
    /// How many arrivals the forecast has counted.
    pub arrivals: u64,
    /// By namespace, until when its pods count as demand only once they are offered a node.
    pub doubted: FxHashMap<u64, Time>,
    /// The waiting jobs that may not have been told why they wait.
    pub untold: Vec<JobId>,
    /// How many groups had started, and whether more pods were expected, when last looked at.
    pub groups_started: u64,
    pub was_contested: bool,
    classes: Interner<PodClass>,
}

#[derive(Debug)]
pub enum Strategy {
    Adaptive(Box<Adaptive>),
    Proven(Box<Epochs>),
}

impl Pool {
    pub fn new(policy: Arc<Policy>, generation: u64, seed: u64, cluster: &Cluster) -> Self {
        let strategy = match policy.method {
            Method::Adaptive => Strategy::Adaptive(Box::default()),
            Method::Proven { algorithm, sampling } => {
                Strategy::Proven(Box::new(Epochs::new(algorithm, sampling, seed)))
            }
        };
        let (queue, mut scope) = (Queue::new(policy.max_hold), Scope::new(policy));
        scope.refresh(cluster);
        Self {
            generation,
            scope,
            strategy,
            queue,
            forecast: Forecast::default(),
            teams: None,
            evictions: Evictions::default(),
            setbacks: Setbacks::default(),
            counters: Counters::default(),
            running_value: 0.0,
            arrivals: 0,
            doubted: FxHashMap::default(),
            untold: Vec::new(),
            groups_started: 0,
            was_contested: false,
            classes: Interner::default(),
        }
    }

    /// Takes over what an earlier version of the policy had learnt and counted.
    pub fn inherit(&mut self, old: Self, cluster: &Cluster) {
        let values = |it: &Policy| {
            (it.pricing.clone(), it.node_factors.clone(), it.pods.clone(), it.namespaces.clone())
        };
        let dimensions = old.scope.dimensions.iter().map(|name| (name.as_str(), 1)).collect();
        self.scope.learn_dimensions(&dimensions, cluster);
        (self.forecast, self.classes, self.teams) = (old.forecast, old.classes, old.teams);
        (self.counters, self.running_value) = (old.counters, old.running_value);
        self.evictions = old.evictions;
        self.evictions.start_afresh();
        if values(&old.scope.policy) != values(&self.scope.policy) {
            self.forecast.forget_arrivals();
        }
        self.forecast.recent().for_each(|class| self.scope.learn(class, cluster));
    }

    pub fn policy(&self) -> &Arc<Policy> {
        &self.scope.policy
    }

    pub fn enforces(&self) -> bool {
        self.policy().mode == Mode::Enforce
    }

    pub fn adaptive(&self) -> Option<&Adaptive> {
        match &self.strategy {
            Strategy::Adaptive(adaptive) => Some(adaptive),
            Strategy::Proven(_) => None,
        }
    }

    pub fn epochs(&self) -> Option<&Epochs> {
        match &self.strategy {
            Strategy::Adaptive(_) => None,
            Strategy::Proven(epochs) => Some(epochs),
        }
    }

    pub fn outlook(&self, now: Time) -> Outlook {
        self.forecast.outlook(self.policy().expected_arrivals, now)
    }

    /// Whether more pods are to come. If not, holding one would keep capacity for nobody.
    pub fn is_contested(&self, now: Time) -> bool {
        self.queue.classes.unasked() > 0 || self.outlook(now).arrivals > 0.0
    }

    /// How long a node should take to empty.
    pub fn time_to_empty(&self) -> Duration {
        let mean_run_seconds = self.forecast.runs.mean().unwrap_or_default().as_secs_f64();
        Duration::from_secs((EMPTYING * mean_run_seconds) as u64)
            .clamp(SHORTEST_EMPTYING, LONGEST_EMPTYING)
    }

    /// The expected run of a pod with this profile.
    pub fn run_of(&self, profile: &Profile, started: Time, now: Time) -> Run {
        Run::new(started, self.forecast.guess(profile, now), profile.limit).after(profile.saved)
    }

    /// When a hold, an epoch, a flow of arrivals or a wait for victims next ends.
    pub fn next_timer(&self, now: Time) -> Option<Time> {
        let by_strategy = match &self.strategy {
            Strategy::Proven(epochs) => epochs.deadline(&self.scope),
            Strategy::Adaptive(_) if self.queue.classes.pods() == 0 => None,
            Strategy::Adaptive(_) => self.forecast.flow(now).map(|flow| flow.until),
        };
        [by_strategy, self.queue.next_timer(), self.evictions.next_timer()]
            .into_iter()
            .flatten()
            .min()
    }

    /// Catches up with edits to nodes.
    pub fn refresh(&mut self, cluster: &Cluster) {
        if !self.scope.refresh(cluster) {
            return;
        }
        if let Strategy::Adaptive(adaptive) = &mut self.strategy {
            adaptive.invalidate();
        }
        self.measure_for_teams(cluster);
    }

    pub fn measure_for_teams(&mut self, cluster: &Cluster) {
        if let Some(teams) = &mut self.teams {
            teams.set_capacity(|name| self.scope.capacity(name, cluster));
        }
    }

    /// Works out which nodes a pod class may use, and forgets that of classes no longer in use.
    pub fn learn(&mut self, class: PodClass, cluster: &Cluster) -> Arc<PodClass> {
        self.refresh(cluster);
        if self.scope.is_crowded() {
            let in_epochs = self.epochs().into_iter().flat_map(Epochs::classes);
            let in_use = self.queue.pod_classes().chain(self.forecast.recent()).chain(in_epochs);
            let in_use = in_use.map(|class| class.placement.clone()).collect();
            self.scope.retain_placements(&in_use);
        }
        let class = self.classes.share(class);
        self.scope.learn(&class, cluster);
        class
    }

    pub fn count_arrival(&mut self, class: Arc<PodClass>, now: Time) {
        self.forecast.arrive(class, now);
        self.arrivals += 1;
    }
}

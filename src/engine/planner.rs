//! How one policy judges: its nodes, its forecast, and the method that it follows.

use std::sync::Arc;

use super::{
    adaptive::{Adaptive, Question},
    cluster::{Cluster, NodeId},
    forecast::{Forecast, Memory, Outlook},
    judgement::Judgement,
    model::{Interner, Kind, Method, Pod, Policy, Time},
    proven::Epochs,
    scope::Scope,
};

#[derive(Debug)]
pub struct Planner {
    pub scope: Scope,
    pub strategy: Strategy,
    pub forecast: Forecast,
    kinds: Interner<Kind>,
    arrivals: u64,
}

#[derive(Debug)]
pub enum Strategy {
    Adaptive(Box<Adaptive>),
    Proven(Box<Epochs>),
}

/// How far a pod may be held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Holding {
    /// It has a pass, so only its node is chosen.
    Never,
    /// No more pods are to come, so room that it was kept from would be kept for nobody.
    Uncontested,
    Contested,
}

impl Planner {
    pub fn new(policy: Arc<Policy>, seed: u64, cluster: &Cluster) -> Self {
        let strategy = match policy.method {
            Method::Adaptive => Strategy::Adaptive(Box::default()),
            Method::Proven { algorithm, sampling } => {
                Strategy::Proven(Box::new(Epochs::new(algorithm, sampling, seed)))
            }
        };
        let mut scope = Scope::new(policy);
        scope.refresh(cluster);
        let (forecast, kinds) = Default::default();
        Self { scope, strategy, forecast, kinds, arrivals: 0 }
    }

    /// Takes over what an earlier version of the policy had learnt.
    pub fn inherit(&mut self, old: Self, cluster: &Cluster) {
        let values = |it: &Policy| {
            (it.pricing.clone(), it.node_factors.clone(), it.pods.clone(), it.namespaces.clone())
        };
        let dimensions = old.scope.dimensions.iter().map(|name| (name.as_str(), 1)).collect();
        self.scope.learn_dimensions(&dimensions, cluster);
        (self.forecast, self.kinds) = (old.forecast, old.kinds);
        if values(&old.scope.policy) != values(&self.scope.policy) {
            self.forecast.forget_arrivals();
        }
        self.forecast.recent().for_each(|kind| self.scope.learn(kind, cluster));
    }

    pub fn recall(&mut self, memory: &Memory, cluster: &Cluster, now: Time) {
        self.refresh(cluster);
        self.forecast.recall(memory, now);
        memory.kinds.iter().for_each(|(kind, _)| self.scope.learn(kind, cluster));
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

    /// Catches up with edits to nodes.
    pub fn refresh(&mut self, cluster: &Cluster) {
        if self.scope.refresh(cluster)
            && let Strategy::Adaptive(adaptive) = &mut self.strategy
        {
            adaptive.invalidate();
        }
    }

    /// The options of the `waiting` kinds are kept, while others may be forgotten.
    pub fn kind_of<'a>(
        &mut self,
        pod: &Pod,
        waiting: impl Iterator<Item = &'a Arc<Kind>>,
        cluster: &Cluster,
    ) -> Arc<Kind> {
        self.refresh(cluster);
        if self.scope.is_crowded() {
            let known =
                self.forecast.recent().chain(self.epochs().into_iter().flat_map(Epochs::kinds));
            let placement = |kind: &Arc<Kind>| kind.placement.clone();
            let in_use = waiting.map(placement).chain(known.map(placement)).collect();
            self.scope.retain_placements(&in_use);
        }
        let kind = self.kinds.share(self.scope.policy.kind_of(pod));
        self.scope.learn(&kind, cluster);
        kind
    }

    pub fn count_arrival(&mut self, kind: Arc<Kind>, now: Time) {
        self.forecast.arrive(kind, now);
        self.arrivals += 1;
    }

    pub fn arrivals(&self) -> u64 {
        self.arrivals
    }

    pub fn outlook(&self, now: Time) -> Outlook {
        self.forecast.outlook(self.scope.policy.expected_arrivals, now)
    }

    /// Judges a pod against nodes on which it fits, of which there must be some. Unless `rank_all`
    /// is set, only the best node need be returned.
    pub fn judge(
        &mut self,
        kind: &Kind,
        fitting: &[NodeId],
        holding: Holding,
        rank_all: bool,
        cluster: &Cluster,
    ) -> Judgement {
        match &mut self.strategy {
            Strategy::Proven(epochs) => {
                epochs.judge(kind, fitting.to_vec(), holding == Holding::Never, cluster)
            }
            Strategy::Adaptive(adaptive) => {
                let Some(need) = &cluster.need(&kind.requests) else { return Judgement::NoRoom };
                let may_hold = holding == Holding::Contested;
                let question = Question { kind, need, fitting, may_hold, rank_all };
                adaptive.judge(question, &self.scope, cluster)
            }
        }
    }
}

//! How one policy judges: its nodes, its forecast, and the method that it follows.

use std::sync::Arc;

use super::{
    adaptive::{Adaptive, PlacementQuery, Plan},
    cluster::{Candidate, Cluster, Need, NodeId, NodeSet, Run},
    evaluation::Evaluation,
    forecast::{Forecast, Outlook, SavedForecast},
    model::{Interner, Method, Outbid, PodClass, Policy, Profile, Time},
    penalty::NodePenalty,
    proven::Epochs,
    scope::Scope,
};

#[derive(Debug)]
pub struct Planner {
    pub scope: Scope,
    pub strategy: Strategy,
    pub forecast: Forecast,
    classes: Interner<PodClass>,
    arrivals: u64,
}

#[derive(Debug)]
pub enum Strategy {
    Adaptive(Box<Adaptive>),
    Proven(Box<Epochs>),
}

/// A pod, and how it may be judged.
#[derive(Debug, Clone, Copy)]
pub struct Case<'a> {
    pub pod: Candidate<'a>,
    pub holding: MayHold,
    /// If not, only the best node need be returned.
    pub rank_all: bool,
}

/// How far a pod may be held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MayHold {
    /// It has a pass, so only its node is chosen.
    Never,
    /// Room that it was kept from would be kept for nobody, or for no gain.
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
        let (forecast, classes) = Default::default();
        Self { scope, strategy, forecast, classes, arrivals: 0 }
    }

    /// Takes over what an earlier version of the policy had learnt.
    pub fn inherit(&mut self, old: Self, cluster: &Cluster) {
        let values = |it: &Policy| {
            (it.pricing.clone(), it.node_factors.clone(), it.pods.clone(), it.namespaces.clone())
        };
        let dimensions = old.scope.dimensions.iter().map(|name| (name.as_str(), 1)).collect();
        self.scope.learn_dimensions(&dimensions, cluster);
        (self.forecast, self.classes) = (old.forecast, old.classes);
        if values(&old.scope.policy) != values(&self.scope.policy) {
            self.forecast.forget_arrivals();
        }
        self.forecast.recent().for_each(|class| self.scope.learn(class, cluster));
    }

    pub fn recall(&mut self, memory: &SavedForecast, cluster: &Cluster, now: Time) {
        self.refresh(cluster);
        self.forecast.recall(memory, now);
        memory.classes.iter().for_each(|(class, _)| self.scope.learn(class, cluster));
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

    /// Works out the options of a kind. Those of the `waiting` kinds are kept, while others may be forgotten.
    pub fn learn<'a>(
        &mut self,
        class: PodClass,
        waiting: impl Iterator<Item = &'a Arc<PodClass>>,
        cluster: &Cluster,
    ) -> Arc<PodClass> {
        self.refresh(cluster);
        if self.scope.is_crowded() {
            let known =
                self.forecast.recent().chain(self.epochs().into_iter().flat_map(Epochs::classes));
            let placement = |class: &Arc<PodClass>| class.placement.clone();
            let in_use = waiting.map(placement).chain(known.map(placement)).collect();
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

    pub fn arrivals(&self) -> u64 {
        self.arrivals
    }

    pub fn outlook(&self, now: Time) -> Outlook {
        self.forecast.outlook(self.scope.policy.expected_arrivals, now)
    }

    /// Those in demand, as of Adaptive's plan, rising.
    pub fn priorities(&self) -> &[i32] {
        self.adaptive().and_then(Adaptive::plan).map_or(&[], Plan::priorities)
    }

    /// Among equals who will all start soon enough, a hold only moves waiting from one to another.
    /// So it pays only in a burst, where jobs are seen to give up, or where priorities differ, since
    /// a node that is broken up may then have to be reserved at once.
    /// Under fair shares only the last counts, or a team could buy room by the value of its pods.
    pub fn holding_pays(&self, now: Time) -> bool {
        let is_scarce = || !self.outlook(now).has_turnover() || self.forecast.do_jobs_give_up(now);
        self.priorities().len() > 1 || (self.scope.policy.fair_share.is_none() && is_scarce())
    }

    pub fn run_of(&self, profile: &Profile, started: Time, now: Time) -> Run {
        Run::new(started, self.forecast.guess(profile, now), profile.limit)
    }

    /// Judges a pod against `among`, or by default against all its options.
    pub fn judge(&mut self, case: Case, among: Option<&NodeSet>, cluster: &Cluster) -> Evaluation {
        let Some(need) = cluster.need(&case.pod.class.requests) else { return Evaluation::NoRoom };
        let nodes = among.unwrap_or(self.scope.options(case.pod.class));
        let mut fitting: Vec<NodeId> = nodes.ones().filter(|&node| need.fits(node)).collect();
        if fitting.is_empty() {
            return Evaluation::NoRoom;
        }
        if !self.scope.policy.max_hold.is_zero() {
            fitting.retain(|&node| cluster.admits(node, &case.pod));
        }
        if fitting.is_empty() {
            return Evaluation::NodeReserved;
        }
        // Among ranked nodes, kube-scheduler weighs soft taints itself.
        if !case.rank_all
            && let Some(preferred) =
                NodePenalty::of(case.pod.class, &self.scope.policy, cluster).preferred(&fitting)
            && let admitted @ Evaluation::Admit { .. } = self.weigh(case, &need, preferred, cluster)
        {
            return admitted;
        }
        self.weigh(case, &need, fitting, cluster)
    }

    /// Of nodes on which a member of a gang fits, those that it may have, best first.
    pub fn rank(
        &mut self,
        member: Candidate,
        fitting: Vec<NodeId>,
        holding: MayHold,
        cluster: &Cluster,
    ) -> Vec<NodeId> {
        // Adaptive holds a gang as a whole, once its nodes are chosen.
        let holding = if self.adaptive().is_some() { MayHold::Never } else { holding };
        let (class, case) = (member.class, Case { pod: member, holding, rank_all: true });
        let need = cluster.need(&class.requests).filter(|_| !fitting.is_empty());
        let Some(Evaluation::Admit { mut nodes }) =
            need.map(|it| self.weigh(case, &it, fitting, cluster))
        else {
            return Vec::new();
        };
        let penalty = NodePenalty::of(class, &self.scope.policy, cluster);
        nodes.sort_by_key(|&(node, _)| penalty.to(node));
        nodes.into_iter().map(|(node, _)| node).collect()
    }

    /// Whether a gang whose members, by kind, would start on these nodes is to be held.
    pub fn appraise(
        &self,
        assignment: &[(&PodClass, &[NodeId])],
        gang: Candidate,
        holding: MayHold,
        cluster: &Cluster,
    ) -> Option<Outbid> {
        let adaptive = self.adaptive().filter(|_| holding == MayHold::Contested)?;
        adaptive.appraise(assignment, self.run_time(gang), &self.scope, cluster, gang.now)
    }

    /// Until a pod has ended, nothing says that any will.
    fn run_time(&self, job: Candidate) -> Option<f64> {
        (self.forecast.runs.ended() > 0).then_some(job.seconds)
    }

    fn weigh(
        &mut self,
        case: Case,
        need: &Need,
        fitting: Vec<NodeId>,
        cluster: &Cluster,
    ) -> Evaluation {
        let Case { pod: Candidate { class, now, .. }, holding, rank_all } = case;
        let seconds = self.run_time(case.pod);
        match &mut self.strategy {
            Strategy::Proven(epochs) => {
                epochs.judge(class, fitting, holding == MayHold::Never, cluster)
            }
            Strategy::Adaptive(adaptive) => {
                let may_hold = holding == MayHold::Contested;
                let query = PlacementQuery {
                    class,
                    need,
                    fitting: &fitting,
                    now,
                    seconds,
                    may_hold,
                    rank_all,
                };
                adaptive.judge(query, &self.scope, cluster)
            }
        }
    }
}

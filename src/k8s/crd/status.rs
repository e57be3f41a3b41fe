//! What Stowage reports on a policy. It is bounded in size and names no pod.

use std::fmt;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    AlgorithmName, ModeName,
    conditions::{self, Claim},
    eviction::EvictionStatus,
    forecast::ForecastStatus,
    limits::{count, rounded, to_the_second},
    run_times::RunTimeStatus,
    teams::FairShareStatus,
};
use crate::{
    engine::{
        AvoidedNode, Engine, Event, GangSummary, Mode, RoomSummary, Saved, Summary, quantity,
    },
    packing::Phase,
};

const NODES_NAMED: usize = 20;
/// The state of the pool, as the leading replica last saw it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PlacementPolicyStatus {
    /// The generation of the spec that this describes.
    pub observed_generation: Option<i64>,
    /// `Ready` says whether the policy is in use. `PodsPlaceable` says whether each waiting pod
    /// could run on some node of the pool. `PremisesHold` says whether a proven algorithm's
    /// guarantee applies. `EvictionAllowed` says whether Stowage may evict as the policy asks.
    /// `GuaranteesHold` says whether each team can get what it is guaranteed. `NamesMatch` is
    /// there, and false, while a team or a model that the policy names matches nothing.
    /// `QueueWithinLimit` is there, and false, while so many pods wait that scheduling slows down.
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Option<Vec<Condition>>,
    /// The algorithm in use.
    pub algorithm: Option<AlgorithmName>,
    /// The mode in use.
    pub mode: Option<ModeName>,
    /// For Adaptive, Contended when more is expected than fits, else Open. Pods may lack room in
    /// either. For the others, Idle between epochs, then Sampling, Matching and Packing.
    pub phase: Option<PolicyPhase>,
    /// Nodes in the pool.
    pub nodes: Option<i64>,
    /// The policy's pods that are bound to a node.
    pub running: Option<i64>,
    /// What those pods are worth per hour.
    pub running_value: Option<f64>,
    /// The policy's pods that are not bound yet, for any reason.
    pub waiting: Option<i64>,
    /// Those of the waiting pods that Stowage holds by choice.
    pub held: Option<i64>,
    /// Those of the waiting pods that could run on no node of the pool, even if it were empty.
    pub unplaceable: Option<i64>,
    /// Nodes that are reserved for waiting pods.
    pub draining: Option<i64>,
    /// The names of the first 20 of those nodes.
    pub draining_nodes: Option<Vec<String>>,
    /// Nodes that are sent no pods, because pods fail there.
    pub avoided: Option<i64>,
    /// The first 20 of those nodes.
    pub avoided_nodes: Option<Vec<AvoidedNodeStatus>>,
    /// The members of started gangs that were lost or are yet to be made, while room is kept for any.
    pub kept: Option<KeptStatus>,
    /// The policy's gangs, while it has any.
    pub gangs: Option<GangsStatus>,
    /// The pool's room in each dimension, counting the pods of every scheduler.
    pub room: Option<Vec<RoomStatus>>,
    /// The same for each accelerator on each model, if the nodes name theirs.
    pub room_by_model: Option<Vec<RoomStatus>>,
    /// The teams, if the policy has fair shares.
    pub fair_share: Option<FairShareStatus>,
    /// If the policy evicts, what that has cost. In Observe, what it would have cost since the leader
    /// started.
    pub eviction: Option<EvictionStatus>,
    /// In Observe, what Enforce would have done since the leader started.
    pub observed: Option<ObservedStatus>,
    /// The current epoch of a proven algorithm.
    pub epoch: Option<EpochStatus>,
    /// Adaptive's forecast, from which it carries on after a restart.
    pub forecast: Option<ForecastStatus>,
    /// What has been learnt of how long jobs run, for the classes in which one finished last.
    pub run_times: Option<Vec<RunTimeStatus>>,
    /// What has been learnt from earlier expected starts, so that a restart does not lose it.
    pub calibration: Option<Vec<f64>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum PolicyPhase {
    Open,
    Contended,
    Idle,
    Sampling,
    Matching,
    Packing,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct GangsStatus {
    /// Gangs that lack members, or a usable size.
    pub incomplete: i64,
    /// The other gangs that have not started.
    pub waiting: i64,
    /// Gangs of which a member runs.
    pub running: i64,
    /// Those of the running gangs that have lacked a member for some time.
    pub below_size: i64,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RoomStatus {
    /// The name of the resource.
    pub resource: String,
    /// The model, if only the nodes of one are counted.
    pub model: Option<String>,
    /// The quantity that the nodes have.
    pub allocatable: String,
    /// The quantity that no pod requests, and that is not kept.
    pub free: String,
    /// The quantity that is kept for members of gangs that do not exist, if there is any.
    pub kept: Option<String>,
    /// Free devices that a typical pod cannot use, as their node lacks CPU or memory.
    pub stranded: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[expect(clippy::struct_field_names, reason = "they are read on their own, as YAML")]
pub struct ObservedStatus {
    /// Pods that would have been placed at once.
    pub would_place: i64,
    /// Pods that would have been held.
    pub would_hold: i64,
    /// What the pods that would have been held are worth per hour.
    pub would_hold_value: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct AvoidedNodeStatus {
    /// The name of the node.
    pub name: String,
    /// What happens to pods there.
    pub cause: String,
    /// When it is tried again with one pod.
    pub retry_at: Time,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct KeptStatus {
    /// How many such pods have room kept for them.
    pub pods: i64,
    /// When the last of that room is given up, if they have not come.
    pub until: Time,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct EpochStatus {
    /// Counted from when the policy was last edited or the leader started.
    pub number: i64,
    /// Pods judged so far.
    pub round: i64,
    /// The round with which the epoch ends.
    pub expected_arrivals: i64,
    /// The share of rounds that only observe.
    pub q1: f64,
    /// The share of rounds before the LP takes over.
    pub q2: f64,
    /// The competitive ratio that q1 and q2 prove, if they prove one.
    pub ratio: Option<f64>,
}

impl PlacementPolicyStatus {
    /// For a policy in use. Conditions that did not change keep their times from `previous`.
    pub fn of(summary: &Summary, generation: Option<i64>, previous: &Self, now: Timestamp) -> Self {
        let policy = &summary.policy;
        let claims = conditions::of(summary);
        let counters = summary.counters;
        Self {
            observed_generation: generation,
            conditions: Some(claims.map(|it| previous.next(it, generation, now)).collect()),
            algorithm: Some(policy.method.into()),
            mode: Some(policy.mode.into()),
            phase: Some(PolicyPhase::of(summary)),
            nodes: Some(count(summary.nodes)),
            running: Some(count(summary.running)),
            running_value: Some(rounded(summary.running_value)),
            waiting: Some(count(summary.waiting)),
            held: Some(count(summary.held)),
            unplaceable: Some(count(summary.unplaceable)),
            draining: Some(count(summary.draining.len())),
            draining_nodes: Some(summary.draining.iter().take(NODES_NAMED).cloned().collect()),
            avoided: (!summary.avoided.is_empty()).then(|| count(summary.avoided.len())),
            avoided_nodes: (!summary.avoided.is_empty()).then(|| {
                summary.avoided.iter().take(NODES_NAMED).map(AvoidedNodeStatus::from).collect()
            }),
            kept: summary
                .kept
                .map(|(pods, until)| KeptStatus { pods: count(pods), until: to_the_second(until) }),
            gangs: Some(summary.gangs).filter(|it| *it != GangSummary::default()).map(|it| {
                GangsStatus {
                    incomplete: count(it.incomplete),
                    waiting: count(it.waiting),
                    running: count(it.running),
                    below_size: count(it.below_size),
                }
            }),
            room: Some(summary.room.iter().map(RoomStatus::from).collect()),
            room_by_model: (!summary.room_by_model.is_empty())
                .then(|| summary.room_by_model.iter().map(RoomStatus::from).collect()),
            fair_share: (policy.fair_share.as_ref())
                .map(|_| FairShareStatus::of(&summary.teams, previous.fair_share.as_ref(), now)),
            eviction: policy.stops_runs().then(|| EvictionStatus::of(summary)),
            observed: (policy.mode == Mode::Observe).then(|| ObservedStatus {
                would_place: count(counters.would_place),
                would_hold: count(counters.would_hold),
                would_hold_value: rounded(counters.would_hold_value),
            }),
            epoch: summary.epoch.as_ref().map(|epoch| EpochStatus {
                number: count(epoch.round.epoch),
                round: count(epoch.round.round),
                expected_arrivals: count(epoch.round.of),
                q1: rounded(epoch.sampling.q1()),
                q2: rounded(epoch.sampling.q2()),
                ratio: epoch.ratio.map(|ratio| (ratio * 100.0).round() / 100.0),
            }),
            calibration: summary
                .calibration
                .as_ref()
                .map(|it| it.iter().copied().map(rounded).collect()),
            forecast: summary.memory.as_ref().map(ForecastStatus::from),
            run_times: (!summary.run_times.is_empty())
                .then(|| summary.run_times.iter().map(RunTimeStatus::from).collect()),
        }
    }

    /// For a policy that is being ignored.
    pub fn unusable(
        cause: impl fmt::Display,
        generation: Option<i64>,
        previous: &Self,
        now: Timestamp,
    ) -> Self {
        let claim = ("Ready", false, "Unusable", format!("The policy is ignored: {cause}"));
        Self {
            observed_generation: generation,
            conditions: Some(vec![previous.next(claim, generation, now)]),
            ..Self::default()
        }
    }

    pub fn condition(&self, name: &str) -> Option<&Condition> {
        self.conditions.iter().flatten().find(|condition| condition.type_ == name)
    }

    fn next(&self, claim: Claim, generation: Option<i64>, now: Timestamp) -> Condition {
        conditions::to_condition(claim, self.conditions.as_deref(), generation, now)
    }

    /// Gives an engine that is new to the policy what an earlier process has stored here.
    pub fn restore(&self, policy: &str, generation: Option<i64>, engine: &mut Engine) {
        let mut recall = |saved: Saved| engine.apply(Event::Saved(policy, saved));
        // A forecast holds values, which an edit may have changed.
        if let Some(forecast) =
            self.forecast.as_ref().filter(|_| self.observed_generation == generation)
        {
            recall(Saved::Forecast(&forecast.to_memory()));
        }
        let stats: Vec<_> =
            self.run_times.iter().flatten().filter_map(RunTimeStatus::to_lesson).collect();
        recall(Saved::RunTimes(&stats));
        recall(Saved::Calibration(self.calibration.as_deref().unwrap_or_default()));
        if let Some(shares) = &self.fair_share {
            recall(Saved::Usage(
                &shares.uses(),
                crate::engine::Time(shares.as_of.0.as_millisecond()),
            ));
        }
        if let Some(eviction) = &self.eviction {
            recall(Saved::EvictedJobs(&eviction.counts()));
        }
    }
}

impl From<&RoomSummary> for RoomStatus {
    fn from(
        RoomSummary { resource, model, allocatable, free, kept, stranded, .. }: &RoomSummary,
    ) -> Self {
        Self {
            resource: resource.clone(),
            model: model.clone(),
            allocatable: quantity(resource, *allocatable),
            free: quantity(resource, *free),
            kept: (*kept > 0).then(|| quantity(resource, *kept)),
            stranded: quantity(resource, *stranded),
        }
    }
}

impl From<&AvoidedNode> for AvoidedNodeStatus {
    fn from(node: &AvoidedNode) -> Self {
        let cause = match &node.rejection {
            Some(reason) => format!("its kubelet rejects pods with {reason}"),
            None => "the pods of several owners fail there at once, but run elsewhere".into(),
        };
        Self { name: node.name.clone(), cause, retry_at: to_the_second(node.retry_at) }
    }
}

impl PolicyPhase {
    fn of(summary: &Summary) -> Self {
        match summary.epoch.as_ref().map(|epoch| epoch.phase) {
            None if summary.contended => Self::Contended,
            None => Self::Open,
            Some(None) => Self::Idle,
            Some(Some(Phase::Sampling)) => Self::Sampling,
            Some(Some(Phase::Matching)) => Self::Matching,
            Some(Some(Phase::Packing)) => Self::Packing,
        }
    }
}

//! A policy's state in a few numbers, for its status and metrics.

use std::{collections::BTreeSet, sync::Arc};

use super::teams::{self, TeamSummary};

use crate::engine::{
    adaptive::Adaptive,
    cluster::{Appetite, NodeId},
    forecast::{RunTimeStats, SavedForecast},
    jobs::{Fit, Gang, GangState, PendingPod, Placeholder},
    model::{AvoidedNode, EvictionCount, Policy, Reason, ResourceName, Time, is_extended},
    pool::Counters,
    proven::EpochSummary,
    teams::Teams,
    view::PoolView,
};

const CLASSES_REMEMBERED: usize = 24;
const RUN_TIMES_REMEMBERED: usize = 96;
const EVICTED_JOBS_REMEMBERED: usize = 256;
/// The most pairs of an accelerator and a model that are listed.
const MODELS_LISTED: usize = 64;

#[derive(Debug, Clone)]
pub struct Summary {
    pub policy: Arc<Policy>,
    pub nodes: usize,
    pub room: Vec<RoomSummary>,
    /// The same for each accelerator on each model, where nodes name theirs.
    pub room_by_model: Vec<RoomSummary>,
    pub running: usize,
    pub running_value: f64,
    pub waiting: usize,
    /// The waiting pods that are behind Stowage's scheduling gate.
    pub gated: usize,
    pub held: usize,
    pub oldest_hold: Option<Time>,
    /// Since when the oldest pod waits of those that lack only their turn.
    pub oldest_wait: Option<Time>,
    /// Pods that fit and are past their deadline. There should be none.
    pub overdue: usize,
    /// Pods that cannot run on any of the nodes, however empty.
    pub unplaceable: usize,
    pub draining: Vec<String>,
    pub avoided: Vec<AvoidedNode>,
    /// How many pods that do not exist have placeholders, and when the last of that ends.
    pub kept: Option<(usize, Time)>,
    pub gangs: GangSummary,
    pub epoch: Option<EpochSummary>,
    /// Whether Adaptive's plan has more demand than capacity.
    pub contended: bool,
    pub memory: Option<SavedForecast>,
    pub run_times: Vec<(u64, RunTimeStats)>,
    /// What has been learnt from earlier expected starts, if anything has.
    pub calibration: Option<Vec<f64>>,
    /// The teams that use the pool, have used it or wait for it, in the order of their turns.
    pub teams: Vec<TeamSummary>,
    /// The resources of which more is guaranteed than the pool has, each with those two amounts.
    pub overpromised: Vec<(ResourceName, u64, u64)>,
    /// The teams that the policy names and that have no namespace, and the resources that no node
    /// has.
    pub unknown_teams: Vec<String>,
    pub unknown_resources: Vec<ResourceName>,
    /// Whether Stowage has the right to evict.
    pub may_evict: bool,
    pub evicted_jobs: Vec<EvictionCount>,
    pub counters: Counters,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct GangSummary {
    /// The gangs that lack members, or a usable size.
    pub incomplete: usize,
    /// The others that have not started.
    pub waiting: usize,
    pub running: usize,
    /// The running gangs that have lacked a member for too long.
    pub below_size: usize,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RoomSummary {
    pub resource: String,
    pub model: Option<String>,
    pub allocatable: u64,
    pub free: u64,
    /// What is kept for members of gangs that do not exist. It is not free.
    pub kept: u64,
    pub stranded: u64,
    /// What is free on the nodes that are reserved for a job, or by a window that has begun.
    pub reserved: u64,
}

impl Summary {
    pub(in crate::engine) fn of(view: &PoolView) -> Self {
        let PoolView { pool, queue, .. } = *view;
        let is_held = |pending: &&PendingPod| {
            let reason = view.statuses.reason(pending.pod.id);
            matches!(
                reason,
                Some(Reason::Sampled | Reason::Refused | Reason::Outbid | Reason::Withheld)
            )
        };
        let is_overdue = |pending: &&PendingPod| {
            let id = pending.pod.id;
            queue.clock(pending).is_some_and(|clock| clock.deadline < view.now)
                && (queue.is_in_epoch(id) || queue.fit_of(id) == Some(Fit::Held))
        };
        let is_unplaceable = |pending: &&PendingPod| {
            let reason = view.statuses.reason(pending.pod.id);
            matches!(reason, Some(Reason::NoUsableNode | Reason::TooLarge | Reason::GangTooLarge))
        };
        let lacks_its_turn = |pending: &&PendingPod| {
            view.statuses.reason(pending.pod.id).is_some_and(Reason::waits_for_its_turn)
        };
        let held = || queue.pods().filter(is_held);
        let is_short = pool.adaptive().is_some_and(Adaptive::is_short);
        let kept = view.gangs.placeholders().map(|(.., placeholder)| placeholder);
        let kept: Vec<&Placeholder> =
            kept.filter(|placeholder| view.scope.nodes[placeholder.node]).collect();
        let room = |resource: &String| RoomSummary::of(resource, None, &kept, view);
        let on_model = |(resource, model)| RoomSummary::of(resource, Some(model), &kept, view);
        let failing =
            view.health.records().map(|(node, _)| node).filter(|&node| view.scope.nodes[node]);
        let reserved =
            view.reservations().flat_map(|it| it.node_ids()).collect::<BTreeSet<_>>().into_iter();

        Self {
            policy: pool.policy().clone(),
            nodes: view.scope.nodes.count_ones(..),
            room: view.scope.dimensions.iter().map(room).collect(),
            room_by_model: models(view).into_iter().take(MODELS_LISTED).map(on_model).collect(),
            running: view.forecast.runs.alive(),
            running_value: pool.running_value.max(0.0),
            waiting: queue.pods().len(),
            gated: queue.pods().filter(|it| view.handoff.is_gated(it.pod.id)).count(),
            held: held().count(),
            oldest_hold: held().filter_map(|pending| pending.history.held_since).min(),
            oldest_wait: queue.pods().filter(lacks_its_turn).map(|it| it.history.first_seen).min(),
            overdue: queue.pods().filter(is_overdue).count(),
            unplaceable: queue.pods().filter(is_unplaceable).count(),
            draining: reserved.map(|node| view.cluster.name(node).to_owned()).collect(),
            avoided: failing.filter_map(|node| view.health.avoided(node, view.cluster)).collect(),
            kept: kept
                .iter()
                .map(|placeholder| placeholder.until)
                .max()
                .map(|until| (kept.len(), until)),
            gangs: GangSummary::of(view.gangs.of_policy(&view.policy.name).map(|(_, gang)| gang)),
            epoch: pool.epochs().map(|epochs| epochs.summary(view.scope)),
            contended: is_short && pool.is_contested(view.now),
            memory: view.forecast.memory(CLASSES_REMEMBERED, view.now),
            calibration: view.forecast.starts.saved(),
            run_times: view.forecast.run_times.all_stats(RUN_TIMES_REMEMBERED),
            teams: TeamSummary::all(view),
            overpromised: teams::overpromised(view),
            unknown_teams: pool.teams.iter().flat_map(Teams::without_namespaces).cloned().collect(),
            unknown_resources: teams::unknown_resources(view),
            may_evict: view.may_evict,
            evicted_jobs: pool.evictions.records.counts(EVICTED_JOBS_REMEMBERED, view.now),
            counters: pool.counters,
        }
    }
}

/// Each accelerator with each model of the nodes that have it.
fn models<'a>(view: &PoolView<'a>) -> BTreeSet<(&'a str, &'a str)> {
    let accelerators =
        view.cluster.columns().filter(|(name, _)| view.policy.pricing.is_accelerator(name));
    let pairs = accelerators.flat_map(|(name, column)| {
        let nodes = view.scope.nodes.ones().filter(|&node| column.capacity[node] > 0);
        nodes.filter_map(move |node| Some((name, view.model_of(node)?)))
    });
    pairs.collect()
}

impl GangSummary {
    fn of<'a>(gangs: impl Iterator<Item = &'a Gang>) -> Self {
        let mut summary = Self::default();
        for gang in gangs {
            match gang.state {
                _ if !gang.running.is_empty() => summary.running += 1,
                GangState::Gathering | GangState::Faulty(_) => summary.incomplete += 1,
                _ => summary.waiting += 1,
            }
            summary.below_size += usize::from(gang.shortage.is_some_and(|it| it.is_lasting));
        }
        summary
    }
}

impl RoomSummary {
    fn of(resource: &str, model: Option<&str>, kept: &[&Placeholder], view: &PoolView) -> Self {
        let cluster = view.cluster;
        let counts = |&node: &NodeId| model.is_none() || view.model_of(node) == model;
        let recent = view.forecast.recent().take(256).map(|class| &*class.requests);
        let appetite = is_extended(resource).then(|| Appetite::of(resource, recent));
        let kept = kept
            .iter()
            .filter(|it| counts(&it.node))
            .map(|it| it.requests.get(resource))
            .fold(0, u64::saturating_add);
        let mut room = Self {
            resource: resource.into(),
            model: model.map(Into::into),
            allocatable: 0,
            free: 0,
            kept,
            stranded: 0,
            reserved: 0,
        };
        let Some(column) = cluster.column(resource) else { return room };
        for node in view.scope.nodes.ones().filter(counts) {
            let free = |name: &str| cluster.column(name).map_or(0, |column| column.free(node));
            let capacity =
                |name: &str| cluster.column(name).map_or(0, |column| column.capacity[node]);
            room.allocatable = room.allocatable.saturating_add(column.capacity[node]);
            room.free = room.free.saturating_add(column.free(node));
            if view.is_set_aside(node) {
                room.reserved = room.reserved.saturating_add(column.free(node));
            }
            room.stranded = room
                .stranded
                .saturating_add(appetite.as_ref().map_or(0, |it| it.stranded(capacity, free)));
        }
        room
    }
}

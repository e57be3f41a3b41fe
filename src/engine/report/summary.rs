//! A policy's state in a few numbers, for its status and metrics.

use std::{collections::BTreeSet, sync::Arc};

use rustc_hash::FxHashMap;

use crate::engine::{
    adaptive::Adaptive,
    cluster::Appetite,
    forecast::{RunTimeStats, SavedForecast},
    jobs::{Fit, Gang, GangState, PendingPod, Placeholder},
    model::{AvoidedNode, EvictionCount, Policy, Reason, TeamId, Time, is_extended},
    pool::{Counters, Pool},
    proven::EpochSummary,
    view::PoolView,
};

const CLASSES_REMEMBERED: usize = 24;
const RUN_TIMES_REMEMBERED: usize = 96;
const EVICTED_JOBS_REMEMBERED: usize = 256;
const TEAMS_LISTED: usize = 256;
const PRIORITIES_LISTED: usize = 8;

#[derive(Debug, Clone)]
pub struct Summary {
    pub policy: Arc<Policy>,
    pub nodes: usize,
    pub room: Vec<RoomSummary>,
    pub running: usize,
    pub running_value: f64,
    pub waiting: usize,
    /// The waiting pods that are behind Stowage's scheduling gate.
    pub gated: usize,
    pub held: usize,
    pub oldest_hold: Option<Time>,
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
    /// The teams that use the pool, have used it or wait for it, in the order of their turns.
    pub teams: Vec<TeamSummary>,
    /// Whether Stowage has the right to evict.
    pub may_evict: bool,
    pub evicted_jobs: Vec<EvictionCount>,
    pub counters: Counters,
}

#[derive(Debug, Clone, PartialEq)]
pub struct TeamSummary {
    pub name: String,
    pub weight: f64,
    /// The priced requests that it holds, and their fading mean.
    pub held: f64,
    pub used: f64,
    pub waiting_jobs: usize,
    /// The highest priorities at which it waits.
    pub priorities: Vec<i32>,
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
    pub allocatable: u64,
    pub free: u64,
    /// What is kept for members of gangs that do not exist. It is not free.
    pub kept: u64,
    pub stranded: u64,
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
        let held = || queue.pods().filter(is_held);
        let is_short = pool.adaptive().is_some_and(Adaptive::is_short);
        let kept = view.gangs.placeholders().map(|(.., placeholder)| placeholder);
        let kept: Vec<&Placeholder> =
            kept.filter(|placeholder| view.scope.nodes[placeholder.node]).collect();
        let room = |resource: &String| RoomSummary::of(resource, &kept, view);
        let failing =
            view.health.records().map(|(node, _)| node).filter(|&node| view.scope.nodes[node]);
        let reserved =
            view.reservations().flat_map(|it| it.node_ids()).collect::<BTreeSet<_>>().into_iter();

        Self {
            policy: pool.policy().clone(),
            nodes: view.scope.nodes.count_ones(..),
            room: view.scope.dimensions.iter().map(room).collect(),
            running: view.forecast.runs.alive(),
            running_value: pool.running_value.max(0.0),
            waiting: queue.pods().len(),
            gated: queue.pods().filter(|it| view.handoff.is_gated(it.pod.id)).count(),
            held: held().count(),
            oldest_hold: held().filter_map(|pending| pending.history.held_since).min(),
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
            run_times: view.forecast.run_times.all_stats(RUN_TIMES_REMEMBERED),
            teams: TeamSummary::all(pool, view.now),
            may_evict: view.may_evict,
            evicted_jobs: pool.evictions.records.counts(EVICTED_JOBS_REMEMBERED, view.now),
            counters: pool.counters,
        }
    }
}

impl TeamSummary {
    /// The teams in turn. Of too many, those that would gain least by being forgotten are left out.
    fn all(pool: &Pool, now: Time) -> Vec<Self> {
        let Some(shares) = &pool.teams else { return Vec::new() };
        let mut waiting: FxHashMap<TeamId, (usize, BTreeSet<i32>)> = FxHashMap::default();
        for (key, class) in pool.queue.classes.iter() {
            let (jobs, priorities) =
                waiting.entry(shares.team_of(key.profile.namespace)).or_default();
            *jobs += class.jobs().len();
            priorities.insert(key.class.priority);
        }
        let ahead = pool.forecast.mean_run_seconds(now);
        let teams = shares.accounts().map(|(id, account)| {
            let (waiting_jobs, priorities) = waiting.remove(&id).unwrap_or_default();
            let team = Self {
                name: account.name.clone(),
                weight: account.weight,
                held: account.held,
                used: shares.use_of(account, now),
                waiting_jobs,
                priorities: priorities.into_iter().rev().take(PRIORITIES_LISTED).collect(),
            };
            (shares.level(account, ahead, now), team)
        });
        let is_active = |it: &Self| it.held > 0.0 || it.used > 0.0 || it.waiting_jobs > 0;
        let mut teams: Vec<(f64, Self)> = teams.filter(|(_, team)| is_active(team)).collect();
        teams.sort_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.name.cmp(&b.1.name)));
        let surplus = teams.len().saturating_sub(TEAMS_LISTED);
        teams.into_iter().skip(surplus).map(|(_, team)| team).collect()
    }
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
    fn of(resource: &str, kept: &[&Placeholder], view: &PoolView) -> Self {
        let cluster = view.cluster;
        let recent = view.forecast.recent().take(256).map(|class| &*class.requests);
        let appetite = is_extended(resource).then(|| Appetite::of(resource, recent));
        let kept = kept.iter().map(|it| it.requests.get(resource)).fold(0, u64::saturating_add);
        let mut room =
            Self { resource: resource.into(), allocatable: 0, free: 0, kept, stranded: 0 };
        let Some(column) = cluster.column(resource) else { return room };
        for node in view.scope.nodes.ones() {
            let free = |name: &str| cluster.column(name).map_or(0, |column| column.free(node));
            let capacity =
                |name: &str| cluster.column(name).map_or(0, |column| column.capacity[node]);
            room.allocatable = room.allocatable.saturating_add(column.capacity[node]);
            room.free = room.free.saturating_add(column.free(node));
            room.stranded = room
                .stranded
                .saturating_add(appetite.as_ref().map_or(0, |it| it.stranded(capacity, free)));
        }
        room
    }
}

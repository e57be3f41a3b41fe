//! How the teams stand, and whether the pool can keep what the policy promises them.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use crate::engine::{
    model::{ResourceName, Standing, TeamId},
    teams::{TeamAccount, Teams},
    view::PoolView,
};

const TEAMS_LISTED: usize = 256;
const PRIORITIES_LISTED: usize = 8;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct TeamSummary {
    pub name: String,
    pub weight: f64,
    /// The priced requests that it holds, and their fading mean.
    pub held: f64,
    pub used: f64,
    /// The part of that mean which was not guaranteed.
    pub used_beyond_guarantee: f64,
    pub waiting_jobs: usize,
    /// Whether one of those is within the team's guarantee.
    pub waits_within_guarantee: bool,
    /// The highest priorities at which it waits.
    pub priorities: Vec<i32>,
    /// The resources that the policy names, of which the team has terms or holds some.
    pub amounts: Vec<TeamAmount>,
    /// How many of its borrowed pods cannot be taken back at present.
    pub protected_pods: usize,
}

/// One team's account of one resource, in kube-scheduler's units.
#[derive(Debug, Clone, PartialEq)]
pub struct TeamAmount {
    pub name: ResourceName,
    /// What is left of the guarantee, if the pool has too little for all.
    pub guarantee: Option<f64>,
    pub limit: Option<f64>,
    pub held: f64,
    pub borrowed: f64,
}

/// What one team has in the queue and on loan.
#[derive(Debug, Default)]
struct Counts {
    jobs: usize,
    is_owed: bool,
    priorities: BTreeSet<i32>,
    protected_pods: usize,
}

impl TeamSummary {
    /// The teams in turn. Of too many, those that would gain least by being forgotten are left out.
    pub(super) fn all(view: &PoolView) -> Vec<Self> {
        let (Some(shares), now) = (&view.pool.teams, view.now) else { return Vec::new() };
        let (mut counts, ahead) = (counts(shares, view), view.forecast.mean_run_seconds(now));
        let teams = shares.accounts().map(|(id, account)| {
            let Counts { jobs, is_owed, priorities, protected_pods } =
                counts.remove(&id).unwrap_or_default();
            let team = Self {
                name: account.name.clone(),
                weight: account.weight,
                held: account.all.held,
                used: shares.mean(account, account.all, now),
                used_beyond_guarantee: shares.mean(account, account.beyond_guarantee, now),
                waiting_jobs: jobs,
                waits_within_guarantee: is_owed,
                priorities: priorities.into_iter().rev().take(PRIORITIES_LISTED).collect(),
                amounts: amounts(id, account, shares),
                protected_pods,
            };
            (shares.level(account, ahead, now), team)
        });
        let is_active = |it: &Self| {
            it.held > 0.0 || it.used > 0.0 || it.waiting_jobs > 0 || !it.amounts.is_empty()
        };
        let mut teams: Vec<(f64, Self)> = teams.filter(|(_, team)| is_active(team)).collect();
        teams.sort_by(|a, b| a.0.total_cmp(&b.0).then_with(|| a.1.name.cmp(&b.1.name)));
        let surplus = teams.len().saturating_sub(TEAMS_LISTED);
        teams.into_iter().skip(surplus).map(|(_, team)| team).collect()
    }
}

fn counts(teams: &Teams, view: &PoolView) -> FxHashMap<TeamId, Counts> {
    let mut counts: FxHashMap<TeamId, Counts> = FxHashMap::default();
    for (key, class) in view.queue.classes.all() {
        let own = counts.entry(teams.team_of(key.profile.namespace)).or_default();
        own.jobs += class.jobs().len();
        own.is_owed |= view.is_guaranteed(key);
        own.priorities.insert(key.class.priority);
    }
    for run in view.pool.evictions.runs.values() {
        if view.standing(run.pod.id) == Some(Standing::Borrowed) && view.is_protected(run) {
            counts.entry(teams.team_of(run.namespace)).or_default().protected_pods += 1;
        }
    }
    counts
}

fn amounts(team: TeamId, account: &TeamAccount, teams: &Teams) -> Vec<TeamAmount> {
    let entitlements = &teams.entitlements;
    let amounts = entitlements.names.iter().enumerate().map(|(nth, name)| {
        let (promise, held) = (entitlements.of(team, nth), account.held[nth]);
        let is_lent = entitlements.promised[nth] > 0.0;
        let borrowed = if is_lent { (held - account.guaranteed[nth]).max(0.0) } else { 0.0 };
        TeamAmount {
            name: name.clone(),
            guarantee: promise.guarantee,
            limit: promise.limit,
            held,
            borrowed,
        }
    });
    amounts.filter(|it| it.held > 0.0 || it.guarantee.is_some() || it.limit.is_some()).collect()
}

pub(super) fn overpromised(view: &PoolView) -> Vec<(ResourceName, u64, u64)> {
    let all = view.pool.teams.iter().map(|teams| &teams.entitlements);
    let all = all.flat_map(|it| it.names.iter().zip(it.promised.iter().zip(&it.capacity)));
    let short = all.filter(|(_, (promised, capacity))| promised > capacity);
    short
        .map(|(name, (&promised, &capacity))| (name.clone(), promised as u64, capacity as u64))
        .collect()
}

/// A price list may serve several pools, so of the prices only those of a model count.
pub(super) fn unknown_resources(view: &PoolView) -> Vec<ResourceName> {
    let priced = view.policy.pricing.prices.keys().map(|name| ResourceName::from(name.as_str()));
    let of_teams = view.pool.teams.iter().flat_map(|teams| &teams.entitlements.names).cloned();
    let names: BTreeSet<ResourceName> =
        priced.filter(|name| name.model.is_some()).chain(of_teams).collect();
    let exists = |name: &ResourceName| {
        let mut nodes = view.scope.nodes.ones().filter(|&node| name.covers(view.model_of(node)));
        view.cluster
            .column(&name.resource)
            .is_some_and(|it| nodes.any(|node| it.capacity[node] > 0))
    };
    names.into_iter().filter(|name| !exists(name)).collect()
}

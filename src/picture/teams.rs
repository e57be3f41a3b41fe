//! Each team's terms, use and waits, and its use day by day.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{Facts, Tenant, Unit, WaitingJob};
use crate::{
    engine::{Amounts, ResourceName, Standing, is_extended, unit_of},
    k8s::{crd::PlacementPolicyStatus, quantity::Quantity},
};

#[derive(Debug, Default)]
pub struct Team {
    pub name: String,
    pub guarantee: Option<f64>,
    pub limit: Option<f64>,
    pub used: f64,
    /// The part of that which can be taken back.
    pub borrowed: f64,
    pub waiting_jobs: usize,
    pub waiting_size: f64,
    pub waits_since: Option<Timestamp>,
}

/// One day by UTC, as the mean number of devices over the part of it that was counted.
#[derive(Debug, Default)]
pub struct Day {
    pub date: String,
    pub by_team: BTreeMap<String, f64>,
    pub capacity: f64,
}

pub(super) fn all(
    facts: &Facts,
    unit: &Unit,
    running: &[Tenant],
    queue: &[WaitingJob],
    history: &[Day],
) -> Vec<Team> {
    let mut teams: BTreeMap<&str, Team> = BTreeMap::new();
    // With one namespace's pods, the other teams would all seem idle.
    if facts.namespace.is_none() {
        teams.extend(
            history.iter().flat_map(|day| day.by_team.keys()).map(|it| (&**it, Team::default())),
        );
    }
    for tenant in running {
        let Some(team) = tenant.team.as_ref().map(|it| teams.entry(it).or_default()) else {
            continue;
        };
        team.used += tenant.size;
        team.borrowed +=
            if tenant.standing == Some(Standing::Borrowed) { tenant.size } else { 0.0 };
    }
    for job in queue {
        let team = teams.entry(&job.team).or_default();
        (team.waiting_jobs, team.waiting_size) =
            (team.waiting_jobs + 1, team.waiting_size + job.size);
        team.waits_since = team.waits_since.into_iter().chain([job.created]).min();
    }
    for (policy, status) in facts.policies.values() {
        let Some(rules) = &policy.fair_share else { continue };
        for name in
            rules.guarantees.keys().chain(rules.limits.keys()).filter(|_| facts.namespace.is_none())
        {
            teams.entry(name).or_default();
        }
        for (&name, team) in &mut teams {
            let guarantee = rules.guarantees.get(name).map(|it| in_force(it, name, status));
            let limit = rules
                .limits
                .get(name)
                .map(|it| it.iter().map(|(name, &it)| (name.clone(), it as f64)).collect());
            for (sum, own) in [(&mut team.guarantee, guarantee), (&mut team.limit, limit)] {
                let own = own.and_then(|amounts| size_of(&amounts, unit));
                *sum = sum.iter().copied().chain(own).reduce(|a, b| a + b);
            }
        }
    }
    teams.into_iter().map(|(name, team)| Team { name: name.into(), ..team }).collect()
}

pub(super) fn history(facts: &Facts) -> Vec<Day> {
    let mut days: BTreeMap<String, Day> = BTreeMap::new();
    for record in &facts.usage {
        let seconds = record.to.0.duration_since(record.from.0).as_secs_f64().max(1.0);
        let day = days.entry(record.from.0.strftime("%F").to_string()).or_default();
        for row in &record.jobs {
            *day.by_team.entry(row.team.clone()).or_default() += row.time.total() / seconds;
        }
        let rest = record.pool.iter().map(|it| it.time.idle + it.time.reserved + it.time.unmanaged);
        day.capacity +=
            record.jobs.iter().map(|it| it.time.total()).chain(rest).sum::<f64>() / seconds;
    }
    days.into_iter().map(|(date, day)| Day { date, ..day }).collect()
}

/// A guarantee shrinks while the pool has too little for all, as the policy's status then says.
fn in_force(
    stated: &Amounts,
    team: &str,
    status: &PlacementPolicyStatus,
) -> BTreeMap<ResourceName, f64> {
    let teams = status.fair_share.iter().flat_map(|it| &it.teams).filter(|it| it.name == team);
    let shown = teams.flat_map(|it| it.resources.iter().flatten());
    let amount = |(name, &amount): (&ResourceName, &u64)| {
        let own = shown.clone().find(|it| it.name == name.to_string());
        let shrunk = own.and_then(|it| it.guarantee.as_ref()?.parse::<Quantity>().ok());
        let shrunk =
            shrunk.filter(|_| is_extended(&name.resource)).map(|it| it.thousandths() as f64 / 1e3);
        (name.clone(), shrunk.unwrap_or(amount as f64))
    };
    stated.iter().map(amount).collect()
}

/// A plain resource counts all models, so amounts for single models count only without one.
fn size_of(amounts: &BTreeMap<ResourceName, f64>, unit: &Unit) -> Option<f64> {
    let has_plain =
        |resource: &str| amounts.keys().any(|it| it.resource == resource && it.model.is_none());
    let counted = amounts.iter().filter(|(name, _)| {
        unit.counts(&name.resource) && (name.model.is_none() || !has_plain(&name.resource))
    });
    counted.map(|(name, &amount)| amount / unit_of(&name.resource)).reduce(|a, b| a + b)
}

//! The teams of a policy with fair shares, in the form in which its status shows and stores them.

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::limits::count;
use crate::{
    engine::{SavedUsage, TeamAmount, TeamSummary, is_extended, quantity},
    k8s::requirement,
};

/// Use changes all the time, so by itself it is a cause for a write only this often.
const USE_WRITTEN_EVERY: SignedDuration = SignedDuration::from_mins(1);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct FairShareStatus {
    /// When the teams' use was read. After a restart, counting carries on from there.
    pub as_of: Time,
    /// Up to 256 teams that use the pool, have used it or wait for it. Within a priority, the first
    /// of them goes first.
    pub teams: Vec<TeamStatus>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct TeamStatus {
    /// That of its namespace, or the value of the policy's label on its namespaces.
    pub name: String,
    /// Its weight in the policy.
    pub weight: f64,
    /// The mean over time of its priced requests, in which the past fades by the half-life.
    #[serde(rename = "use")]
    pub used: f64,
    /// The part of that use which was not guaranteed, if there was any that was. Teams take turns
    /// by it.
    #[serde(rename = "useBeyondGuarantee")]
    pub used_beyond_guarantee: Option<f64>,
    /// The priced requests of its pods that run or are about to.
    pub running: f64,
    /// Its jobs in the queue, with a gang counted as one.
    pub waiting_jobs: i64,
    /// The highest priorities at which it has jobs in the queue.
    pub waiting_priorities: Vec<i32>,
    /// The resources that the policy's guarantees and limits name, of which it has terms or holds
    /// some.
    pub resources: Option<Vec<TeamResourceStatus>>,
    /// How many of its borrowed pods cannot be taken back, because of a disruption budget or a
    /// `podFailurePolicy`.
    pub protected_pods: Option<i64>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct TeamResourceStatus {
    /// The resource, as the policy names it.
    pub name: String,
    /// Its guarantee, which is less than the policy's if the pool has too little for all.
    pub guarantee: Option<String>,
    /// The most that it may use.
    pub limit: Option<String>,
    /// What its pods have that run or are about to.
    pub held: String,
    /// The part of that which can be taken back.
    pub borrowed: String,
}

impl FairShareStatus {
    /// The `previous` one stands while only the passing of a little time has changed anything.
    pub fn of(teams: &[TeamSummary], previous: Option<&Self>, now: Timestamp) -> Self {
        let as_of = Time(Timestamp::from_second(now.as_second()).unwrap_or(now));
        let fresh = Self { as_of, teams: teams.iter().map(TeamStatus::from).collect() };
        // With nothing running, any later use follows from the one that is stored.
        let is_idle = teams.iter().all(|team| team.held == 0.0);
        let stands = |it: &&Self| {
            (is_idle || now.duration_since(it.as_of.0).abs() < USE_WRITTEN_EVERY)
                && it.without_use() == fresh.without_use()
        };
        previous.filter(stands).cloned().unwrap_or(fresh)
    }

    /// Whoever may write a status can put anything here, so what makes no sense is left out.
    pub fn uses(&self) -> Vec<SavedUsage<'_>> {
        let is_name = |name: &str| requirement("team", "In", &[name.into()]).is_ok();
        let sane =
            self.teams.iter().filter(|it| is_name(&it.name) && (0.0..1e40).contains(&it.used));
        sane.map(|team| {
            let beyond_guarantee =
                team.used_beyond_guarantee.map_or(team.used, |it| it.max(0.0).min(team.used));
            SavedUsage { team: &team.name, all: team.used, beyond_guarantee }
        })
        .collect()
    }

    /// A team's share of all the use that is listed.
    pub fn share_of(&self, team: &TeamStatus) -> f64 {
        let all: f64 = self.teams.iter().map(|team| team.used).sum();
        if all > 0.0 { team.used / all } else { 0.0 }
    }

    fn without_use(&self) -> Vec<TeamStatus> {
        let teams = self.teams.iter().map(|team| TeamStatus {
            used: 0.0,
            used_beyond_guarantee: None,
            ..team.clone()
        });
        let mut teams: Vec<TeamStatus> = teams.collect();
        teams.sort_by(|a, b| a.name.cmp(&b.name));
        teams
    }
}

impl From<&TeamSummary> for TeamStatus {
    fn from(team: &TeamSummary) -> Self {
        let six_digits = |number: f64| format!("{number:.5e}").parse().unwrap_or(number);
        Self {
            name: team.name.clone(),
            weight: team.weight,
            used: six_digits(team.used),
            used_beyond_guarantee: (team.used_beyond_guarantee < team.used)
                .then(|| six_digits(team.used_beyond_guarantee)),
            resources: (!team.amounts.is_empty())
                .then(|| team.amounts.iter().map(TeamResourceStatus::from).collect()),
            protected_pods: (team.protected_pods > 0).then(|| count(team.protected_pods)),
            running: six_digits(team.held),
            waiting_jobs: count(team.waiting_jobs),
            waiting_priorities: team.priorities.clone(),
        }
    }
}

impl From<&TeamAmount> for TeamResourceStatus {
    fn from(TeamAmount { name, guarantee, limit, held, borrowed }: &TeamAmount) -> Self {
        // Devices may be shared, and a guarantee that has shrunk need not be whole.
        let text = |amount: f64| {
            if is_extended(&name.resource) {
                ((amount * 1e3).round() / 1e3).to_string()
            } else {
                quantity(&name.resource, amount.round() as u64)
            }
        };
        Self {
            name: name.to_string(),
            guarantee: guarantee.map(text),
            limit: limit.map(text),
            held: text(*held),
            borrowed: text(*borrowed),
        }
    }
}

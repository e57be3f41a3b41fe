//! Whether a pod waits because of its team's share, from what the policy's status says.

use serde::Serialize;

use super::guarantee::Guarantee;
use crate::{
    human::{figure, percent, whole},
    k8s::crd::{FairShareStatus, TeamStatus},
};

const TEAMS_NAMED: usize = 3;

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Team {
    pub name: String,
    pub weight: f64,
    /// Of all teams' recent use.
    pub share_of_use: f64,
    /// The teams that have used less for their weight, and have jobs waiting at the pod's priority.
    pub waits_behind: Vec<String>,
    pub guarantee: Option<Guarantee>,
}

impl Team {
    /// `priority` is unset for a pod that is not waiting for its turn.
    pub fn of(name: &str, weight: f64, priority: Option<i32>, status: &FairShareStatus) -> Self {
        let own = status.teams.iter().position(|team| team.name == name);
        let is_rival =
            |team: &&TeamStatus| priority.is_some_and(|it| team.waiting_priorities.contains(&it));
        let level = |it: &TeamStatus| it.used_beyond_guarantee.unwrap_or(it.used) / it.weight;
        // Teams that have used the same, such as nothing, take turns by their jobs.
        let has_used_less =
            |team: &&TeamStatus| own.is_some_and(|own| level(team) < level(&status.teams[own]));
        let ahead =
            status.teams.iter().take(own.unwrap_or(0)).filter(is_rival).filter(has_used_less);
        Self {
            name: name.into(),
            weight,
            share_of_use: own.map_or(0.0, |own| status.share_of(&status.teams[own])),
            waits_behind: ahead.map(|team| team.name.clone()).collect(),
            guarantee: None,
        }
    }

    pub fn lines(&self) -> Vec<String> {
        let (weight, share) = (figure(self.weight), percent(self.share_of_use));
        let mut lines =
            vec![format!("{}, with weight {weight} and {share} of the recent use", self.name)];
        if !self.waits_behind.is_empty() {
            let (named, others) =
                self.waits_behind.split_at(self.waits_behind.len().min(TEAMS_NAMED));
            let others = (!others.is_empty()).then(|| format!(" and {} more", whole(others.len())));
            lines.push(format!(
                "It waits because of its team's share. These teams have used less for their \
                 weight, so their jobs go first: {}{}.",
                named.join(", "),
                others.unwrap_or_default()
            ));
        }
        lines.extend(self.guarantee.iter().flat_map(Guarantee::lines));
        lines
    }
}

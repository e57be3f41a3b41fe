//! Teams, and how a pool is shared among them.

use std::{collections::BTreeMap, time::Duration};

use super::{Labels, digest::lasting_digest};

/// The team of every namespace that lacks the policy's label.
pub const UNLABELLED: &str = "unlabelled";

#[derive(Debug, Clone, PartialEq)]
pub struct FairShare {
    /// The namespace label that names a team. With `None`, each namespace is a team.
    pub label: Option<String>,
    pub weights: BTreeMap<String, f64>,
    pub half_life: Duration,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct TeamId(u64);

/// A job's team and that team's weighted usage. Without fair shares it is the same for all jobs.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct WeightedUsage {
    pub team: TeamId,
    /// The team's usage divided by its weight. The lowest goes first.
    pub level: f64,
}

impl FairShare {
    pub const DEFAULT_HALF_LIFE: Duration = Duration::from_hours(24);
    pub fn team_of<'a>(&self, namespace: &'a str, labels: &'a Labels) -> &'a str {
        let Some(label) = &self.label else { return namespace };
        labels.get(label).filter(|team| !team.is_empty()).map_or(UNLABELLED, String::as_str)
    }

    pub fn weight_of(&self, team: &str) -> f64 {
        self.weights.get(team).copied().unwrap_or(1.0)
    }
}

impl TeamId {
    pub fn of(name: &str) -> Self {
        Self(lasting_digest(0, name.as_bytes()))
    }
}

//! Teams, and how a pool is shared among them.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::{Amounts, Labels, ResourceName, digest::lasting_digest};

/// The team of every namespace that lacks the policy's label.
pub const UNLABELLED: &str = "unlabelled";

#[derive(Debug, Clone, PartialEq)]
pub struct FairShare {
    /// The namespace label that names a team. With `None`, each namespace is a team.
    pub label: Option<String>,
    pub weights: BTreeMap<String, f64>,
    pub half_life: Duration,
    /// By team, what it can always take back, and the most that it may use.
    pub guarantees: BTreeMap<String, Amounts>,
    pub limits: BTreeMap<String, Amounts>,
}

/// Whether a job runs within its team's guarantee. One that is only partly within it is borrowed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Guaranteed,
    Borrowed,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TeamId(u64);

/// A team's usage, in the form that outlasts a restart.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SavedUsage<'a> {
    pub team: &'a str,
    pub all: f64,
    pub beyond_guarantee: f64,
}

/// A job's team and that team's weighted usage. Without fair shares it is the same for all jobs.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct WeightedUsage {
    pub team: TeamId,
    /// The team's usage divided by its weight. The lowest goes first.
    pub level: f64,
}

impl Default for FairShare {
    fn default() -> Self {
        let (label, weights, guarantees, limits) = Default::default();
        Self { label, weights, half_life: Duration::from_hours(24), guarantees, limits }
    }
}

impl FairShare {
    /// Every resource that a guarantee or a limit names.
    pub fn resource_names(&self) -> BTreeSet<&ResourceName> {
        self.guarantees.values().chain(self.limits.values()).flat_map(Amounts::keys).collect()
    }

    /// The models that those name, after `None` for all others. [`Models`](super::Models) has a bit
    /// for each.
    pub fn models(&self) -> Vec<Option<String>> {
        let models = self.resource_names().into_iter().map(|name| name.model.clone());
        models.chain([None]).collect::<BTreeSet<_>>().into_iter().collect()
    }
    pub fn team_of<'a>(&self, namespace: &'a str, labels: &'a Labels) -> &'a str {
        let Some(label) = &self.label else { return namespace };
        labels.get(label).filter(|team| !team.is_empty()).map_or(UNLABELLED, String::as_str)
    }

    pub fn weight_of(&self, team: &str) -> f64 {
        self.weights.get(team).copied().unwrap_or(1.0)
    }
}

impl TeamId {
    /// The team that has the name of the namespace with this digest.
    pub fn of_namespace(namespace: u64) -> Self {
        Self(namespace)
    }
    pub fn of(name: &str) -> Self {
        Self(lasting_digest(0, name.as_bytes()))
    }
}

//! The pool as one user may see it: its nodes, its queue, its plan and its teams.
//!
//! [`Facts`] are what a cluster, or the demo, has shown. A [`Picture`] is made from them for one
//! moment, and is all that `stowage queue` and the console print.

mod expected_start;
mod facts;
mod nodes;
mod queue;
mod teams;
#[cfg(test)]
mod tests;

pub use expected_start::ExpectedStart;
pub use facts::{Facts, Liveness, NOT_RUNNING, SeenPod, Sight, Source};
use jiff::Timestamp;
pub use nodes::{NodeState, Tenant, Window};
pub use queue::WaitingJob;
pub use teams::{Day, Team};

use crate::engine::{CPU, Pricing, Resources, Time, unit_of};

#[derive(Debug)]
pub struct Picture {
    pub now: Timestamp,
    pub scheduler: Liveness,
    /// Set if only this namespace's pods are seen.
    pub namespace: Option<String>,
    /// The sources that are not live.
    pub gaps: Vec<(Source, Sight)>,
    pub unit: Unit,
    /// By name.
    pub nodes: Vec<NodeState>,
    pub running: Vec<Tenant>,
    /// In turn.
    pub queue: Vec<WaitingJob>,
    /// By their starts.
    pub windows: Vec<Window>,
    /// By name.
    pub teams: Vec<Team>,
    pub history: Vec<Day>,
}

/// What capacity is counted in: accelerators, or on a pool that has none, cores.
#[derive(Debug, Clone)]
pub enum Unit {
    Accelerators(Pricing),
    Cores,
}

impl Picture {
    pub fn of(facts: &mut Facts, now: Time) -> Self {
        facts.count_devices();
        let facts = &*facts;
        let unit = Unit::of(facts);
        let (running, queue) = (nodes::tenants(facts, &unit), queue::jobs(facts, &unit));
        let (windows, history) = (nodes::windows(facts, now), teams::history(facts));
        Self {
            now: crate::k8s::condition::to_the_second(now),
            scheduler: facts.scheduler,
            namespace: facts.namespace.clone(),
            gaps: facts.sights.clone().into_iter().filter(|(_, it)| *it != Sight::Live).collect(),
            nodes: nodes::states(facts, &unit, &running, &queue, &windows, now),
            teams: teams::all(facts, &unit, &running, &queue, &history),
            unit,
            running,
            queue,
            windows,
            history,
        }
    }

    pub fn gap(&self, source: Source) -> Option<&Sight> {
        self.gaps.iter().find(|it| it.0 == source).map(|it| &it.1)
    }

    pub fn tenants_of<'a>(&'a self, node: &'a NodeState) -> impl Iterator<Item = &'a Tenant> {
        node.tenants.iter().map(|&nth| &self.running[nth])
    }

    /// The nodes that are reserved for a job, or else as many as it has pods that come nearest to
    /// having room for one and have none.
    pub fn nodes_in_the_way(&self, job: &WaitingJob) -> Vec<&NodeState> {
        if !job.nodes.is_empty() {
            return self.nodes.iter().filter(|it| job.nodes.contains(&it.node.name)).collect();
        }
        let each = job.size / job.pods.len() as f64;
        let usable = self
            .nodes
            .iter()
            .filter(|it| job.lacks_room && it.capacity >= each && job.placement.allows(&it.node));
        let (roomy, mut short): (Vec<&NodeState>, Vec<_>) =
            usable.partition(|it| it.open() >= each);
        let fitting: f64 = roomy.iter().map(|it| (it.open() / each).floor()).sum();
        short.sort_by(|a, b| b.open().total_cmp(&a.open()));
        short.truncate(job.pods.len().saturating_sub(fitting as usize));
        short
    }
}

impl Unit {
    fn of(facts: &Facts) -> Self {
        let pricing = facts.policies().first().map(|it| it.0.pricing.clone()).unwrap_or_default();
        let offered = facts.nodes.values().map(crate::engine::offered_by);
        let mut asked = facts.pods.values().map(|it| &it.pod.requests);
        let has_some = offered.into_iter().any(|it| pricing.has_accelerators(&it))
            || asked.any(|it| pricing.has_accelerators(it));
        if has_some || facts.nodes.is_empty() { Self::Accelerators(pricing) } else { Self::Cores }
    }

    /// The word for one.
    pub fn noun(&self) -> &'static str {
        match self {
            Self::Accelerators(_) => "GPU",
            Self::Cores => "core",
        }
    }

    pub fn counts(&self, resource: &str) -> bool {
        match self {
            Self::Accelerators(pricing) => pricing.is_accelerator(resource),
            Self::Cores => resource == CPU,
        }
    }

    pub fn size_of(&self, resources: &Resources) -> f64 {
        let counted = resources.iter().filter(|(name, _)| self.counts(name));
        counted.map(|(name, _)| resources.exact(name) / unit_of(name)).fold(0.0, |sum, it| sum + it)
    }
}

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
mod unit;

pub use expected_start::ExpectedStart;
pub use facts::{Facts, Liveness, NOT_RUNNING, SeenPod, Sight, Source};
use jiff::Timestamp;
pub use nodes::{NodeState, Tenant, Window};
pub use queue::WaitingJob;
pub use teams::{Day, Team};
pub use unit::Unit;

use crate::engine::Time;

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

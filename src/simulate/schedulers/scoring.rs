//! How the baselines choose nodes.

use std::collections::{BTreeMap, BTreeSet};

use ordered_float::OrderedFloat;

use crate::{
    engine::{CPU, MEMORY, is_extended},
    simulate::replay::cluster::SimulatedCluster,
    trace::TracePod,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scoring {
    /// The node least allocated in CPU and memory.
    Spread,
    /// The node most allocated in CPU, memory and devices.
    Pack,
}

impl Scoring {
    pub fn best_node(
        self,
        job: usize,
        nodes: impl Iterator<Item = usize>,
        cluster: &SimulatedCluster,
    ) -> Option<usize> {
        let (workload, spreads) = (cluster.workload, self == Self::Spread);
        let (shape, placement) = (workload.shape(job), &workload.trace.jobs[job].pod.placement);
        let mut fitting = nodes.filter(|&node| cluster.takes(shape, node)).peekable();
        fitting.peek()?;
        let scored: Vec<usize> = (workload.shown())
            .filter(|&(_, name)| name == CPU || name == MEMORY || (is_extended(name) && !spreads))
            .map(|(resource, _)| resource)
            .collect();
        let cost = |node: usize| {
            let (free, capacity) = (cluster.free(node), workload.capacity(node));
            let rest = |&r: &usize| (free[r] - shape.request[r]) as f64 / capacity[r].max(1) as f64;
            let left: f64 = scored.iter().map(rest).sum();
            // Taints weigh more in kube-scheduler's score than resources do.
            let penalty = placement.penalty(&workload.trace.nodes[node]);
            ((penalty, OrderedFloat(if spreads { -left } else { left })), node)
        };
        fitting.map(cost).min_by_key(|&(cost, _)| cost).map(|(_, node)| node)
    }

    /// A node for each of the pods, in the domain that their gang requires. There is none for
    /// members that disagree on their gang.
    pub fn assign(self, team: &[usize], cluster: &mut SimulatedCluster) -> Option<Vec<usize>> {
        let workload = cluster.workload;
        let mut shapes: Vec<usize> = team.iter().map(|&job| workload.facts[job].shape).collect();
        shapes.sort_unstable();
        // Most teams of a long queue fit nowhere, and counting tells that far sooner than choosing.
        let has_places =
            |like: &[usize]| cluster.places(&workload.shapes[like[0]]) >= like.len() as u64;
        shapes.chunk_by(|a, b| a == b).all(has_places).then_some(())?;
        shapes.dedup();
        let members = || team.iter().map(|&member| &workload.trace.jobs[member]);
        let sizes: BTreeSet<usize> = members().filter_map(|it| Some(it.gang()?.1)).collect();
        let mut labels: BTreeSet<&str> = members().filter_map(TracePod::gang_topology).collect();
        let label = labels.pop_first();
        if sizes.len() > 1 || !labels.is_empty() {
            return None;
        }

        let mut domains: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
        for (nth, node) in workload.trace.nodes.iter().enumerate() {
            if shapes.iter().any(|&shape| cluster.takes(&workload.shapes[shape], nth))
                && let Some(value) = label.map_or(Some(""), |it| Some(node.labels.get(it)?))
            {
                domains.entry(value).or_default().push(nth);
            }
        }
        domains.values().find_map(|nodes| {
            cluster.assign(team, |member, cluster| {
                self.best_node(member, nodes.iter().copied(), cluster)
            })
        })
    }
}

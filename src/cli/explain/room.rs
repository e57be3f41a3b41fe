//! Which nodes a pod may use, and what it lacks on the nearest.

use std::{collections::HashMap, sync::Arc};

use ordered_float::OrderedFloat;
use serde::Serialize;

use super::Case;
use crate::{
    engine::{Node, PodState, Resources},
    k8s::{NodeObject, PodObject},
};

/// Each count is of those nodes that the one before it counts.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Room {
    pub nodes_in_cluster: usize,
    pub nodes_in_pool: usize,
    /// By its selector, affinity and tolerations.
    pub nodes_allowed: usize,
    pub nodes_large_enough: usize,
    pub nodes_that_fit: usize,
    /// How many pods like it those nodes have room for.
    pub pods_that_fit: usize,
    /// The node that is reserved for it, or else the nearest to a fit, if none has room.
    pub nearest: Option<Nearest>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Nearest {
    pub node: String,
    pub draining_for_it: bool,
    pub short: Vec<Shortfall>,
}

/// In millicores, bytes or units.
#[derive(Debug, Serialize)]
pub struct Shortfall {
    pub resource: String,
    pub requested: u64,
    pub free: u64,
    pub allocatable: u64,
}

impl Room {
    pub fn of(case: &Case, nodes: &[NodeObject], bound: &[PodObject]) -> Self {
        let tenants = requests_by_node(bound);
        let in_pool =
            |node: &Node| case.policy.as_ref().is_none_or(|it| it.nodes.matches(&node.labels));
        let mut pool: Vec<Node> = nodes.iter().filter_map(|it| it.to_node().ok()).collect();
        let nodes_in_cluster = pool.len();
        pool.retain(in_pool);
        let allowed = || pool.iter().filter(|node| case.pod.placement.allows(node));
        let tenants_of = |node: &Node| tenants.get(&node.name).map_or(&[][..], |it| it);
        let places = |node: &Node| {
            let places = case
                .pod
                .requests
                .iter()
                .map(|(name, amount)| free(name, node, tenants_of(node)) / amount);
            places.min().map_or(0, |places| places as usize)
        };
        let options: Vec<Nearest> = allowed()
            .map(|node| Nearest {
                node: node.name.clone(),
                draining_for_it: case.reserved_node() == Some(&node.name),
                short: shortfalls(&case.pod.requests, node, tenants_of(node)),
            })
            .collect();
        let nodes_that_fit = options.iter().filter(|it| it.short.is_empty()).count();
        Self {
            nodes_in_cluster,
            nodes_in_pool: pool.len(),
            nodes_allowed: options.len(),
            nodes_large_enough: options.iter().filter(|it| !it.is_too_small()).count(),
            nodes_that_fit,
            pods_that_fit: allowed().map(places).fold(0, usize::saturating_add),
            nearest: (options.into_iter().filter(|_| nodes_that_fit == 0))
                .min_by_key(|it| (!it.draining_for_it, it.is_too_small(), it.distance())),
        }
    }
}

impl Nearest {
    fn is_too_small(&self) -> bool {
        self.short.iter().any(|it| it.allocatable < it.requested)
    }

    /// The shares of its requests that are missing, summed.
    fn distance(&self) -> OrderedFloat<f64> {
        self.short.iter().map(|it| OrderedFloat(it.missing() as f64 / it.requested as f64)).sum()
    }
}

impl Shortfall {
    pub fn missing(&self) -> u64 {
        self.requested - self.free
    }
}

fn requests_by_node(pods: &[PodObject]) -> HashMap<String, Vec<Resources>> {
    let mut by_node = HashMap::<_, Vec<_>>::new();
    for pod in pods.iter().filter_map(|it| it.to_pod(it.scheduler_name()).ok()) {
        if let PodState::Bound { node, .. } = pod.state {
            by_node.entry(node).or_default().push(Arc::unwrap_or_clone(pod.requests));
        }
    }
    by_node
}

fn shortfalls(requests: &Resources, node: &Node, tenants: &[Resources]) -> Vec<Shortfall> {
    let shortfall = |(resource, requested): (&str, u64)| {
        let (allocatable, free) = (node.allocatable.get(resource), free(resource, node, tenants));
        (free < requested).then(|| Shortfall {
            resource: resource.into(),
            requested,
            free,
            allocatable,
        })
    };
    requests.iter().filter_map(shortfall).collect()
}

fn free(resource: &str, node: &Node, tenants: &[Resources]) -> u64 {
    tenants
        .iter()
        .fold(node.allocatable.get(resource), |free, it| free.saturating_sub(it.get(resource)))
}

//! Which nodes a pod may use, and what it lacks on the nearest.

use ordered_float::OrderedFloat;
use serde::Serialize;

use super::Case;
use crate::{
    engine::{Lack, Node, Survey},
    k8s::{NodeObject, PodObject, devices::Inventory},
};

/// Each count is of those nodes that the one before it counts.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Room {
    pub nodes_in_cluster: usize,
    pub nodes_in_pool: usize,
    /// By its selector, affinity and tolerations, and the devices that it selects.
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

/// In millicores, bytes or units. Of devices, only those count that could serve the pod.
#[derive(Debug, Serialize)]
pub struct Shortfall {
    pub resource: String,
    pub requested: u64,
    pub free: u64,
    pub allocatable: u64,
}

impl Room {
    pub fn of(
        case: &Case,
        nodes: &[NodeObject],
        bound: &[PodObject],
        mut inventory: Inventory,
    ) -> Self {
        let allocations =
            inventory.take_changed_claims().into_iter().filter_map(|(id, it)| Some((id, it?)));
        let nodes = nodes.iter().filter_map(|it| it.to_node().ok());
        let survey = Survey::new(
            nodes.map(|node| Node { devices: inventory.supply.devices_of(&node.name), ..node }),
            allocations,
            bound.iter().filter_map(|it| it.to_pod(it.scheduler_name()).ok()),
        );
        let policy = case.policy.as_ref();
        let requests =
            policy.map_or_else(|| case.pod.requests.clone(), |it| it.counted(&case.pod.requests));
        let pool = || {
            survey
                .nodes()
                .filter(|(_, node)| policy.is_none_or(|it| it.nodes.matches(&node.labels)))
        };
        let allowed = || pool().filter(|(_, node)| case.pod.placement.allows(node));
        let options: Vec<Nearest> = allowed()
            .map(|(id, node)| Nearest {
                node: node.name.clone(),
                draining_for_it: case.reserved_node() == Some(&node.name),
                short: survey.lacks(id, &requests).into_iter().map(Shortfall::from).collect(),
            })
            .collect();
        let nodes_that_fit = options.iter().filter(|it| it.short.is_empty()).count();
        Self {
            nodes_in_cluster: survey.nodes().count(),
            nodes_in_pool: pool().count(),
            nodes_allowed: options.len(),
            nodes_large_enough: options.iter().filter(|it| !it.is_too_small()).count(),
            nodes_that_fit,
            pods_that_fit: allowed()
                .map(|(id, _)| survey.places(id, &requests))
                .fold(0, usize::saturating_add),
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

impl From<Lack<'_>> for Shortfall {
    fn from(Lack { resource, requested, free, allocatable }: Lack) -> Self {
        Self { resource: resource.into(), requested, free, allocatable }
    }
}

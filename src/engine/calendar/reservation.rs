//! One job's reservation, and whether it gets any nearer to being met.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use crate::engine::{
    cluster::{Cluster, NodeId},
    jobs::JobId,
    model::{GroupId, PodClass, PodId, Resources, Time, WeightedUsage},
};

#[derive(Debug)]
pub struct Reservation {
    pub job: JobId,
    /// The generation of the job's pool.
    pub pool: u64,
    pub namespace: u64,
    pub nodes: BTreeMap<NodeId, ReservedNode>,
    /// The node that each of the job's pods shows in its status.
    pub assignment: BTreeMap<PodId, NodeId>,
    /// The job's class, its team's usage and its merit, with which other jobs are compared.
    pub class: Arc<PodClass>,
    pub usage: WeightedUsage,
    pub merit: f64,
    /// Whether the job is within its team's guarantee, and so goes before all that are not.
    pub is_guaranteed: bool,
    /// The groups whose pods have to end before the job can start.
    pub in_the_way: BTreeSet<GroupId>,
    /// A job that should end by this time does not delay this one.
    pub backfill_until: Time,
    /// That time for a job of the same priority and team.
    pub peers_until: Time,
    /// The priced requests up to which a job that can be paused for this one may use the nodes.
    pub largest_guest: f64,
    /// Whether it is the one reservation that the policy's share does not count.
    pub is_exempt: bool,
    /// Whether the capacity that idles for it is charged to its priority's idle budget.
    pub is_charged: bool,
    pub headway: Headway,
}

#[derive(Debug)]
pub struct ReservedNode {
    /// What the job needs on the node.
    pub requests: Arc<Resources>,
    /// The pods there whose end it counts on.
    pub awaited: Vec<PodId>,
}

/// How near a reservation has come to being met, and when it is given up unless it comes nearer.
#[derive(Debug, Clone, Copy)]
pub struct Headway {
    pub began: Time,
    pub last_made: Time,
    pub least_shortfall: f64,
    pub gives_up: Time,
}

impl Reservation {
    pub fn node_ids(&self) -> impl Iterator<Item = NodeId> {
        self.nodes.keys().copied()
    }

    /// Whether all the capacity is free.
    pub fn is_met(&self, cluster: &Cluster) -> bool {
        self.shortfall(cluster) == 0.0
    }

    pub fn has_stalled(&self, cluster: &Cluster, now: Time) -> bool {
        self.headway.gives_up <= now && self.shortfall(cluster) >= self.headway.least_shortfall
    }

    /// By node, the pods that have been in its way ever since it last made headway.
    pub fn blockers(&self, cluster: &Cluster) -> impl Iterator<Item = (NodeId, Vec<PodId>)> {
        self.nodes.iter().filter_map(|(&node, reserved)| {
            let lasting = cluster
                .in_the_way(node, &reserved.requests)
                .filter(|occupant| occupant.run.started <= self.headway.last_made);
            let pods: Vec<PodId> = lasting.map(|occupant| occupant.pod).collect();
            (!pods.is_empty()).then_some((node, pods))
        })
    }

    fn shortfall(&self, cluster: &Cluster) -> f64 {
        shortfall(&self.nodes, cluster)
    }
}

/// How much the nodes still lack, as a sum of shares of what is needed on each.
pub fn shortfall(nodes: &BTreeMap<NodeId, ReservedNode>, cluster: &Cluster) -> f64 {
    nodes.iter().filter_map(|(&node, it)| Some(cluster.need(&it.requests)?.shortfall(node))).sum()
}

//! A read-only view of the nodes' free capacity, for commands that only inspect a cluster.

use super::{
    column::{Measure, NodeId},
    device_state::DeviceTrial,
    nodes::Cluster,
    occupant::PodOnNode,
    run::Run,
    scenario::Scenario,
};
use crate::engine::model::{Allocation, ClaimId, Node, Pod, PodState, Resources};

#[derive(Debug)]
pub struct Survey(Cluster);

/// A request that a node cannot meet. For devices, the amounts count those that would serve it.
#[derive(Debug)]
pub struct Lack<'a> {
    pub resource: &'a str,
    pub requested: u64,
    pub free: u64,
    pub allocatable: u64,
}

impl Survey {
    pub fn new(
        nodes: impl IntoIterator<Item = Node>,
        allocations: impl IntoIterator<Item = (ClaimId, Allocation)>,
        pods: impl IntoIterator<Item = Pod>,
    ) -> Self {
        let mut cluster = Cluster::default();
        nodes.into_iter().for_each(|node| cluster.set_node(node));
        for (claim, allocation) in allocations {
            cluster.set_allocation(claim, Some(allocation));
        }
        for pod in pods {
            if let PodState::Bound { node, .. } = &pod.state {
                let (node, occupant) =
                    (cluster.site(node), PodOnNode::expected(pod.id, pod.requests, Run::default()));
                cluster.occupy(node, PodOnNode { is_bound: true, ..occupant });
            }
        }
        Self(cluster)
    }

    pub fn nodes(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        self.0.nodes()
    }

    /// How many pods with these requests fit on the node.
    pub fn places(&self, node: NodeId, requests: &Resources) -> usize {
        self.0.places(node, requests, Scenario::NOW, &[])
    }

    pub fn lacks<'a>(&self, node: NodeId, requests: &'a Resources) -> Vec<Lack<'a>> {
        let lack = |(resource, requested): (&'a str, u64)| {
            let [free, allocatable] = [Measure::Free, Measure::Capacity]
                .map(|it| self.room(node, requests, resource, it));
            (free < requested).then_some(Lack { resource, requested, free, allocatable })
        };
        requests.iter().filter_map(lack).collect()
    }

    fn room(&self, node: NodeId, requests: &Resources, resource: &str, measure: Measure) -> u64 {
        let Self(cluster) = self;
        if cluster.listed(node, requests).any(|(name, ..)| name == resource) {
            return cluster.column(resource).map_or(0, |column| column.room(measure, node));
        }
        let others = requests.iter().map(|it| it.0.to_owned()).filter(|name| name != resource);
        let (own, requested) =
            (requests.without(&others.collect::<Vec<_>>()), requests.get(resource));
        let trial = cluster.trial(node, Scenario::As(measure));
        let candidates = trial.as_ref().map_or(0, |trial| trial.candidates(&own, resource));
        match trial.and_then(|mut trial| trial.take(&own)) {
            Some(_) => candidates.max(requested),
            // There may be enough suitable devices, and yet they overlap.
            None => candidates.min(requested - 1),
        }
    }
}

/// The node's `allocatable`, plus its number of devices for each other resource.
pub fn offered_by(node: &Node) -> Resources {
    let Some(devices) = &node.devices else { return node.allocatable.clone() };
    let idle = DeviceTrial::idle(node, &devices.layout);
    let counts = node.device_resources().map(|(name, _)| (name, idle.spare(name).whole));
    node.allocatable.iter().chain(counts).collect()
}

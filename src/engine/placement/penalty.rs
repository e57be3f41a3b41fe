//! Node penalties, which steer a pod away from a node but never hold it: `PreferNoSchedule` taints,
//! then the preferred node affinity that is missed, and then accelerators that the pod does not request, and could strand.

use crate::engine::{
    cluster::{Cluster, Column, NodeId},
    model::{PodClass, Policy},
};

pub struct NodePenalty<'a> {
    class: &'a PodClass,
    cluster: &'a Cluster,
    unwanted: Vec<&'a Column>,
}

impl<'a> NodePenalty<'a> {
    pub fn of(class: &'a PodClass, policy: &Policy, cluster: &'a Cluster) -> Self {
        let is_unwanted = |&(name, _): &(&str, &Column)| {
            class.requests.get(name) == 0 && policy.pricing.is_accelerator(name)
        };
        let unwanted = cluster.columns().filter(is_unwanted).map(|(_, column)| column).collect();
        Self { class, cluster, unwanted }
    }

    pub fn to(&self, node: NodeId) -> [usize; 3] {
        let tainted =
            self.cluster.softly_tainted()[node].then(|| self.cluster.node(node)).flatten();
        let taints = tainted.map_or(0, |node| self.class.placement.penalty(node));
        [
            taints,
            self.missed(node),
            self.unwanted.iter().filter(|column| column.capacity[node] > 0).count(),
        ]
    }

    pub fn missed(&self, node: NodeId) -> usize {
        let placement = &self.class.placement;
        let node = self.cluster.node(node).filter(|_| !placement.preferred.is_empty());
        node.map_or(0, |node| placement.missed_on(node))
    }

    /// The nodes with the lowest penalty, or `None` if that is all of them.
    pub fn preferred(&self, nodes: &[NodeId]) -> Option<Vec<NodeId>> {
        if self.unwanted.is_empty()
            && self.cluster.softly_tainted().is_clear()
            && self.class.placement.preferred.is_empty()
        {
            return None;
        }
        let least = nodes.iter().map(|&node| self.to(node)).min()?;
        let preferred: Vec<NodeId> =
            nodes.iter().copied().filter(|&it| self.to(it) == least).collect();
        (preferred.len() < nodes.len()).then_some(preferred)
    }
}

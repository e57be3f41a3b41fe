//! Node penalties, which steer a pod away from a node but never hold it. In order, they are for
//! `PreferNoSchedule` taints, for the preferred node affinity that is missed, for a model on which
//! the pod would borrow although it need not, and for accelerators that it could strand.

use crate::engine::{
    calendar::Access,
    cluster::{Column, NodeId},
    model::{Models, PodClass},
    view::PoolView,
};

pub struct NodePenalty<'a> {
    class: &'a PodClass,
    /// The models on which it is guaranteed, or all if there is none.
    models: Models,
    view: &'a PoolView<'a>,
    unwanted: Vec<&'a Column>,
}

impl<'a> NodePenalty<'a> {
    pub fn of(class: &'a PodClass, access: Access, view: &'a PoolView<'a>) -> Self {
        let is_unwanted = |&(name, _): &(&str, &Column)| {
            class.requests.get(name) == 0 && view.policy.pricing.is_accelerator(name)
        };
        let unwanted = view.cluster.columns().filter(is_unwanted).map(|(_, it)| it).collect();
        let is_alike = [Models::NONE, view.scope.models_for(class)].contains(&access.guaranteed);
        Self {
            class,
            models: if is_alike { Models::ALL } else { access.guaranteed },
            view,
            unwanted,
        }
    }

    pub fn to(&self, node: NodeId) -> (usize, [usize; 2], usize) {
        let cluster = self.view.cluster;
        let tainted = cluster.softly_tainted()[node].then(|| cluster.node(node)).flatten();
        let taints = tainted.map_or(0, |node| self.class.placement.penalty(node));
        (taints, self.missed(node), self.unwanted.iter().filter(|it| it.capacity[node] > 0).count())
    }

    /// The weight of the preferences that the node misses, and 1 if it misses the guarantee.
    pub fn missed(&self, node: NodeId) -> [usize; 2] {
        let rules = &self.class.placement;
        let site = self.view.cluster.node(node).filter(|_| !rules.preferred.is_empty());
        [
            site.map_or(0, |it| rules.missed_on(it)),
            (!self.view.scope.is_of(node, self.models)).into(),
        ]
    }

    /// The nodes with the lowest penalty, or `None` if that is all of them.
    pub fn preferred(&self, nodes: &[NodeId]) -> Option<Vec<NodeId>> {
        let has_none = self.unwanted.is_empty()
            && self.view.cluster.softly_tainted().is_clear()
            && self.class.placement.preferred.is_empty()
            && self.models == Models::ALL;
        let least = nodes.iter().take_while(|_| !has_none).map(|&node| self.to(node)).min()?;
        let preferred: Vec<NodeId> =
            nodes.iter().copied().filter(|&it| self.to(it) == least).collect();
        (preferred.len() < nodes.len()).then_some(preferred)
    }
}

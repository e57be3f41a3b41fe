//! Of nodes that are equally large and equally full, the one that should stay busy longest.
//!
//! Finding those reads every node on which a pod fits. The classes of a long queue fit on the same
//! few sets of nodes, so each set is read once while nothing changes.

use rustc_hash::FxHashMap;

use super::slots::Ruler;
use crate::engine::{
    cluster::{Cluster, NodeId},
    model::Time,
    scope::Scope,
};

/// With more sets of nodes than these, all are forgotten.
const MOST_SETS: usize = 32;

/// A node, and the seconds for which it should be in use anyway.
pub type BusyNode = (NodeId, f64);

#[derive(Debug, Default)]
pub struct Representatives {
    as_of: (u64, Time),
    known: Vec<(Vec<NodeId>, Vec<BusyNode>)>,
}

impl Representatives {
    pub fn of(
        &mut self,
        nodes: &[NodeId],
        ruler: &Ruler,
        scope: &Scope,
        cluster: &Cluster,
        now: Time,
    ) -> Vec<BusyNode> {
        if self.as_of != (cluster.edits(), now) || self.known.len() == MOST_SETS {
            self.as_of = (cluster.edits(), now);
            self.known.clear();
        }
        if let Some((_, chosen)) = self.known.iter().find(|(all, _)| all == nodes) {
            return chosen.clone();
        }
        let mut chosen: Vec<BusyNode> = Vec::new();
        let mut positions = FxHashMap::default();
        for &node in nodes {
            let likeness =
                (cluster.fingerprint(node), ruler.allowed(node), scope.factor_bits(node));
            let nth = *positions.entry(likeness).or_insert(chosen.len());
            let busy_for = cluster.busy_for(node, now);
            match chosen.get_mut(nth) {
                None => chosen.push((node, busy_for)),
                Some(like) if like.1 < busy_for => *like = (node, busy_for),
                Some(_) => {}
            }
        }
        self.known.push((nodes.to_vec(), chosen.clone()));
        chosen
    }
}

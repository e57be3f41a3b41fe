//! What every algorithm answers about a job, and the best fit on which they all fall back.

use super::{
    cluster::{Need, NodeId},
    model::Outbid,
};

/// Whether a job may start, or why not.
#[derive(Debug)]
pub enum Evaluation {
    Admit {
        /// For a job of one pod, the nodes that it may take, best first, each with a score from 0
        /// to 10. For a larger job, a node for each member.
        nodes: Vec<(NodeId, u8)>,
    },
    Outbid(Outbid),
    /// The capacity belongs to the running epoch.
    Withheld,
    NodeReserved,
    NoRoom,
    /// It may not start, however much is free.
    Barred,
}

impl Evaluation {
    /// The first node, if the job may start.
    pub fn best(&self) -> Option<NodeId> {
        match self {
            Self::Admit { nodes } => Some(nodes.first()?.0),
            _ => None,
        }
    }

    /// The nodes, if the job may start.
    pub fn nodes(self) -> Option<Vec<NodeId>> {
        let Self::Admit { nodes } = self else { return None };
        Some(nodes.into_iter().map(|(node, _)| node).collect())
    }
}

/// Ranks the nodes by how little the pod would leave free.
pub fn best_fit(need: &Need, fitting: &[NodeId]) -> Evaluation {
    if fitting.is_empty() {
        return Evaluation::NoRoom;
    }
    let costs = fitting.iter().map(|&node| (need.leftover(node), node));
    Evaluation::Admit { nodes: ranked(costs.collect()) }
}

/// Sorts nodes by cost, and scores them from 10 for the cheapest to 0 for the dearest.
pub fn ranked(mut nodes: Vec<(f64, NodeId)>) -> Vec<(NodeId, u8)> {
    nodes.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (least, most) = (nodes[0].0, nodes[nodes.len() - 1].0);
    let score =
        |cost: f64| if cost > least { (9.0 * (most - cost) / (most - least)) as u8 } else { 10 };
    nodes.into_iter().map(|(cost, node)| (node, score(cost))).collect()
}

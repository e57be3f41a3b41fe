//! What every method answers about a pod, and the best fit on which they all fall back.

use super::{
    cluster::{Need, NodeId},
    model::Outbid,
};

/// How a method sees one job against some nodes on which it fits.
#[derive(Debug)]
pub enum Evaluation {
    Admit {
        /// Never empty. For a pod they are choices, best first, each with a score from 0 to 10. For
        /// a gang there is one for each member.
        nodes: Vec<(NodeId, u8)>,
    },
    Outbid(Outbid),
    /// The room belongs to the running epoch.
    Withheld,
    NodeReserved,
    NoRoom,
}

/// The tightest nodes first.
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

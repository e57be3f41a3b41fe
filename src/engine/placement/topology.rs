//! Keeping to few domains of the policy's topology, so that whole ones stay free for gangs.

use std::cmp::Reverse;

use rustc_hash::FxHashMap;

use super::assigner::{Assigner, PodSetNodes};
use crate::engine::{
    cluster::{Measure, NodeId},
    view::PoolView,
};

/// Orders a job's nodes by domain, those with the most capacity for it first, at every level. So a
/// job that fits in no one domain spans the fewest. Within a domain the nodes keep their order.
pub fn span_fewest(sets: &mut [PodSetNodes], view: &PoolView) {
    let Some(main) = sets.iter().find(|set| !set.is_auxiliary) else { return };
    let places = Assigner::new(view.cluster, Measure::Free).counter(main.requests);
    let sizes = sizes(main.nodes.iter().map(|&node| (node, places(node))), view);
    for set in sets.iter_mut().filter(|_| !sizes.is_empty()) {
        set.nodes.sort_by_cached_key(|&node| {
            let widest_first = domains_of(node, &sizes, view).rev();
            widest_first.map(|(size, domain)| (Reverse(size), domain)).collect::<Vec<_>>()
        });
    }
}

/// Of the empty nodes among these, those in the domains that have the fewest empty nodes left.
pub fn in_broken_domains(nodes: &[NodeId], view: &PoolView) -> Vec<NodeId> {
    let is_empty = |node: &NodeId| !view.cluster.occupied()[*node];
    let sizes = sizes(view.scope.nodes.ones().filter(is_empty).map(|node| (node, 1)), view);
    let left = |node: NodeId| domains_of(node, &sizes, view).map(|(size, _)| size);
    let mut empty: Vec<NodeId> = nodes.iter().copied().filter(is_empty).collect();
    if let Some(fewest) = empty.iter().copied().min_by(|&a, &b| left(a).cmp(left(b))) {
        empty.retain(|&node| left(node).eq(left(fewest)));
    }
    empty
}

/// For each level of the topology, narrowest first, the sum of these amounts in each domain.
type Sizes<'a> = Vec<FxHashMap<&'a str, usize>>;

fn sizes<'a>(amounts: impl Iterator<Item = (NodeId, usize)>, view: &PoolView<'a>) -> Sizes<'a> {
    let mut sizes: Sizes = vec![FxHashMap::default(); view.policy.topology.len()];
    for (node, amount) in amounts.take_while(|_| !view.policy.topology.is_empty()) {
        for (label, sizes) in view.policy.topology.iter().zip(&mut sizes) {
            if let Some(domain) = view.cluster.label(node, label) {
                let size = sizes.entry(domain).or_default();
                *size = size.saturating_add(amount);
            }
        }
    }
    sizes
}

/// The node's domain at each level, after its size. Where the node has none, the size is 0.
fn domains_of<'a>(
    node: NodeId,
    sizes: &Sizes,
    view: &PoolView<'a>,
) -> impl DoubleEndedIterator<Item = (usize, Option<&'a str>)> {
    view.policy.topology.iter().zip(sizes).map(move |(label, sizes)| {
        let domain = view.cluster.label(node, label);
        (domain.and_then(|it| sizes.get(it)).copied().unwrap_or(0), domain)
    })
}

//! Choosing the nodes of a window that needs only some of those that it matches.

use std::collections::BTreeMap;

use ordered_float::OrderedFloat;

use crate::engine::{
    calendar::CLEARED_AHEAD,
    cluster::NodeId,
    model::{Node, NodeWindow},
    pool::Pool,
    view::View,
};

/// Up to `count` of these nodes: those that it has, and then the ones that should be empty soonest,
/// in the narrowest topology domain that has enough.
pub fn choose(
    window: &NodeWindow,
    count: usize,
    mut nodes: Vec<NodeId>,
    view: View,
) -> Vec<NodeId> {
    let cluster = view.cluster;
    let is_kept = |node: NodeId| window.chosen.iter().any(|it| it == cluster.name(node));
    // Maintenance cordons its nodes and takes them down, which is no cause to empty others.
    let is_maintenance = window.teams.is_empty();
    if is_maintenance && window.start <= view.now + CLEARED_AHEAD && !window.chosen.is_empty() {
        return nodes.into_iter().filter(|&node| is_kept(node)).take(count).collect();
    }
    let pool_of = |node: NodeId| view.pools.iter().find(|it| it.enforces() && it.scope.nodes[node]);
    nodes.retain(|&id| {
        cluster.node(id).is_some_and(|node| {
            let is_sound = node.is_in_service() && !view.health.is_closed(id);
            if is_kept(id) {
                is_sound || (is_maintenance && node.is_cordoned())
            } else {
                is_sound && pool_of(id).is_some()
            }
        })
    });
    // A node without accelerators is mostly idle, and is seldom what is meant.
    let cost = |id: NodeId| {
        let is_plain = |(node, pool): (&Node, &Pool)| {
            node.devices.is_none() && !pool.policy().pricing.has_accelerators(&node.allocatable)
        };
        (
            usize::from(cluster.node(id).zip(pool_of(id)).is_some_and(is_plain)),
            OrderedFloat(cluster.busy_for(id, view.now)),
        )
    };
    nodes.sort_by_cached_key(|&node| (!is_kept(node), cost(node), cluster.name(node)));

    let pool = nodes.iter().find_map(|&node| pool_of(node));
    let kept = nodes.iter().filter(|&&node| is_kept(node)).count().min(count);
    let in_one_domain = |label: &String| {
        let mut domains: BTreeMap<&str, Vec<NodeId>> = BTreeMap::new();
        for (domain, &node) in nodes.iter().filter_map(|it| Some((cluster.label(*it, label)?, it)))
        {
            domains.entry(domain).or_default().push(node);
        }
        let choices =
            domains.into_values().filter_map(|it| it.get(..count).map(<[NodeId]>::to_vec));
        choices
            .filter(|choice| choice.iter().filter(|&&node| is_kept(node)).count() == kept)
            .min_by_key(|choice| {
                choice.iter().map(|&node| cost(node)).reduce(|a, b| (a.0 + b.0, a.1 + b.1))
            })
    };
    let mut levels = pool.into_iter().flat_map(|pool| &pool.policy().topology);
    let mut chosen = levels
        .find_map(in_one_domain)
        .unwrap_or_else(|| nodes.iter().copied().take(count).collect());
    chosen.sort_unstable();
    chosen
}

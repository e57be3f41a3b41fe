//! Choosing the nodes of a window that needs only some of those that it matches.

use std::collections::BTreeMap;

use ordered_float::OrderedFloat;

use crate::engine::{cluster::NodeId, model::NodeWindow, view::View};

/// Up to `count` of these nodes: those that it has, and then the ones that should be empty soonest, in
/// the narrowest topology domain that has enough.
pub fn choose(
    window: &NodeWindow,
    count: usize,
    mut nodes: Vec<NodeId>,
    view: View,
) -> Vec<NodeId> {
    let cluster = view.cluster;
    let is_kept = |node: NodeId| window.chosen.iter().any(|it| it == cluster.name(node));
    // Maintenance cordons its nodes and takes them down, which is no cause to take others.
    let is_under_way = window.teams.is_empty() && window.start <= view.now;
    let is_sound = |node: NodeId| {
        cluster.node(node).is_some_and(|it| it.is_in_service()) && !view.health.is_closed(node)
    };
    nodes.retain(|&node| is_sound(node) || (is_under_way && is_kept(node)));
    let busy = |node: NodeId| OrderedFloat(cluster.busy_for(node, view.now));
    nodes.sort_by_cached_key(|&node| (!is_kept(node), busy(node), cluster.name(node)));

    let pool = view.pools.iter().find(|pool| nodes.iter().any(|&node| pool.scope.nodes[node]));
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
            .min_by_key(|choice| choice.iter().map(|&node| busy(node)).sum::<OrderedFloat<f64>>())
    };
    let mut levels = pool.into_iter().flat_map(|pool| &pool.policy().topology);
    let mut chosen = levels
        .find_map(in_one_domain)
        .unwrap_or_else(|| nodes.iter().copied().take(count).collect());
    chosen.sort_unstable();
    chosen
}

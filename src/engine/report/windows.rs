//! How each window stands: its nodes, the pods that may outstay its start, and what idles for it.

use crate::engine::{
    calendar::Allotment,
    cluster::NodeId,
    model::{Address, CPU, NodeWindow, Resources, is_extended},
    view::View,
};
use std::sync::Arc;

#[derive(Debug, Clone, PartialEq)]
pub struct WindowSummary {
    pub window: Arc<NodeWindow>,
    pub nodes: Vec<String>,
    /// The older windows that have some of the nodes that it wants.
    pub overlaps: Vec<String>,
    /// The pods that may still be on its nodes at the start, each with whether it is then evicted.
    pub staying: Vec<(Address, bool)>,
    /// How many pods that no policy governs have devices on its nodes. Daemons have none.
    pub strangers: usize,
    /// The cores and devices that are free on its nodes.
    pub idle: Resources,
}

impl WindowSummary {
    pub fn of(Allotment { window, nodes, overlaps }: &Allotment, view: View) -> Self {
        let nodes = if view.now < window.end { &nodes[..] } else { &[] };
        let counted = view.cluster.columns().filter(|(name, _)| *name == CPU || is_extended(name));
        let idle = counted.map(|(name, column)| {
            (name, nodes.iter().map(|&it| column.free(it)).fold(0, u64::saturating_add))
        });
        let mut staying: Vec<_> =
            nodes.iter().flat_map(|&node| staying(window, node, view)).collect();
        staying.sort_by(|(a, _), (b, _)| (&a.namespace, &a.name).cmp(&(&b.namespace, &b.name)));
        let occupants = nodes.iter().flat_map(|&node| view.cluster.occupants(node));
        let strangers = occupants
            .filter(|it| it.is_bound && view.running.covered(it.pod).is_none())
            .filter(|it| it.requests.iter().any(|(name, _)| is_extended(name)))
            .count();
        let mut nodes: Vec<String> =
            nodes.iter().map(|&node| view.cluster.name(node).to_owned()).collect();
        nodes.sort_unstable();
        Self {
            window: window.clone(),
            nodes,
            overlaps: overlaps.clone(),
            staying,
            strangers,
            idle: idle.collect(),
        }
    }
}

fn staying(window: &NodeWindow, node: NodeId, view: View) -> impl Iterator<Item = (Address, bool)> {
    let slot = view.calendar.windows.on(node).iter().find(|slot| slot.window.name == window.name);
    view.cluster.occupants(node).iter().filter_map(move |occupant| {
        let (slot, covered) = (slot?, view.running.covered(occupant.pod)?);
        let view = view.in_each_pool().find(|it| it.policy.name == covered.policy.name)?;
        let may_clear = view.may_clear(occupant.pod, window);
        let is_welcome = window.teams.contains(&view.team_of(covered.record.profile.namespace));
        let is_gone = may_clear == Some(true) || view.ends_before(occupant.pod, slot);
        (!is_gone && !is_welcome).then(|| (covered.pod.clone(), may_clear.is_some()))
    })
}

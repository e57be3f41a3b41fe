//! How each window stands: its nodes, the pods that may outstay its start, and what idles for it.

use crate::engine::{
    calendar::Allotment,
    cluster::NodeId,
    model::{Address, CPU, NodeWindow, Resources, Stay, is_extended},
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
        let mut nodes: Vec<String> =
            nodes.iter().map(|&node| view.cluster.name(node).to_owned()).collect();
        nodes.sort_unstable();
        Self {
            window: window.clone(),
            nodes,
            overlaps: overlaps.clone(),
            staying,
            idle: idle.collect(),
        }
    }
}

fn staying(window: &NodeWindow, node: NodeId, view: View) -> impl Iterator<Item = (Address, bool)> {
    let slot = view.calendar.windows.on(node).iter().find(|slot| slot.window.name == window.name);
    view.cluster.occupants(node).iter().filter_map(move |occupant| {
        let (slot, covered) = (slot?, view.running.covered(occupant.pod)?);
        let view = view.in_each_pool().find(|it| it.policy.name == covered.policy.name)?;
        let (profile, may_clear) = (&covered.record.profile, view.may_clear(occupant.pod, window));
        let is_pausable = may_clear == Some(true);
        let ends_by = view.ends_by(profile, covered.record.started);
        let stay = Stay { team: Some(view.team_of(profile.namespace)), ends_by, is_pausable };
        let is_gone = is_pausable || (view.now < ends_by && ends_by <= slot.start);
        (!is_gone && !slot.is_for(stay)).then(|| (covered.pod.clone(), may_clear.is_some()))
    })
}

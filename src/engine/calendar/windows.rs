//! Which nodes each window has, and when.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use rustc_hash::{FxHashMap, FxHashSet};

use crate::engine::{
    cluster::{Cluster, NodeId},
    model::{Node, NodeWindow, Stay, TeamId, Time},
};

/// Jobs are stopped this long before a window, so that they have gone when it starts.
pub const CLEARED_AHEAD: Duration = Duration::from_mins(5);
/// A job that would be paused sooner than this is not worth starting.
const SHORTEST_VISIT: Duration = Duration::from_mins(30);

#[derive(Debug, Default)]
pub struct Windows {
    by_name: BTreeMap<String, Allotment>,
    by_node: FxHashMap<NodeId, Vec<Slot>>,
    teams: FxHashSet<TeamId>,
    /// When a slot next begins to be cleared, starts or ends.
    next_change: Option<Time>,
}

/// A window and its nodes.
#[derive(Debug, Clone)]
pub struct Allotment {
    pub window: Arc<NodeWindow>,
    pub nodes: Vec<NodeId>,
    /// The older windows that have some of the nodes that it wants.
    pub overlaps: Vec<String>,
}

/// The time for which one window has one node.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Slot {
    pub start: Time,
    pub end: Time,
    pub window: Arc<NodeWindow>,
}

impl Slot {
    /// Whether a job may start on the node now. One that can be paused may use a team's idle nodes.
    pub fn admits(&self, stay: Stay, now: Time) -> bool {
        let is_guest = !self.window.teams.is_empty() || now + SHORTEST_VISIT <= self.start;
        self.is_for(stay) || stay.ends_by <= self.start || (stay.is_pausable && is_guest)
    }

    pub fn is_for(&self, stay: Stay) -> bool {
        stay.team.is_some_and(|team| self.window.teams.contains(&team))
    }

    pub fn is_being_cleared(&self, now: Time) -> bool {
        self.start <= now + CLEARED_AHEAD
    }

    /// What is left of it outside another.
    fn outside(self, other: &Self) -> impl Iterator<Item = Self> + use<> {
        let before = Self { end: self.end.min(other.start), ..self.clone() };
        let after = Self { start: self.start.max(other.end), ..self };
        [before, after].into_iter().filter(|it| it.start < it.end)
    }
}

impl Windows {
    pub fn allotments(&self) -> impl Iterator<Item = &Allotment> {
        self.by_name.values()
    }

    /// Whether no node has a window now or ahead.
    pub fn is_clear(&self) -> bool {
        self.by_node.is_empty()
    }

    /// The node's slots that have yet to end.
    pub fn on(&self, node: NodeId) -> &[Slot] {
        self.by_node.get(&node).map_or(&[], Vec::as_slice)
    }

    pub fn slots(&self) -> impl Iterator<Item = (NodeId, &Slot)> {
        self.by_node.iter().flat_map(|(&node, slots)| slots.iter().map(move |slot| (node, slot)))
    }

    /// The first slot that keeps a job off the node.
    pub fn barring(&self, stay: Stay, node: NodeId, now: Time) -> Option<&Slot> {
        self.on(node).iter().find(|slot| !slot.admits(stay, now))
    }

    pub fn admits(&self, stay: Stay, node: NodeId, now: Time) -> bool {
        self.is_clear() || self.barring(stay, node, now).is_none()
    }

    pub fn has_one_for(&self, team: TeamId) -> bool {
        self.teams.contains(&team)
    }

    pub fn evicts(&self) -> bool {
        self.allotments().any(|it| it.window.evicts)
    }

    pub fn next_change(&self) -> Option<Time> {
        self.next_change
    }

    /// Adds, edits or with `None` deletes a window. It has no nodes until the next allotting.
    pub fn set(&mut self, name: &str, window: Option<NodeWindow>) {
        self.by_name.remove(name);
        let allotment =
            |it| Allotment { window: Arc::new(it), nodes: Vec::new(), overlaps: Vec::new() };
        self.by_name.extend(window.map(|it| (name.to_owned(), allotment(it))));
        self.teams = self.allotments().flat_map(|it| &it.window.teams).copied().collect();
    }

    /// Gives each window its nodes, the oldest first. `choose` picks so many of some nodes for one.
    /// Returns the nodes whose slots have changed.
    pub fn allot(
        &mut self,
        choose: impl Fn(&NodeWindow, usize, Vec<NodeId>) -> Vec<NodeId>,
        cluster: &Cluster,
        now: Time,
    ) -> Vec<NodeId> {
        let before = std::mem::take(&mut self.by_node);
        let mut allotments: Vec<&mut Allotment> = self.by_name.values_mut().collect();
        allotments.sort_by_key(|it| it.window.created);
        for allotment in allotments.into_iter().filter(|it| now < it.window.end) {
            allotment.allot(&mut self.by_node, &choose, cluster);
        }
        for (id, slot) in cluster.nodes().filter_map(|(id, node)| Some((id, of_label(node)?))) {
            self.by_node.entry(id).or_default().push(slot);
        }
        self.by_node.retain(|_, slots| {
            slots.retain(|slot| now < slot.end);
            slots.sort_by_key(|slot| slot.start);
            !slots.is_empty()
        });
        let times =
            self.slots().flat_map(|(_, it)| [it.start.earlier_by(CLEARED_AHEAD), it.start, it.end]);
        self.next_change = times.filter(|&time| now < time && time < Time::MAX).min();
        let nodes = (0..cluster.span()).filter(|node| before.get(node) != self.by_node.get(node));
        nodes.collect()
    }
}

impl Allotment {
    fn allot(
        &mut self,
        by_node: &mut FxHashMap<NodeId, Vec<Slot>>,
        choose: impl Fn(&NodeWindow, usize, Vec<NodeId>) -> Vec<NodeId>,
        cluster: &Cluster,
    ) {
        let (start, end) = (self.window.start, self.window.end);
        let rivals = |node: NodeId| {
            by_node
                .get(&node)
                .into_iter()
                .flatten()
                .filter(move |it| it.start < end && start < it.end)
        };
        let matching =
            cluster.nodes().filter(|(_, node)| self.window.selector.matches(&node.labels));
        let matching: Vec<NodeId> = matching.map(|(id, _)| id).collect();
        self.nodes.clone_from(&matching);
        if let Some(count) = self.window.count {
            self.nodes.retain(|&node| rivals(node).next().is_none());
            self.nodes = choose(&self.window, count, std::mem::take(&mut self.nodes));
            let chosen = self.nodes.iter().map(|&node| cluster.name(node).to_owned()).collect();
            self.window = Arc::new(NodeWindow { chosen, ..NodeWindow::clone(&self.window) });
        }
        let wanted = matching.iter().filter(|_| self.window.count != Some(self.nodes.len()));
        self.overlaps =
            wanted.flat_map(|&node| rivals(node)).map(|it| it.window.name.clone()).collect();
        self.overlaps.sort_unstable();
        self.overlaps.dedup();

        self.nodes.retain(|&node| {
            let slots = by_node.entry(node).or_default();
            let whole = vec![Slot { start, end, window: self.window.clone() }];
            let own = slots.iter().fold(whole, |left, older| {
                left.into_iter().flat_map(|it| it.outside(older)).collect()
            });
            slots.extend_from_slice(&own);
            !own.is_empty()
        });
    }
}

fn of_label(node: &Node) -> Option<Slot> {
    let window = Arc::new(NodeWindow::of_label(node)?);
    Some(Slot { start: window.start, end: window.end, window })
}

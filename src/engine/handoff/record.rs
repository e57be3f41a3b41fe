//! One pod's offer history: the nodes that kube-scheduler has offered it and refused it.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    time::Duration,
};

use crate::engine::{
    cluster::{NodeId, NodeSet},
    model::Time,
};

/// How long refusals last for a pod that is offered samples, which may never show a node again.
const DOUBTED_AFTER: Duration = Duration::from_mins(1);
/// After a node was emptied for it in vain, a pod gets no other reservation for this long.
const NO_RESERVATION_FOR: Duration = Duration::from_hours(6);

/// The nodes on which one filter call found the pod feasible.
#[derive(Debug, Clone)]
pub struct Offered {
    pub nodes: NodeSet,
    pub extent: Extent,
    pub at: Time,
}

/// What the absence of a node from an offer says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    /// Every node was tried, so the pod cannot use an absent one.
    Complete,
    /// Absence says nothing, since the search may have stopped early.
    Sample,
    /// Absence says nothing, since only the nominated node was tried.
    Nominee,
}

#[derive(Debug, Clone, Default)]
pub struct OfferHistory {
    /// The nodes on which the pod fitted, and that kube-scheduler did not offer.
    refused: NodeSet,
    last_refused: Option<Time>,
    /// The last offer that had refused nodes in it: those nodes, and its time.
    overruled: Option<(NodeSet, Time)>,
    /// The nodes on which its binding failed.
    unbindable: NodeSet,
    last_offer: Option<Offered>,
    no_reservation_until: Option<Time>,
    /// When kube-scheduler was last allowed to evict for the pod, unless that nomination has ended.
    pub(super) preempted_at: Option<Time>,
}

impl OfferHistory {
    /// The refused nodes, or `None` if there are none.
    pub fn refused(&self) -> Option<&NodeSet> {
        Some(&self.refused).filter(|nodes| !nodes.is_clear())
    }

    pub fn is_refused_on(&self, node: NodeId) -> bool {
        self.refused[node]
    }

    /// When kube-scheduler offered the node after all, if that is its latest change of mind.
    pub fn overruled_at(&self, node: NodeId) -> Option<Time> {
        self.overruled.as_ref().filter(|(nodes, _)| nodes[node]).map(|&(_, at)| at)
    }

    pub fn was_overruled_at(&self, time: Time) -> bool {
        self.overruled.as_ref().is_some_and(|&(_, at)| at == time)
    }

    pub fn has_failed_on(&self, node: NodeId) -> bool {
        self.unbindable[node]
    }

    pub fn was_ever_refused(&self) -> bool {
        self.last_refused.is_some()
    }

    /// A hash of the set of refused nodes, or 0 if there are none.
    pub fn digest(&self) -> u64 {
        self.refused().map_or(0, |nodes| {
            let mut hasher = DefaultHasher::new();
            nodes.ones().for_each(|node| node.hash(&mut hasher));
            hasher.finish() | 1
        })
    }

    pub fn last_offer(&self) -> Option<&Offered> {
        self.last_offer.as_ref()
    }

    /// Whether kube-scheduler has found a node of the pod's policy that would do for it.
    pub fn was_offered_a_node(&self) -> bool {
        self.last_offer().is_some_and(|offer| !offer.nodes.is_clear())
    }

    /// Whether the last offer gives cause to think that kube-scheduler would accept the node.
    pub fn is_likely_on(&self, node: NodeId) -> bool {
        self.last_offer().is_some_and(|it| it.nodes[node] || it.extent == Extent::Sample)
            && !self.is_refused_on(node)
    }

    pub fn may_reserve(&self, now: Time) -> bool {
        self.no_reservation_until.is_none_or(|until| until <= now)
    }

    /// The nodes among `nodes` on which no binding has failed, or `None` if that is all or none.
    pub fn untried(&self, nodes: &NodeSet) -> Option<NodeSet> {
        let untried =
            (!self.unbindable.is_disjoint(nodes)).then(|| nodes.difference(&self.unbindable));
        untried.map(NodeSet::from_iter).filter(|nodes| !nodes.is_clear())
    }

    /// Records an offer, which overrules the refusals of its nodes.
    pub(super) fn accept(&mut self, offer: Offered) {
        if !self.refused.is_disjoint(&offer.nodes) {
            self.overruled = Some((&self.refused & &offer.nodes, offer.at));
        }
        let is_old = self.last_refused.is_some_and(|at| at + DOUBTED_AFTER <= offer.at);
        if offer.extent == Extent::Sample && is_old {
            self.refused.clear();
        }
        self.refused.difference_with(&offer.nodes);
        if !offer.nodes.is_clear() {
            self.no_reservation_until = None;
        }
        self.last_offer = Some(offer);
    }

    pub(super) fn refuse(&mut self, nodes: impl IntoIterator<Item = NodeId>, now: Time) {
        for node in nodes {
            self.refused.grow_and_insert(node);
            self.last_refused = Some(now);
        }
    }

    pub(super) fn forget_refusals(&mut self, doubtful: impl Fn(NodeId) -> bool) {
        let forgotten: NodeSet = self.refused.ones().filter(|&node| doubtful(node)).collect();
        self.refused.difference_with(&forgotten);
        if !forgotten.is_clear() {
            self.no_reservation_until = None;
        }
    }

    /// Records a failed binding. Once every offered node has failed, the others get another try.
    pub(super) fn fail_binding(&mut self, node: NodeId) {
        self.unbindable.grow_and_insert(node);
        if self.last_offer().is_some_and(|offer| offer.nodes.is_subset(&self.unbindable)) {
            self.unbindable = NodeSet::from_iter([node]);
        }
    }

    pub(super) fn bar_reservations(&mut self, now: Time) {
        self.no_reservation_until = Some(now + NO_RESERVATION_FOR);
    }
}

//! Closing and opening nodes that fail their pods.
//!
//! A node is closed by taking its pod slots, so that every other step sees it as full.

use std::sync::Arc;

use super::State;
use crate::engine::{
    cluster::{NodeChange, NodeId, NodeState, PodOnNode, Run},
    model::{PODS, PodId},
};

/// The pod that stands for the slots which are taken.
pub(super) fn closure() -> PodId {
    PodId::of(&"closed")
}

impl State {
    pub(super) fn change_health(&mut self, node: NodeId, change: NodeChange) {
        let before = self.health.get(node).map(|record| record.state);
        let Some(state) = self.health.change(node, change, self.now) else { return };
        self.take_slots(node, state);
        if state == NodeState::Avoided && before != Some(state) && self.leading {
            self.output.avoided_nodes.extend(self.health.avoided(node, &self.cluster));
        }
    }

    pub(super) fn remove_node(&mut self, name: &str) {
        if let Some(node) = self.cluster.id(name) {
            self.take_slots(node, NodeState::Open);
            self.health.change(node, NodeChange::Forget, self.now);
        }
        self.cluster.remove_node(name);
    }

    fn take_slots(&mut self, node: NodeId, state: NodeState) {
        let slots = self.cluster.column(PODS).map_or(0, |column| column.capacity[node]);
        let bound = self.cluster.occupants(node).iter().filter(|it| it.is_bound).count() as u64;
        let taken = match state {
            NodeState::Open => return drop(self.cluster.leave(node, closure())),
            NodeState::Offered => slots.saturating_sub(bound + 1),
            _ => slots,
        };
        let requests = Arc::new([(PODS, taken)].into_iter().collect());
        let occupant = PodOnNode::expected(closure(), requests, Run::default());
        self.cluster.occupy(node, PodOnNode { transient: false, ..occupant });
    }
}

//! One resource's amounts on every node, so that a scan reads only the resources a pod requests.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// A node's index in the columns. It is reused once the node and all its pods are gone.
pub type NodeId = usize;
pub type NodeSet = FixedBitSet;
/// A number that rises with each change of a node.
pub type Revision = u64;

/// Which of a node's capacity to count: free, attainable or total.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Measure {
    Free,
    /// What would be free if every transient pod ended.
    Attainable,
    Capacity,
}

#[derive(Debug, Clone, Default)]
pub struct Column {
    pub capacity: Vec<u64>,
    /// The amount in use on each node. A partly used device counts as used.
    pub used: Vec<u64>,
    /// The part of `used` that is expected to end.
    pub transient: Vec<u64>,
    /// The nodes whose amounts only summarise their devices, and so do not decide what fits.
    on_devices: NodeSet,
    rests: FxHashMap<NodeId, Rests>,
}

/// The free part of each device that is partly in use.
pub type Rests = SmallVec<[f32; 8]>;

/// What is free of one resource on a node.
#[derive(Debug, Clone, Default)]
pub struct Spare {
    pub whole: u64,
    pub rests: Rests,
}

impl Spare {
    pub fn exact(&self) -> f64 {
        self.rests.iter().fold(self.whole as f64, |sum, &rest| sum + f64::from(rest))
    }
}

impl From<u64> for Spare {
    fn from(whole: u64) -> Self {
        Self { whole, rests: Rests::new() }
    }
}

impl Column {
    pub fn empty(nodes: usize) -> Self {
        let mut column = Self::default();
        column.resize(nodes);
        column
    }

    pub fn free(&self, node: NodeId) -> u64 {
        self.capacity[node].saturating_sub(self.used[node])
    }

    pub fn spare(&self, node: NodeId) -> Spare {
        Spare { whole: self.free(node), rests: self.rests.get(&node).cloned().unwrap_or_default() }
    }

    /// The capacity that would be free if `amount` less were in use.
    pub fn free_without(&self, node: NodeId, amount: u64) -> u64 {
        self.capacity[node].saturating_sub(self.used[node].saturating_sub(amount))
    }

    pub fn attainable(&self, node: NodeId) -> u64 {
        self.free_without(node, self.transient[node])
    }

    #[inline]
    pub fn room(&self, measure: Measure, node: NodeId) -> u64 {
        match measure {
            Measure::Free => self.free(node),
            Measure::Attainable => self.attainable(node),
            Measure::Capacity => self.capacity[node],
        }
    }

    pub fn counts_devices(&self, node: NodeId) -> bool {
        self.on_devices[node]
    }

    pub fn ever_counts_devices(&self) -> bool {
        !self.on_devices.is_empty()
    }

    pub(super) fn resize(&mut self, nodes: usize) {
        for amounts in [&mut self.capacity, &mut self.used, &mut self.transient] {
            amounts.resize(nodes, 0);
        }
    }

    /// Clears the node's usage and sets its capacity, before a recount.
    pub(super) fn reset(&mut self, node: NodeId, capacity: u64) {
        (self.capacity[node], self.used[node], self.transient[node]) = (capacity, 0, 0);
        if self.counts_devices(node) {
            self.on_devices.remove(node);
            self.rests.remove(&node);
        }
    }

    pub(super) fn sum_up_devices(&mut self, node: NodeId, all: u64, attainable: u64, spare: Spare) {
        let attainable = attainable.max(spare.whole);
        let capacity = all.max(attainable);
        self.reset(node, capacity);
        (self.used[node], self.transient[node]) =
            (capacity - spare.whole, attainable - spare.whole);
        self.on_devices.grow_and_insert(node);
        self.rests.extend((!spare.rests.is_empty()).then_some((node, spare.rests)));
    }
}

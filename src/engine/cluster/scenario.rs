//! The states, real or hypothetical, in which a fit on a node can be checked.

use rustc_hash::FxHashMap;

use super::column::{Measure, NodeId};
use crate::engine::model::PodId;

/// The pods to treat as ended, keyed by node.
pub type Freed = FxHashMap<NodeId, Vec<PodId>>;

/// The state in which to look at a node.
#[derive(Debug, Clone, Copy)]
pub enum Scenario<'a> {
    As(Measure),
    /// The node as it is now, but without the capacity that is kept for these pods.
    Lifting(&'a [PodId]),
    /// The node once these pods have ended, and the devices of all ended pods have been freed.
    After(&'a [PodId]),
}

impl<'a> Scenario<'a> {
    pub const NOW: Self = Self::As(Measure::Free);

    pub fn after(freed: &'a Freed, node: NodeId) -> Self {
        Self::After(freed.get(&node).map_or(&[], Vec::as_slice))
    }
}

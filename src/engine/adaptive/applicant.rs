//! A pod, and its start on a node, in the plan's terms.

use super::demand::PerShape;
use crate::engine::cluster::NodeId;

#[derive(Debug)]
pub(super) struct Applicant {
    pub worth: f64,
    pub request: Vec<f64>,
    /// If it shares a device, its request in the rest of one, where it leaves no more unused.
    pub request_in_a_rest: Option<Vec<f64>>,
    pub size: f64,
    /// How long it should run, unless nothing says that pods end.
    pub seconds: Option<f64>,
    /// The lowest level with no demand of lower priority in it. It may be past the last.
    pub level: usize,
}

/// What starting on one node would take from the pool.
#[derive(Debug)]
pub(super) struct Taking {
    pub node: NodeId,
    /// For how many seconds the node should be in use anyway.
    pub busy_for: f64,
    /// `None` for a node that came after the plan.
    pub node_class: Option<usize>,
    pub slots: PerShape,
    /// Whether it would leave every idle device idle.
    pub is_in_a_rest: bool,
    /// How many more of the devices that pods share should go unused. It may be negative.
    pub stranded: f64,
    /// If the node is reserved, the slots that it would take of the empty node that this will be.
    pub slots_once_empty: Option<PerShape>,
}

impl Taking {
    pub fn at_stake(&self) -> &PerShape {
        self.slots_once_empty.as_ref().unwrap_or(&self.slots)
    }
}

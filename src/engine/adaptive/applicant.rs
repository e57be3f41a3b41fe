//! A pending pod, and the effect of starting it on one node, in the plan's terms.

use super::demand::PerShape;
use crate::engine::cluster::NodeId;

#[derive(Debug)]
pub(super) struct Applicant {
    pub worth: f64,
    pub request: Vec<f64>,
    /// For a pod that shares a device, its exact request, which applies on a partly used device.
    pub request_in_a_rest: Option<Vec<f64>>,
    pub size: f64,
    /// The expected run time, or `None` if nothing suggests that pods end.
    pub seconds: Option<f64>,
    /// The lowest price level with no demand of lower priority in it. It may be past the last.
    pub level: usize,
}

/// What starting on one node would take from the pool.
#[derive(Debug)]
pub(super) struct Taking {
    pub node: NodeId,
    /// The number of seconds for which the node is expected to be in use anyway.
    pub busy_for: f64,
    /// The node's class, or `None` for a node that was added after the plan was solved.
    pub node_class: Option<usize>,
    pub slots: PerShape,
    /// Whether the pod would fit on partly used devices, and so leave every idle device idle.
    pub is_in_a_rest: bool,
    /// The expected rise in the number of stranded shareable devices. It may be negative.
    pub stranded: f64,
    /// For a reserved node, the slots that the pod would take once the node has emptied.
    pub slots_once_empty: Option<PerShape>,
}

impl Taking {
    pub fn at_stake(&self) -> &PerShape {
        self.slots_once_empty.as_ref().unwrap_or(&self.slots)
    }
}

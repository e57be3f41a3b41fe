//! The record of one pod on a node.

use std::sync::Arc;

use super::run::Run;
use crate::engine::model::{GroupId, PodId, Resources};

/// A pod that is bound or booked on a node, or a placeholder for one.
#[derive(Debug, Clone, PartialEq)]
pub struct PodOnNode {
    pub pod: PodId,
    pub requests: Arc<Resources>,
    pub groups: Box<[GroupId]>,
    /// Whether a policy covers it. Other pods, daemons above all, are expected to stay.
    pub transient: bool,
    pub is_bound: bool,
    pub run: Run,
}

impl PodOnNode {
    /// A pod that is not bound, and for which capacity is kept.
    pub fn expected(pod: PodId, requests: Arc<Resources>, run: Run) -> Self {
        Self { pod, requests, groups: Box::default(), transient: true, is_bound: false, run }
    }
}

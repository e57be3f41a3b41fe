//! The engine's view of a `ResourceQuota`.

use std::collections::BTreeMap;

use super::Test;

/// What a `ResourceQuota` would still admit.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Quota {
    /// The requests that are left, for each resource that it limits.
    pub left: BTreeMap<String, u64>,
    /// The quota's scope: it covers only the pods whose `PriorityClass` passes all of these tests.
    pub priority_classes: Vec<Test>,
}

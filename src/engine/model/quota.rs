use std::collections::BTreeMap;

use super::Test;

/// What a `ResourceQuota` would still admit.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Quota {
    /// The requests that are left, for each resource that it limits.
    pub left: BTreeMap<String, u64>,
    /// It covers only the pods whose `PriorityClass` passes all of these.
    pub priority_classes: Vec<Test>,
}

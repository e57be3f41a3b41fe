//! What administrators have ordered for single jobs.

use std::collections::{BTreeMap, BTreeSet};

use super::{Directive, Pod, PodId};

/// The priority at which a bumped job is queued. Only a pod that its running gang lacks has more.
pub const BUMPED: i32 = i32::MAX - 1;

/// A directive and its job. The job is given by UIDs, since a tenant could give any pod its name.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Override {
    pub directive: Directive,
    pub pods: BTreeSet<PodId>,
    /// The objects whose later pods it applies to as well, as in [`Pod::controller`].
    pub controllers: BTreeSet<u64>,
}

/// By name.
#[derive(Debug, Default)]
pub struct Overrides(pub BTreeMap<String, Override>);

impl Override {
    pub fn applies_to(&self, pod: &Pod) -> bool {
        self.pods.contains(&pod.id)
            || pod.controller.is_some_and(|it| self.controllers.contains(&it))
    }
}

impl Overrides {
    pub fn directive_for(&self, pod: &Pod) -> Option<Directive> {
        self.0.values().filter(|it| it.applies_to(pod)).map(|it| it.directive).max()
    }
}

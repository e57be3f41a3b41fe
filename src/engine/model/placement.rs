//! Nodes, and the rules by which a pod may or may not go on one.

use serde::{Deserialize, Serialize};

use super::{Labels, Resources, Selector, Test};

/// The taint that stands for a cordon.
pub const CORDON: &str = "node.kubernetes.io/unschedulable";

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Node {
    pub name: String,
    pub labels: Labels,
    /// Only those that keep pods off.
    pub taints: Vec<Taint>,
    pub allocatable: Resources,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Taint {
    pub key: String,
    pub value: String,
    pub effect: String,
}

/// A pod's hard rules about nodes. The default allows every untainted node.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Placement {
    pub selector: Selector,
    /// Required affinity: one term must match.
    pub any_of: Option<Vec<NodeTerm>>,
    pub tolerations: Vec<Toleration>,
}

impl Placement {
    pub fn allows(&self, node: &Node) -> bool {
        self.selector.matches(&node.labels)
            && self.any_of.as_ref().is_none_or(|terms| terms.iter().any(|term| term.matches(node)))
            && node.taints.iter().all(|taint| self.tolerations.iter().any(|it| it.covers(taint)))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeTerm {
    pub labels: Selector,
    pub name: Vec<Test>,
}

impl NodeTerm {
    fn matches(&self, node: &Node) -> bool {
        self.labels.matches(&node.labels) && self.name.iter().all(|it| it.passes(Some(&node.name)))
    }
}

/// An empty key or effect stands for any.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Toleration {
    pub key: String,
    pub effect: String,
    pub value: Test,
}

impl Toleration {
    fn covers(&self, taint: &Taint) -> bool {
        (self.key.is_empty() || self.key == taint.key)
            && (self.effect.is_empty() || self.effect == taint.effect)
            && self.value.passes(Some(&taint.value))
    }
}

//! Nodes, and the rules by which a pod may or may not go on one.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Devices, Labels, Resources, SelectionId, Selector, Test};

/// The taint that stands for a cordon.
pub const CORDON: &str = "node.kubernetes.io/unschedulable";

/// The taints of a node whose kubelet has failed or cannot be reached.
const LOST: [&str; 2] = ["node.kubernetes.io/not-ready", "node.kubernetes.io/unreachable"];

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Node {
    pub name: String,
    pub labels: Labels,
    pub taints: Vec<Taint>,
    pub allocatable: Resources,
    /// The devices that are allocated one by one, which `allocatable` does not list.
    pub devices: Option<Arc<Devices>>,
}

impl Node {
    pub fn is_cordoned(&self) -> bool {
        self.taints.iter().any(|taint| taint.key == CORDON)
    }

    /// Whether it is neither cordoned nor lost.
    pub fn is_in_service(&self) -> bool {
        !self.taints.iter().any(|taint| taint.key == CORDON || LOST.contains(&taint.key.as_str()))
    }

    /// The devices that serve a request for the resource, unless the node lists that itself.
    pub fn selection_for(&self, resource: &str) -> Option<SelectionId> {
        let selection = self.devices.as_ref()?.layout.resources.get(resource)?;
        (self.allocatable.get(resource) == 0).then_some(*selection)
    }

    /// The resources that its devices serve.
    pub fn device_resources(&self) -> impl Iterator<Item = (&str, SelectionId)> {
        let names = self.devices.iter().flat_map(|it| it.layout.resources.keys());
        names.filter_map(|name| Some((name.as_str(), self.selection_for(name)?)))
    }

    pub fn has_any_of(&self, selections: &[SelectionId]) -> bool {
        let has = |it| self.devices.iter().any(|own| own.layout.selections.contains_key(it));
        selections.iter().any(has)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Taint {
    pub key: String,
    pub value: String,
    pub effect: String,
}

impl Taint {
    pub fn is_soft(&self) -> bool {
        self.effect == "PreferNoSchedule"
    }
}

/// A pod's rules about nodes. The default allows every untainted node.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Placement {
    pub selector: Selector,
    /// The terms of the required node affinity, of which one must match.
    pub any_of: Option<Vec<NodeTerm>>,
    pub tolerations: Vec<Toleration>,
    /// The node affinity of the pod's volumes, and of the devices that it has been allocated.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub volumes: Reach,
    /// Lists of device selections. The node must have a device of one selection in every list.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub devices: Vec<Vec<SelectionId>>,
    /// The terms of the preferred node affinity.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub preferred: Vec<Preference>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Preference {
    pub weight: u8,
    pub term: NodeTerm,
}

/// The nodes from which some volumes can be used: those that match one term of every list.
pub type Reach = Vec<Vec<NodeTerm>>;

impl Placement {
    pub fn allows(&self, node: &Node) -> bool {
        let matches = |terms: &Vec<NodeTerm>| terms.iter().any(|term| term.matches(node));
        self.selector.matches(&node.labels)
            && self.any_of.iter().chain(&self.volumes).all(matches)
            && self.devices.iter().all(|selections| node.has_any_of(selections))
            && self.untolerated(node).all(Taint::is_soft)
    }

    /// The number of untolerated taints, which on an allowed node are all `PreferNoSchedule`.
    pub fn penalty(&self, node: &Node) -> usize {
        self.untolerated(node).count()
    }

    /// The one value of a label that these rules allow, if they allow just one.
    pub fn required_value(&self, label: &str) -> Option<&str> {
        let only_term = self.any_of.iter().filter(|terms| terms.len() == 1).flatten();
        let requirements = self.selector.0.iter().chain(only_term.flat_map(|term| &term.labels.0));
        requirements.filter(|it| it.key == label).find_map(|it| match &it.test {
            Test::In(values) if values.len() == 1 => values.first().map(String::as_str),
            _ => None,
        })
    }

    /// The total weight of the preferences that the node does not meet.
    pub fn missed_on(&self, node: &Node) -> usize {
        let missed = self.preferred.iter().filter(|it| !it.term.matches(node));
        missed.map(|it| usize::from(it.weight)).sum()
    }

    fn untolerated<'a>(&self, node: &'a Node) -> impl Iterator<Item = &'a Taint> {
        node.taints.iter().filter(|taint| !self.tolerations.iter().any(|it| it.covers(taint)))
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

/// A toleration of taints. An empty key or effect matches any.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Toleration {
    pub key: String,
    pub effect: String,
    pub value: Test,
}

impl Toleration {
    pub fn covers(&self, taint: &Taint) -> bool {
        (self.key.is_empty() || self.key == taint.key)
            && (self.effect.is_empty() || self.effect == taint.effect)
            && self.value.passes(Some(&taint.value))
    }
}

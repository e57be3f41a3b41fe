use std::{cmp::Reverse, sync::Arc, time::Duration};

use super::{FairShare, GroupId, Labels, Pod, PodClass, Pricing, Resources, Selector};
use crate::packing::{Algorithm, Sampling};

/// A placement policy that has been checked, with its defaults filled in.
#[derive(Debug, Clone, PartialEq)]
pub struct Policy {
    pub name: String,
    pub method: Method,
    pub mode: Mode,
    pub precedence: i32,
    pub pods: Selector,
    pub namespaces: Selector,
    pub nodes: Selector,
    /// The dimensions. Unset, they follow what the pods request.
    pub resources: Option<Vec<String>>,
    /// Requests for these take no room.
    pub ignored_resources: Vec<String>,
    pub max_hold: Duration,
    pub expected_arrivals: Option<usize>,
    pub max_reserved_share: f64,
    /// If not, one gang at a time may reserve more than that share.
    pub is_share_strict: bool,
    pub group_labels: Vec<String>,
    /// The node labels by which gangs are kept close together, narrowest first.
    pub topology: Vec<String>,
    pub fair_share: Option<FairShare>,
    /// The age up to which a run may be evicted. Unset, none may.
    pub evictable_age: Option<Duration>,
    pub pricing: Pricing,
    /// At most 32, as each has a bit in [`PodClass::factors`].
    pub node_factors: Vec<NodeFactor>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    Adaptive,
    Proven { algorithm: Algorithm, sampling: Option<Sampling> },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Enforce,
    Observe,
}

#[derive(Debug, Clone, PartialEq)]
pub struct NodeFactor {
    pub nodes: Selector,
    pub pods: Selector,
    pub factor: f64,
}

impl Policy {
    /// Puts policies, in whatever form, in the order in which they get to select a pod.
    pub fn sort<T>(policies: &mut [T], precedence_and_name: impl Fn(&T) -> (i32, &str)) {
        policies.sort_by_cached_key(|policy| {
            let (precedence, name) = precedence_and_name(policy);
            (Reverse(precedence), name.to_owned())
        });
    }

    pub fn reserves(&self) -> bool {
        self.method == Method::Adaptive && !self.max_hold.is_zero() && self.max_reserved_share > 0.0
    }

    /// How many of so many nodes may be reserved.
    pub fn reservation_cap(&self, nodes: usize) -> usize {
        // In floats 0.1 * 30 is just over 3.
        (self.max_reserved_share * nodes as f64 * (1.0 - 1e-12)).ceil() as usize
    }

    pub fn selects(&self, pod: &Pod, namespace: &Labels) -> bool {
        self.pods.matches(&pod.labels) && self.namespaces.matches(namespace)
    }

    pub fn class_of(&self, pod: &Pod) -> PodClass {
        PodClass {
            priority: pod.priority,
            value: self.pricing.value(pod).value.into(),
            requests: self.counted(&pod.requests),
            placement: pod.placement.clone(),
            factors: self.factor_bits(|factor| factor.pods.matches(&pod.labels)),
        }
    }

    /// The requests that take room.
    pub fn counted(&self, requests: &Arc<Resources>) -> Arc<Resources> {
        if self.ignored_resources.iter().all(|name| requests.get(name) == 0) {
            return requests.clone();
        }
        Arc::new(requests.without(&self.ignored_resources))
    }

    /// Its gang counts as a group too.
    pub fn groups_of(&self, pod: &Pod, gang: Option<GroupId>) -> Box<[GroupId]> {
        let group =
            |label: &String| Some(GroupId::of(&(&pod.namespace, label, pod.labels.get(label)?)));
        self.group_labels.iter().filter_map(group).chain(gang).collect()
    }

    pub fn factors_of_node(&self, labels: &Labels) -> u32 {
        self.factor_bits(|factor| factor.nodes.matches(labels))
    }

    /// The product of the node factors whose bits are set.
    pub fn factor(&self, bits: u32) -> f64 {
        let set = self.node_factors.iter().enumerate().filter(|(bit, _)| bits >> bit & 1 == 1);
        set.map(|(_, it)| it.factor).product()
    }

    fn factor_bits(&self, selects: impl Fn(&NodeFactor) -> bool) -> u32 {
        self.node_factors.iter().enumerate().map(|(bit, it)| u32::from(selects(it)) << bit).sum()
    }
}

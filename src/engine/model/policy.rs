use std::{cmp::Reverse, sync::Arc, time::Duration};

use super::{
    FairShare, GroupId, Labels, Node, Placement, Pod, PodClass, Pricing, RayRole, Resources,
    Selector, Time,
};
use crate::packing::{Algorithm, Sampling};

/// The label that NVIDIA's GPU feature discovery gives each node.
pub const MODEL_LABEL: &str = "nvidia.com/gpu.product";
/// The labels by which the common kinds of job mark their pods.
const GROUP_LABELS: [&str; 7] = [
    "training.kubeflow.org/job-name",
    "jobset.sigs.k8s.io/jobset-name",
    "ray.io/cluster",
    "leaderworkerset.sigs.k8s.io/group-key",
    "kueue.x-k8s.io/pod-group-name",
    "scheduling.x-k8s.io/pod-group",
    "spark-app-selector",
];

/// A placement policy that has been checked, with its defaults filled in.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Policy {
    pub name: String,
    pub method: Method,
    pub mode: Mode,
    pub precedence: i32,
    pub pods: Selector,
    pub namespaces: Selector,
    pub nodes: Selector,
    /// The resources to pack by. If unset, they follow what the pods request.
    pub resources: Option<Vec<String>>,
    /// The resources whose requests are not counted.
    pub ignored_resources: Vec<String>,
    pub max_hold: Duration,
    pub expected_arrivals: Option<usize>,
    pub max_reserved_share: f64,
    /// Whether that share binds gangs too. If not, one at a time may reserve more.
    pub is_share_strict: bool,
    pub group_labels: Vec<String>,
    /// The node labels by which gangs are kept close together, narrowest first.
    pub topology: Vec<String>,
    /// The node label that names the model of accelerator. If unset, models are not told apart.
    pub model_label: Option<String>,
    pub fair_share: Option<FairShare>,
    /// The age up to which a run may be evicted. If unset, none may.
    pub evictable_age: Option<Duration>,
    /// Whether jobs that save their work may be paused and moved.
    pub pauses: bool,
    pub pricing: Pricing,
    /// There are at most 32, as each has a bit in [`PodClass::factors`].
    pub node_factors: Vec<NodeFactor>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Method {
    #[default]
    Adaptive,
    Proven {
        algorithm: Algorithm,
        sampling: Option<Sampling>,
    },
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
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
    /// The policy whose spec is empty.
    pub fn new(name: &str) -> Self {
        let (name, group_labels) = (name.into(), GROUP_LABELS.map(String::from).into());
        Self {
            name,
            max_hold: Duration::from_hours(1),
            max_reserved_share: 0.1,
            group_labels,
            model_label: Some(MODEL_LABEL.into()),
            ..Self::default()
        }
    }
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

    /// Whether it neither holds nor reserves, as suits a pool that can grow.
    pub fn only_packs(&self) -> bool {
        self.max_hold.is_zero() && self.max_reserved_share == 0.0
    }

    pub fn has_guarantees(&self) -> bool {
        self.fair_share.as_ref().is_some_and(|rules| !rules.guarantees.is_empty())
    }

    /// Whether it asks for running pods to be stopped, on any grounds.
    pub fn stops_runs(&self) -> bool {
        self.evictable_age.is_some() || self.pauses || self.has_guarantees()
    }

    /// Whether a run that began then is young enough to be evicted for a higher priority.
    pub fn is_young(&self, started: Time, now: Time) -> bool {
        self.evictable_age.is_some_and(|age| now <= started + age)
    }

    /// Without fair shares each namespace is a team.
    pub fn team_of<'a>(&self, namespace: &'a str, labels: Option<&'a Labels>) -> &'a str {
        static NONE: Labels = Labels::new();
        self.fair_share
            .as_ref()
            .map_or(namespace, |it| it.team_of(namespace, labels.unwrap_or(&NONE)))
    }

    pub fn model_of<'a>(&self, node: &'a Node) -> Option<&'a str> {
        node.labels.get(self.model_label.as_ref()?).map(String::as_str)
    }

    /// The prices for a waiting pod: those of its model, if its rules allow only one.
    pub fn pricing_for(&self, rules: &Placement) -> &Pricing {
        self.pricing.on(self.model_label.as_ref().and_then(|label| rules.required_value(label)))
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
            value: self.pricing_for(&pod.placement).value(pod).value.into(),
            requests: self.counted(&pod.requests),
            placement: pod.placement.clone(),
            factors: self.factor_bits(|factor| factor.pods.matches(&pod.labels)),
        }
    }

    /// The requests that are counted.
    pub fn counted(&self, requests: &Arc<Resources>) -> Arc<Resources> {
        if self.ignored_resources.iter().all(|name| requests.get(name) == 0) {
            return requests.clone();
        }
        Arc::new(requests.without(&self.ignored_resources))
    }

    /// The groups that the pod is in. Its gang counts as one, and a Ray head has one to itself.
    pub fn groups_of(&self, pod: &Pod, gang: Option<GroupId>) -> Box<[GroupId]> {
        let group =
            |label: &String| Some(GroupId::of(&(&pod.namespace, label, pod.labels.get(label)?)));
        self.group_labels
            .iter()
            .filter_map(group)
            .chain(gang)
            .chain(pod.ray_head_as(RayRole::Head))
            .collect()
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

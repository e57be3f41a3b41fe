//! What users write. Doc comments here become the descriptions that `kubectl explain` shows.

#![allow(clippy::doc_markdown, reason = "the descriptions are read as plain text")]

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    AlgorithmName, ModeName, PlacementPolicyStatus,
    fair_share::FairShareSpec,
    limits::{
        MAX_AMOUNT, MAX_EXPECTED_ARRIVALS, MAX_GROUP_LABELS, MAX_IGNORED_RESOURCES,
        MAX_NODE_FACTORS, MAX_TOPOLOGY_LEVELS,
    },
};
use crate::engine::MAX_DIMENSIONS;

/// Which pods and nodes the policy covers, and how it weighs them. Every field is optional.
#[derive(CustomResource, Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "stowage.dev",
    version = "v1alpha1",
    kind = "PlacementPolicy",
    plural = "placementpolicies",
    shortname = "ppol",
    doc = "Tells Stowage which pods may start on a pool of nodes, and where.",
    status = "PlacementPolicyStatus",
    derive = "PartialEq",
    printcolumn = r#"{"name":"Algorithm","type":"string","jsonPath":".status.algorithm"}"#,
    printcolumn = r#"{"name":"Mode","type":"string","jsonPath":".status.mode"}"#,
    printcolumn = r#"{"name":"Ready","type":"string","jsonPath":".status.conditions[?(@.type==\"Ready\")].status"}"#,
    printcolumn = r#"{"name":"Phase","type":"string","jsonPath":".status.phase"}"#,
    printcolumn = r#"{"name":"Nodes","type":"integer","jsonPath":".status.nodes"}"#,
    printcolumn = r#"{"name":"Running","type":"integer","jsonPath":".status.running"}"#,
    printcolumn = r#"{"name":"Waiting","type":"integer","jsonPath":".status.waiting"}"#,
    printcolumn = r#"{"name":"Held","type":"integer","jsonPath":".status.held"}"#,
    printcolumn = r#"{"name":"Draining","type":"integer","jsonPath":".status.draining"}"#,
    printcolumn = r#"{"name":"Precedence","type":"integer","priority":1,"jsonPath":".spec.precedence"}"#,
    printcolumn = r#"{"name":"Round","type":"integer","priority":1,"jsonPath":".status.epoch.round"}"#,
    printcolumn = r#"{"name":"Ratio","type":"number","priority":1,"jsonPath":".status.epoch.ratio"}"#,
    printcolumn = r#"{"name":"Age","type":"date","jsonPath":".metadata.creationTimestamp"}"#
)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [
    {
        "rule": "!has(self.sampling) || (has(self.algorithm) && self.algorithm != 'Adaptive')",
        "message": "sampling tunes VGAP, ZeroOneVGAP and VMKP: set algorithm to one of them, or remove it",
        "fieldPath": ".sampling",
    },
    {
        "rule": "!has(self.sampling) || !has(self.algorithm) || self.algorithm != 'VMKP' || !has(self.sampling.q2)",
        "message": "VMKP takes q1 alone: remove q2",
        "fieldPath": ".sampling",
    },
    {
        "rule": "!has(self.sampling) || !has(self.algorithm) || !(self.algorithm in ['VGAP', 'ZeroOneVGAP']) || has(self.sampling.q1) == has(self.sampling.q2)",
        "message": "VGAP and ZeroOneVGAP take both q1 and q2, or neither",
        "fieldPath": ".sampling",
    },
    {
        "rule": "!has(self.fairShare) || !has(self.algorithm) || self.algorithm == 'Adaptive'",
        "message": "the proven algorithms take pods as they come: use Adaptive, or remove fairShare",
        "fieldPath": ".fairShare",
    },
    {
        "rule": "!has(self.eviction) || !has(self.eviction.maxAge) || !has(self.algorithm) || self.algorithm == 'Adaptive'",
        "message": "the proven algorithms never evict: use Adaptive, or remove eviction",
        "fieldPath": ".eviction",
    },
    {
        "rule": "!has(self.pausing) || !has(self.algorithm) || self.algorithm == 'Adaptive'",
        "message": "the proven algorithms never pause: use Adaptive, or remove pausing",
        "fieldPath": ".pausing",
    },
]))]
pub struct PlacementPolicySpec {
    /// Adaptive, the default, learns from recent arrivals. VGAP, ZeroOneVGAP and VMKP are the
    /// proven random-order algorithms, which refuse most pods until their epoch ends.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub algorithm: Option<AlgorithmName>,
    /// Enforce, the default, places and holds pods. Observe records what would be done, holds
    /// nothing and passes every node.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mode: Option<ModeName>,
    /// A pod follows the matching policy of highest precedence, and ties go by name. Default: 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub precedence: Option<i32>,
    /// The pods that it covers, by their labels. Default: all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pod_selector: Option<LabelSelector>,
    /// The pods that it covers, by the labels of their namespace. Default: all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub namespace_selector: Option<LabelSelector>,
    /// The nodes of the pool. The policy's pods go nowhere else. Default: all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node_selector: Option<LabelSelector>,
    /// The dimensions to pack by. Other resources must still fit. Default: cpu, memory and the
    /// extended resources that the policy's pods request.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_DIMENSIONS), inner(length(min = 1, max = 317)))]
    #[schemars(extend("x-kubernetes-list-type" = "set"))]
    pub resources: Option<Vec<String>>,
    /// Extended resources that pods request and no node lists, such as HAMi's GPU memory. They take
    /// no room, and cost nothing unless they have a price. kube-scheduler must ignore them too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = MAX_IGNORED_RESOURCES), inner(length(min = 1, max = 317), pattern("^[^/]+/[^/]+$")))]
    pub ignored_resources: Option<Vec<String>>,
    /// The longest that a pod is held although it fits, such as 90s or 1h30m, up to 720h. 0s never
    /// holds. Default: 1h.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 32), extend("x-kubernetes-validations" = [{
        "rule": "self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$') && duration(self) <= duration('720h')",
        "message": "must be a duration from 0s to 720h, such as 90s or 1h30m",
    }]))]
    pub max_hold: Option<String>,
    /// For the proven algorithms, the pods in an epoch: the paper's n, by default 100. For
    /// Adaptive, a hint of how many pods will come in all while none of them ends.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<i32>", range(min = 1, max = MAX_EXPECTED_ARRIVALS))]
    pub expected_arrivals: Option<i64>,
    /// Where the phases of VGAP, ZeroOneVGAP and VMKP change. Default: the paper's values for the
    /// algorithm and the number of dimensions.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sampling: Option<SamplingSpec>,
    /// How Adaptive reserves nodes for gangs and valuable pods that do not fit. That evicts nothing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reservation: Option<Reservation>,
    /// Pod labels that name a distributed job. Once one pod of a job runs, Adaptive does not hold
    /// the others, and starts them before new jobs. Default: those of Kubeflow, JobSet, Ray,
    /// LeaderWorkerSet, Kueue, coscheduling and Spark.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = MAX_GROUP_LABELS), inner(length(min = 1, max = 317)))]
    pub group_labels: Option<Vec<String>>,
    /// How gangs are placed. A gang is a job whose pods start together or not at all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gangs: Option<GangsSpec>,
    /// The node label that names the model of accelerator. A gang is kept on one model. With an empty
    /// value, models are not told apart. Default: nvidia.com/gpu.product.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 317))]
    pub model_label: Option<String>,
    /// Shares the pool among teams, by their guarantees and by what each has used. Unset, teams are
    /// not told apart.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fair_share: Option<FairShareSpec>,
    /// Lets a job that does not fit evict young runs of lower priority. Unset, nothing is evicted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub eviction: Option<EvictionSpec>,
    /// Lets jobs that declare stowage.dev/checkpoint-interval be paused and moved. Write it as {}.
    /// The chart's value eviction must be true. Unset, nothing is paused or moved.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pausing: Option<PausingSpec>,
    /// What a pod is worth for each hour that it runs: its priced requests times its priority
    /// factor, or its annotation where that is allowed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value: Option<ValueSpec>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!has(self.q1) || !has(self.q2) || self.q1 <= self.q2",
    "message": "q1 must not exceed q2",
}]))]
pub struct SamplingSpec {
    /// The share of an epoch's pods that are only observed. VMKP takes this alone, as its q.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = 1))]
    pub q1: Option<f64>,
    /// The share of an epoch's pods after which matching ends and the LP takes over.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = 1))]
    pub q2: Option<f64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Reservation {
    /// The share of the pool's nodes, rounded up, that may be reserved at once. It is a hard cap,
    /// and 0 turns reservations off. Unset, the cap is 0.1, except that one gang at a time may
    /// reserve all the nodes that it needs, up to the whole pool.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = 1))]
    pub max_share: Option<f64>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct GangsSpec {
    /// Node labels, narrowest first, such as those of a rack and a zone. A gang goes in the
    /// narrowest domain that has room for it, and of those in the fullest. Default: none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = MAX_TOPOLOGY_LEVELS), inner(length(min = 1, max = 317)))]
    pub topology: Option<Vec<String>>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct EvictionSpec {
    /// Only a run that is younger than this may be evicted, such as 30m or 2h, up to 720h. The
    /// chart's value eviction must be true. Unset or 0s, nothing is evicted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 32), extend("x-kubernetes-validations" = [{
        "rule": "self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$') && duration(self) <= duration('720h')",
        "message": "must be a duration from 0s to 720h, such as 30m or 2h",
    }]))]
    pub max_age: Option<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("properties" = {}))]
pub struct PausingSpec {}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ValueSpec {
    /// Per hour, for a core, a GiB or a unit. Default: cpu 0.032, memory 0.004, and 1 for any
    /// extended resource or device class, except 0 for known network devices. A MIG slice or a share
    /// of a device costs its part of that. RESOURCE:MODEL is a price on the nodes of one model.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prices: Option<BTreeMap<String, Amount>>,
    /// A factor for each PriorityClass, by name. Any other pod gets 1 + log10(1 + priority), and at
    /// least 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub priority_classes: Option<BTreeMap<String, Amount>>,
    /// Factors by which some pods are worth more or less on some nodes. Those that apply multiply.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = MAX_NODE_FACTORS))]
    pub node_factors: Option<Vec<NodeFactorSpec>>,
    /// Honour a pod's stowage.dev/value annotation, up to this. Unset, the annotation is ignored.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub annotation_limit: Option<Amount>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NodeFactorSpec {
    /// The nodes on which the factor applies. Default: all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node_selector: Option<LabelSelector>,
    /// The pods to which the factor applies. Default: all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pod_selector: Option<LabelSelector>,
    /// What their value is multiplied by there.
    pub factor: Amount,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Amount(#[schemars(range(min = 0, max = MAX_AMOUNT))] pub f64);

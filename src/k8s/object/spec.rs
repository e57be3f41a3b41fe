//! The fields of a pod's spec and status that are read.

use std::collections::BTreeMap;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use serde::{Deserialize, de::IgnoredAny};

use super::{Scalar, or_default, timestamp};

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PodSpec {
    pub scheduler_name: Option<String>,
    pub node_name: Option<String>,
    pub priority: Option<i32>,
    pub priority_class_name: Option<String>,
    pub preemption_policy: Option<String>,
    pub active_deadline_seconds: Option<Scalar>,
    pub scheduling_gates: Option<Vec<Gate>>,
    pub scheduling_group: Option<SchedulingGroup>,
    pub resource_claims: Option<Vec<PodClaim>>,
    pub volumes: Option<Vec<Volume>>,
    pub containers: Option<Vec<Container>>,
    pub init_containers: Option<Vec<Container>>,
    pub resources: Option<Requirements>,
    pub overhead: Option<ResourceList>,
    pub node_selector: Option<BTreeMap<String, Scalar>>,
    pub affinity: Option<Affinity>,
    pub tolerations: Option<Vec<PodToleration>>,
    pub topology_spread_constraints: Option<Vec<Spread>>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Gate {
    #[serde(default, deserialize_with = "or_default")]
    pub name: String,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PodStatus {
    pub phase: Option<String>,
    pub reason: Option<String>,
    pub nominated_node_name: Option<String>,
    pub conditions: Option<Vec<PodCondition>>,
    pub container_statuses: Option<Vec<ContainerStatus>>,
    pub init_container_statuses: Option<Vec<ContainerStatus>>,
    pub resources: Option<Requirements>,
    pub allocated_resources: Option<ResourceList>,
    pub resource_claim_statuses: Option<Vec<PodClaim>>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct PodClaim {
    pub name: Option<String>,
    #[serde(rename = "resourceClaimName")]
    pub claim: Option<String>,
    #[serde(rename = "resourceClaimTemplateName")]
    pub template: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct PodCondition {
    #[serde(rename = "type", deserialize_with = "or_default")]
    pub type_: String,
    #[serde(deserialize_with = "or_default")]
    pub status: String,
    #[serde(deserialize_with = "or_default")]
    pub reason: String,
    #[serde(deserialize_with = "or_default")]
    pub message: String,
    #[serde(deserialize_with = "timestamp")]
    pub last_transition_time: Option<Timestamp>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ContainerStatus {
    pub name: Option<String>,
    pub resources: Option<Requirements>,
    pub allocated_resources: Option<ResourceList>,
    pub state: Option<ContainerState>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct ContainerState {
    pub running: Option<Running>,
    pub terminated: Option<Termination>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Running {
    #[serde(default, rename = "startedAt", deserialize_with = "timestamp")]
    pub at: Option<Timestamp>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Termination {
    #[serde(default, rename = "finishedAt", deserialize_with = "timestamp")]
    pub at: Option<Timestamp>,
}

impl PodStatus {
    pub fn containers(&self) -> impl Iterator<Item = &ContainerStatus> {
        [&self.container_statuses, &self.init_container_statuses].into_iter().flatten().flatten()
    }

    pub fn condition(&self, type_: &str) -> Option<&PodCondition> {
        self.conditions.iter().flatten().find(|it| it.type_ == type_)
    }
}

#[derive(Debug, Clone, Default, Deserialize)]
pub struct ResourceList(pub BTreeMap<String, Scalar>);

#[derive(Debug, Clone, Deserialize)]
pub struct Requirements {
    pub requests: Option<ResourceList>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Container {
    pub name: Option<String>,
    pub restart_policy: Option<String>,
    pub resources: Option<Requirements>,
    pub ports: Option<Vec<Port>>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Port {
    #[serde(rename = "hostPort")]
    pub on_host: Option<i32>,
    #[serde(rename = "hostIP")]
    pub address: Option<String>,
    pub protocol: Option<String>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SchedulingGroup {
    pub pod_group_name: Option<String>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Affinity {
    #[serde(rename = "nodeAffinity")]
    pub nodes: Option<NodeAffinity>,
    #[serde(rename = "podAffinity")]
    pub near_pods: Option<PodAffinity>,
    #[serde(rename = "podAntiAffinity")]
    pub away_from_pods: Option<PodAffinity>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct NodeAffinity {
    #[serde(rename = "requiredDuringSchedulingIgnoredDuringExecution")]
    pub required: Option<NodeSelector>,
    #[serde(rename = "preferredDuringSchedulingIgnoredDuringExecution")]
    pub preferred: Option<Vec<WeightedTerm>>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct WeightedTerm {
    pub weight: Option<u8>,
    pub preference: Option<Term>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct PodAffinity {
    #[serde(rename = "requiredDuringSchedulingIgnoredDuringExecution")]
    pub required: Option<Vec<PodTerm>>,
    #[serde(rename = "preferredDuringSchedulingIgnoredDuringExecution")]
    pub preferred: Option<Vec<IgnoredAny>>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct NodeSelector {
    pub node_selector_terms: Option<Vec<Term>>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Term {
    #[serde(deserialize_with = "or_default")]
    pub match_expressions: Vec<Expression>,
    #[serde(deserialize_with = "or_default")]
    pub match_fields: Vec<Expression>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct Expression {
    #[serde(deserialize_with = "or_default")]
    pub key: String,
    #[serde(deserialize_with = "or_default")]
    pub operator: String,
    #[serde(deserialize_with = "or_default")]
    pub values: Vec<String>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct PodToleration {
    pub key: Option<String>,
    pub operator: Option<String>,
    pub value: Option<String>,
    pub effect: Option<String>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Spread {
    pub when_unsatisfiable: Option<String>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PodTerm {
    pub label_selector: Option<LabelSelector>,
    pub topology_key: Option<String>,
    pub namespaces: Option<Vec<IgnoredAny>>,
    pub namespace_selector: Option<IgnoredAny>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Volume {
    pub name: Option<String>,
    pub persistent_volume_claim: Option<ClaimSource>,
    pub ephemeral: Option<IgnoredAny>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ClaimSource {
    pub claim_name: Option<String>,
}

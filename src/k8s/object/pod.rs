use std::{collections::BTreeMap, sync::Arc};

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use serde::{Deserialize, de::IgnoredAny};

use super::{
    Error, Scalar,
    metadata::{self, VALUE_ANNOTATION},
    or_default, timestamp,
};
use crate::{
    engine::{Placement, Pod, PodId, PodState, Progress, StatedValue},
    k8s::{
        placement::{self, Affinity, PodToleration, Spread},
        request::{self, Container, Requirements, ResourceList},
    },
};

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct PodObject {
    #[serde(deserialize_with = "metadata::lean")]
    pub metadata: ObjectMeta,
    #[serde(deserialize_with = "or_default")]
    spec: PodSpec,
    #[serde(deserialize_with = "or_default")]
    status: PodStatus,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PodSpec {
    scheduler_name: Option<String>,
    node_name: Option<String>,
    priority: Option<i32>,
    priority_class_name: Option<String>,
    scheduling_gates: Option<Vec<IgnoredAny>>,
    resource_claims: Option<Vec<IgnoredAny>>,
    pub containers: Option<Vec<Container>>,
    pub init_containers: Option<Vec<Container>>,
    pub resources: Option<Requirements>,
    pub overhead: Option<ResourceList>,
    pub node_selector: Option<BTreeMap<String, Scalar>>,
    pub affinity: Option<Affinity>,
    pub tolerations: Option<Vec<PodToleration>>,
    pub topology_spread_constraints: Option<Vec<Spread>>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PodStatus {
    phase: Option<String>,
    nominated_node_name: Option<String>,
    conditions: Option<Vec<PodCondition>>,
    container_statuses: Option<Vec<ContainerStatus>>,
    init_container_statuses: Option<Vec<ContainerStatus>>,
    pub resources: Option<Requirements>,
    pub allocated_resources: Option<ResourceList>,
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
    state: Option<ContainerState>,
}

#[derive(Debug, Clone, Deserialize)]
struct ContainerState {
    terminated: Option<Termination>,
}

#[derive(Debug, Clone, Deserialize)]
struct Termination {
    #[serde(default, rename = "finishedAt", deserialize_with = "timestamp")]
    at: Option<Timestamp>,
}

impl PodStatus {
    pub fn containers(&self) -> impl Iterator<Item = &ContainerStatus> {
        [&self.container_statuses, &self.init_container_statuses].into_iter().flatten().flatten()
    }

    pub fn condition(&self, type_: &str) -> Option<&PodCondition> {
        self.conditions.iter().flatten().find(|it| it.type_ == type_)
    }
}

impl PodObject {
    /// The pod as the scheduler of this name sees it.
    pub fn to_pod(&self, scheduler_name: &str) -> Result<Pod, Error> {
        let ours = self.scheduler_name() == scheduler_name;
        let uid = self.metadata.uid.clone().unwrap_or_default();
        let is_bound = self.node_name().is_some();
        let placement = match ours.then(|| placement::required(&self.spec)) {
            Some(Ok(placement)) => placement,
            // A bound pod takes its room whatever its rules say.
            Some(Err(error)) if !is_bound => return Err(error),
            _ => Placement::default(),
        };
        Ok(Pod {
            id: PodId::of(uid.as_str()),
            uid,
            namespace: self.metadata.namespace.clone().unwrap_or_else(|| "default".into()),
            name: self.metadata.name.clone().unwrap_or_default(),
            labels: self.metadata.labels.as_ref().filter(|_| ours).cloned().unwrap_or_default(),
            requests: Arc::new(request::effective(&self.spec, is_bound.then_some(&self.status))?),
            placement: Arc::new(placement),
            has_preferences: ours && placement::has_preferences(&self.spec),
            priority: self.spec.priority.unwrap_or(0),
            priority_class: given(self.spec.priority_class_name.as_ref()).map(Into::into),
            stated_value: self.value_annotation().and_then(valid_value).map(StatedValue::Claimed),
            state: self.state(ours),
        })
    }

    pub fn scheduler_name(&self) -> &str {
        given(self.spec.scheduler_name.as_ref()).unwrap_or("default-scheduler")
    }

    pub fn node_name(&self) -> Option<&str> {
        given(self.spec.node_name.as_ref())
    }

    pub fn is_finished(&self) -> bool {
        matches!(self.status.phase.as_deref(), Some("Succeeded" | "Failed"))
    }

    /// When the last container of a finished pod ended.
    pub fn finished_at(&self) -> Option<Timestamp> {
        let ends =
            self.status.containers().filter_map(|it| it.state.as_ref()?.terminated.as_ref()?.at);
        ends.max().filter(|_| self.is_finished())
    }

    pub fn is_gated(&self) -> bool {
        self.spec.scheduling_gates.as_ref().is_some_and(|gates| !gates.is_empty())
    }

    /// Whether it asks for devices through dynamic resource allocation.
    pub fn has_claims(&self) -> bool {
        self.spec.resource_claims.as_ref().is_some_and(|claims| !claims.is_empty())
    }

    /// Whether it belongs to its node, as a daemon or a static pod does.
    pub fn is_daemon(&self) -> bool {
        let mut owners = self.metadata.owner_references.iter().flatten();
        owners.any(|owner| owner.kind == "DaemonSet" || owner.kind == "Node")
    }

    pub fn condition(&self, type_: &str) -> Option<&PodCondition> {
        self.status.condition(type_)
    }

    /// The text of a `stowage.dev/value` annotation that is ignored for being no value.
    pub fn invalid_value(&self) -> Option<&str> {
        self.value_annotation().filter(|text| valid_value(text).is_none())
    }

    fn value_annotation(&self) -> Option<&str> {
        self.metadata.annotations.as_ref()?.get(VALUE_ANNOTATION).map(String::as_str)
    }

    fn state(&self, ours: bool) -> PodState {
        if self.is_finished() {
            return PodState::Idle;
        }
        if let Some(node) = self.node_name() {
            return PodState::Bound { node: node.into(), ours };
        }
        let is_terminating = self.metadata.deletion_timestamp.is_some();
        if !ours || is_terminating || self.is_gated() || self.has_claims() {
            return PodState::Idle;
        }
        PodState::Waiting(Progress {
            parked: (self.condition("PodScheduled"))
                .is_some_and(|it| it.status == "False" && it.reason != "SchedulingGated"),
            nominated: given(self.status.nominated_node_name.as_ref()).map(Into::into),
            ..Progress::default()
        })
    }
}

fn given(text: Option<&String>) -> Option<&str> {
    text.map(String::as_str).filter(|text| !text.is_empty())
}

fn valid_value(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|it: &f64| it.is_finite() && *it >= 0.0).map(f64::abs)
}

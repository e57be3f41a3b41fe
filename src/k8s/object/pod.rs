use std::{collections::BTreeSet, sync::Arc, time::Duration};

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use serde::Deserialize;

use super::{
    Error,
    gang_refs::Marked,
    metadata::{self, VALUE_ANNOTATION, stands_for},
    or_default, placement, request,
    spec::{PodClaim, PodCondition, PodSpec, PodStatus, Volume},
    terms::Terms,
    timing::{self, Limits},
};
use crate::{
    engine::{
        Address, Ending, Failure, GangRefs, Placement, Pod, PodId, PodState, Progress, StatedValue,
        StorageId, StorageKind, Time, Timing, lasting_digest,
    },
    k8s::{gate, standing},
};

/// How our bind verb's error begins. kube-scheduler copies it to the pod.
pub const BINDING_FAILED: &str = "Stowage could not bind the pod";

/// Reasons for which a kubelet rejects a pod when the node is at fault.
const NODE_FAULTS: [&str; 2] = ["UnexpectedAdmissionError", "InvalidNodeInfo"];
/// The reasons for which a pod fails that say nothing against its node.
const OTHER_FAULTS: [&str; 8] = [
    "AppArmor",
    "SysctlForbidden",
    "PodOSNotSupported",
    "PodFeatureUnsupported",
    "PodLevelResourcesNotSupported",
    "NodeAffinity",
    "NodeShutdown",
    "DeadlineExceeded",
];
/// Kueue puts one of these on every pod of a job that it has admitted.
const KUEUE_LABELS: [&str; 2] = ["kueue.x-k8s.io/podset", "kueue.x-k8s.io/managed"];
/// Kueue takes back a job that is not ready in 30 minutes, and its images have yet to be pulled.
const LONGEST_HOLD_UNDER_KUEUE: Duration = Duration::from_mins(20);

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

/// One of a pod's resource claims, by name.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ClaimRef {
    /// Unset until it has been made from its template.
    pub claim: Option<String>,
    /// Unset, other pods may name the same claim.
    pub template: Option<String>,
}

stands_for!(PodObject, k8s_openapi::api::core::v1::Pod);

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
        let namespace = self.namespace_name().to_owned();
        let labels = self.metadata.labels.as_ref().filter(|_| ours).cloned().unwrap_or_default();
        let is_ours_to_place = ours && !is_bound;
        let created = self.metadata.creation_timestamp.as_ref();
        let has_unread_rules = placement::depends_on_other_pods(&self.spec);
        let mut owners = self.metadata.owner_references.iter().flatten();
        let controller = owners.find(|owner| owner.controller == Some(true));
        let terms = Terms::of(&self.metadata);
        Ok(Pod {
            id: self.id(),
            uid,
            name: self.metadata.name.clone().unwrap_or_default(),
            requests: Arc::new(request::effective(&self.spec, is_bound.then_some(&self.status))?),
            placement: Arc::new(placement),
            claims: if is_ours_to_place || terms.checkpoints.is_some() {
                self.claims(&namespace)
            } else {
                Box::default()
            },
            has_hidden_ties: is_ours_to_place && placement::seeks_other_pods(&self.spec, &labels),
            has_unread_rules,
            affinities: if is_ours_to_place {
                placement::affinities(&self.spec)
            } else {
                Box::default()
            },
            has_preferences: ours && placement::has_preferences(&self.spec),
            never_evicts: self.spec.preemption_policy.as_deref() == Some("Never")
                || has_unread_rules,
            anti_affinity: if is_bound {
                placement::anti_affinity(&self.spec, &namespace)
            } else {
                Box::default()
            },
            longest_hold: (KUEUE_LABELS.iter().any(|&label| labels.contains_key(label)))
                .then_some(LONGEST_HOLD_UNDER_KUEUE),
            never_borrows: terms.never_borrows,
            checkpoints: terms.checkpoints,
            standing: self
                .condition(standing::GUARANTEED)
                .and_then(|it| standing::from_status(&it.status)),
            directive: None,
            priority: self.spec.priority.unwrap_or(0),
            priority_class: given(self.spec.priority_class_name.as_ref()).map(Into::into),
            stated_value: self.value_annotation().and_then(valid_value).map(StatedValue::Claimed),
            gang_refs: ours.then(|| self.gang_refs()).flatten().map(Arc::new),
            member_anti_affinity: if is_ours_to_place {
                placement::member_anti_affinity(&self.spec, &labels)
            } else {
                Box::default()
            },
            timing: if ours {
                timing::of(&self.metadata, &self.limits())
            } else {
                Timing::default()
            },
            controller: controller.map(|owner| lasting_digest(0, owner.uid.as_bytes())),
            started: self.bound_at(),
            working_since: self.working_since(),
            is_running: self.status.phase.as_deref() == Some("Running"),
            created: Time(created.map_or(0, |created| created.0.as_millisecond())),
            ending: self.metadata.deletion_timestamp.as_ref().map(|by| Ending {
                by: Time(by.0.as_millisecond()),
                is_eviction: self.is_disrupted(),
            }),
            state: self.state(ours),
            namespace,
            labels: labels.iter().collect(),
        })
    }

    pub fn id(&self) -> PodId {
        PodId::of(self.metadata.uid.as_deref().unwrap_or_default())
    }

    pub fn address(&self) -> Address {
        let [uid, name] =
            [&self.metadata.uid, &self.metadata.name].map(|it| it.clone().unwrap_or_default());
        Address { id: self.id(), uid, namespace: self.namespace_name().into(), name }
    }

    pub fn namespace_name(&self) -> &str {
        self.metadata.namespace.as_deref().unwrap_or("default")
    }

    pub fn gang_refs(&self) -> Option<GangRefs> {
        let scheduling_group =
            self.spec.scheduling_group.as_ref().and_then(|it| it.pod_group_name.as_deref());
        Marked { metadata: &self.metadata, namespace: self.namespace_name(), scheduling_group }
            .gang_refs()
    }

    pub fn bound_at(&self) -> Option<Time> {
        let scheduled = self.condition("PodScheduled").filter(|it| it.status == "True")?;
        Some(Time(scheduled.last_transition_time?.as_millisecond()))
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

    /// Whether it has run to its end. One that was evicted or deleted and exits with 0 has not.
    pub fn has_succeeded(&self) -> bool {
        self.status.phase.as_deref() == Some("Succeeded") && !self.was_stopped()
    }

    fn was_stopped(&self) -> bool {
        self.is_disrupted() || self.metadata.deletion_timestamp.is_some()
    }

    /// How it has failed, if it has and that may be its node's fault.
    pub fn failure(&self) -> Option<Failure> {
        let reason = self.status.reason.as_deref().unwrap_or_default();

        if self.status.phase.as_deref() != Some("Failed")
            || self.was_stopped()
            || OTHER_FAULTS.contains(&reason)
        {
            return None;
        }
        let was_rejected = match reason {
            // A pod that had started is evicted for what it used itself.
            "Evicted" => self.status.containers().next().is_none(),
            _ => NODE_FAULTS.contains(&reason) || reason.starts_with("OutOf"),
        };
        Some(if was_rejected {
            Failure::Rejected(format!("{reason:.80}"))
        } else {
            Failure::Unexplained
        })
    }

    /// When the last container of a finished pod ended.
    pub fn finished_at(&self) -> Option<Timestamp> {
        let ends =
            self.status.containers().filter_map(|it| it.state.as_ref()?.terminated.as_ref()?.at);
        ends.max().filter(|_| self.is_finished())
    }

    /// The names of its scheduling gates.
    pub fn gates(&self) -> impl Iterator<Item = &str> {
        self.spec.scheduling_gates.iter().flatten().map(|gate| gate.name.as_str())
    }

    /// Whether something other than Stowage keeps it behind a scheduling gate.
    pub fn has_foreign_gate(&self) -> bool {
        self.gates().any(|name| name.strip_prefix(gate::PREFIX) != Some(self.scheduler_name()))
    }

    /// Those through which it asks for devices, each once.
    pub fn resource_claims(&self) -> Vec<ClaimRef> {
        let reference = |PodClaim { name, claim, template }: &PodClaim| {
            let mut statuses = self.status.resource_claim_statuses.iter().flatten();
            let claim = match statuses.find(|status| status.name == *name) {
                // A status without a claim says that none is needed.
                Some(status) if claim.is_none() => Some(status.claim.clone()?),
                _ => claim.clone(),
            };
            Some(ClaimRef { claim, template: template.clone() })
        };
        let mut named = BTreeSet::new();
        let references = self.spec.resource_claims.iter().flatten().filter_map(reference);
        references.filter(|it| it.claim.clone().is_none_or(|claim| named.insert(claim))).collect()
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

    /// The field and the text of a time limit that is ignored for being no limit.
    pub fn invalid_limit(&self) -> Option<(&'static str, String)> {
        timing::invalid(self.limits())
    }

    /// A sentence for each annotation about borrowing or pausing that is ignored.
    pub fn ignored_terms(&self) -> Vec<String> {
        Terms::of(&self.metadata).ignored
    }

    /// When the last of its running containers started.
    fn working_since(&self) -> Option<Time> {
        let starts =
            self.status.containers().filter_map(|it| it.state.as_ref()?.running.as_ref()?.at);
        starts.max().map(|start| Time(start.as_millisecond()))
    }

    fn is_disrupted(&self) -> bool {
        self.condition("DisruptionTarget").is_some_and(|it| it.status == "True")
    }

    fn limits(&self) -> Limits {
        timing::limits(&self.metadata, self.spec.active_deadline_seconds.as_ref().map(|it| &*it.0))
    }

    fn value_annotation(&self) -> Option<&str> {
        self.metadata.annotations.as_ref()?.get(VALUE_ANNOTATION).map(String::as_str)
    }

    fn claims(&self, namespace: &str) -> Box<[StorageId]> {
        let claim = |volume: &Volume| {
            let name = match (&volume.persistent_volume_claim, volume.ephemeral) {
                (Some(source), _) => source.claim_name.clone()?,
                (None, Some(_)) => {
                    format!("{}-{}", self.metadata.name.as_ref()?, volume.name.as_ref()?)
                }
                (None, None) => return None,
            };
            Some(StorageId::new(StorageKind::Claim, Some(namespace), &name))
        };
        self.spec.volumes.iter().flatten().filter_map(claim).collect()
    }

    fn state(&self, ours: bool) -> PodState {
        if self.is_finished() {
            return PodState::Idle;
        }
        if let Some(node) = self.node_name() {
            return PodState::Bound { node: node.into(), ours };
        }
        let is_terminating = self.metadata.deletion_timestamp.is_some();
        if !ours || is_terminating || self.has_foreign_gate() {
            return PodState::Idle;
        }
        let failure = self.condition("PodScheduled").filter(|it| it.status == "False");
        // Other errors, as when Stowage was down, come before a node is chosen.
        let had_a_node = |it: &PodCondition| {
            it.message.contains(" plugin \"") || it.message.contains(BINDING_FAILED)
        };
        let error = failure.filter(|it| it.reason == "SchedulerError");
        PodState::Waiting(Progress {
            parked: failure.is_some_and(|it| it.reason != "SchedulingGated"),
            gated: self.gates().next().is_some(),
            binding_failed: error.is_some_and(had_a_node),
            backs_off: error.is_some(),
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

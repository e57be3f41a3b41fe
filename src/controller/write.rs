//! Everything that Stowage writes through its outbox.

use std::fmt;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Event;
use kube::{
    Api, Client, Resource,
    api::{Patch, PatchParams, PostParams},
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::json;

use super::{event::PodEvent, target::Target};
use crate::{
    engine::{Address, Nomination, Reason, Standing, StatusUpdate},
    k8s::{
        PodObject, condition,
        crd::{
            NodeReservation, NodeReservationStatus, PlacementPolicy, PlacementPolicySpec,
            PlacementPolicyStatus,
        },
        devices::{IdleClaim, ResourceClaimObject},
        event::COMPONENT,
        gate, scale_up, standing,
    },
};

const DEFAULT_POLICY: &str = "default";
/// Any policy that a user adds comes first, even with no precedence of its own.
const DEFAULT_PRECEDENCE: i32 = -1000;

#[derive(Debug, PartialEq)]
pub enum Write {
    Condition(Box<StatusUpdate>),
    Standing(Address, Option<Standing>),
    /// The removal of our scheduling gate.
    Gate {
        pod: Address,
        gate: String,
        is_retry: bool,
    },
    /// Whether Cluster Autoscaler is to ignore the pod.
    ScaleUp {
        pod: Address,
        is_barred: bool,
    },
    Event(PodEvent),
    /// Frees a claim's devices, unless it has changed since it was seen idle.
    Deallocation(IdleClaim),
    Status {
        policy: String,
        status: Box<PlacementPolicyStatus>,
    },
    Reservation {
        name: String,
        status: Box<NodeReservationStatus>,
    },
    DefaultPolicy,
}

/// Most urgent first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// It completes a wake, so it goes before any that has yet to begin.
    Gate,
    /// Room idles until the pod is woken.
    Wake,
    Policy,
    Explanation,
    Warning,
    /// It will most likely be refused again.
    Refused,
    /// Nothing waits for it.
    Standing,
    /// It only repeats what the pod's condition says.
    Event,
}

impl Urgency {
    pub fn is_leisurely(self) -> bool {
        self >= Self::Refused
    }
}

impl Write {
    pub const KINDS: [&str; 6] = ["condition", "gate", "event", "claim", "status", "policy"];

    pub fn kind(&self) -> &'static str {
        let [condition, gate, event, claim, status, policy] = Self::KINDS;
        match self {
            Self::Condition(_) | Self::Standing(..) | Self::ScaleUp { .. } => condition,
            Self::Gate { .. } => gate,
            Self::Event(_) => event,
            Self::Deallocation(_) => claim,
            Self::Status { .. } | Self::Reservation { .. } => status,
            Self::DefaultPolicy => policy,
        }
    }

    pub fn target(&self) -> Target {
        match self {
            Self::Condition(update) => Target::Condition(update.pod.id),
            Self::Standing(pod, _) => Target::Standing(pod.id),
            Self::Gate { pod, .. } => Target::Gate(pod.id),
            Self::ScaleUp { pod, .. } => Target::ScaleUp(pod.id),
            Self::Event(event) => event.target(),
            Self::Deallocation(claim) => Target::Claim(claim.namespace.clone(), claim.name.clone()),
            Self::Status { policy, .. } => Target::Status(policy.clone()),
            Self::Reservation { name, .. } => Target::Reservation(name.clone()),
            Self::DefaultPolicy => Target::DefaultPolicy,
        }
    }

    pub fn urgency(&self) -> Urgency {
        match self {
            Self::Condition(update) => match update.status.reason() {
                reason if reason.admits() || reason == Reason::Unclaimed => Urgency::Wake,
                _ => Urgency::Explanation,
            },
            Self::Deallocation(_) => Urgency::Wake,
            Self::Status { .. } | Self::Reservation { .. } | Self::DefaultPolicy => Urgency::Policy,
            Self::Gate { is_retry: false, .. } => Urgency::Gate,
            Self::Gate { is_retry: true, .. } => Urgency::Refused,
            Self::Event(event) if event.is_warning() => Urgency::Warning,
            Self::ScaleUp { .. } => Urgency::Explanation,
            Self::Standing(..) => Urgency::Standing,
            Self::Event(_) => Urgency::Event,
        }
    }

    /// Takes on what an earlier write, which will now never be made, would have done besides.
    pub fn supersede(&mut self, earlier: Self) {
        let (Self::Condition(update), Self::Condition(earlier)) = (self, earlier) else { return };
        update.relabels |= earlier.relabels;

        if (&update.nomination, earlier.nomination) == (&Nomination::Keep, Nomination::Clear) {
            update.nomination = Nomination::Clear;
        }
    }

    pub async fn send(&self, client: &Client) -> kube::Result<()> {
        let creation = PostParams { field_manager: Some(COMPONENT.into()), dry_run: false };
        match self {
            Self::Condition(update) => publish(update, client).await,
            Self::Standing(pod, standing) => {
                let patch =
                    Patch::Strategic(standing::patch(&pod.uid, *standing, Timestamp::now()));
                pods_beside(pod, client)
                    .patch_status(&pod.name, &patching(), &patch)
                    .await
                    .map(drop)
            }
            Self::Gate { pod, gate, .. } => {
                let removal = Patch::Strategic(gate::removal(gate, &pod.uid));
                pods_beside(pod, client).patch(&pod.name, &patching(), &removal).await.map(drop)
            }
            Self::ScaleUp { pod, is_barred } => {
                let patch = Patch::Strategic(scale_up::patch(&pod.uid, *is_barred));
                pods_beside(pod, client)
                    .patch_status(&pod.name, &patching(), &patch)
                    .await
                    .map(drop)
            }
            Self::Event(event) => {
                let events = Api::<Event>::namespaced(client.clone(), &event.pod.namespace);
                events.create(&creation, &event.to_object()).await.map(drop)
            }
            Self::Deallocation(IdleClaim { namespace, name, resource_version }) => {
                let patch = json!({
                    "metadata": {"resourceVersion": resource_version},
                    "status": {"allocation": null, "devices": null},
                });
                let claims = Api::<ResourceClaimObject>::namespaced(client.clone(), namespace);
                claims.patch_status(name, &patching(), &Patch::Merge(patch)).await.map(drop)
            }
            Self::Status { policy, status } => {
                apply_status::<PlacementPolicy>(policy, status, client).await
            }
            Self::Reservation { name, status } => {
                apply_status::<NodeReservation>(name, status, client).await
            }
            Self::DefaultPolicy => {
                let precedence = Some(DEFAULT_PRECEDENCE);
                let spec = PlacementPolicySpec { precedence, ..PlacementPolicySpec::default() };
                Api::all(client.clone())
                    .create(&creation, &PlacementPolicy::new(DEFAULT_POLICY, spec))
                    .await
                    .map(drop)
            }
        }
    }
}

impl fmt::Display for Write {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Condition(it) => {
                write!(f, "the condition of pod {}/{}", it.pod.namespace, it.pod.name)
            }
            Self::Standing(pod, _) => {
                write!(f, "the standing of pod {}/{}", pod.namespace, pod.name)
            }
            Self::Gate { pod, .. } => write!(f, "the gate of pod {}/{}", pod.namespace, pod.name),
            Self::ScaleUp { pod, .. } => {
                write!(f, "the scale-up delay of pod {}/{}", pod.namespace, pod.name)
            }
            Self::Event(it) => write!(f, "an event on {}/{}", it.pod.namespace, it.pod.name),
            Self::Deallocation(it) => {
                write!(f, "the allocation of claim {}/{}", it.namespace, it.name)
            }
            Self::Status { policy, .. } => write!(f, "the status of policy {policy}"),
            Self::Reservation { name, .. } => write!(f, "the status of reservation {name}"),
            Self::DefaultPolicy => write!(f, "the policy {DEFAULT_POLICY}"),
        }
    }
}

async fn publish(update: &StatusUpdate, client: &Client) -> kube::Result<()> {
    let pods = pods_beside(&update.pod, client);
    let patch = async |update: &StatusUpdate| {
        let patch = Patch::Strategic(condition::patch(update));
        pods.patch_status(&update.pod.name, &patching(), &patch).await.map(drop)
    };
    match patch(update).await {
        // A pod that was bound meanwhile takes no nomination, but must not go on showing a hold.
        Err(kube::Error::Api(status))
            if status.code == 422 && matches!(update.nomination, Nomination::Set(_)) =>
        {
            patch(&StatusUpdate { nomination: Nomination::Keep, ..update.clone() }).await
        }
        result => result,
    }
}

async fn apply_status<K>(name: &str, status: impl Serialize, client: &Client) -> kube::Result<()>
where
    K: Resource<DynamicType = ()> + DeserializeOwned,
{
    let mut object =
        json!({"apiVersion": K::api_version(&()), "kind": K::kind(&()), "status": status});
    // Applying removes the fields that are left out, but takes a null for a value.
    remove_nulls(&mut object);
    let params = PatchParams::apply(COMPONENT).force();
    Api::<K>::all(client.clone()).patch_status(name, &params, &Patch::Apply(object)).await.map(drop)
}

fn pods_beside(pod: &Address, client: &Client) -> Api<PodObject> {
    Api::namespaced(client.clone(), &pod.namespace)
}

pub fn patching() -> PatchParams {
    PatchParams { field_manager: Some(COMPONENT.into()), ..PatchParams::default() }
}

fn remove_nulls(value: &mut serde_json::Value) {
    if let Some(fields) = value.as_object_mut() {
        fields.retain(|_, field| !field.is_null());
        fields.values_mut().for_each(remove_nulls);
    }
}

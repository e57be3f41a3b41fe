//! Everything that Stowage writes to the API server.

use std::fmt;

use jiff::Timestamp;
use k8s_openapi::{
    api::core::v1::{Event, EventSource, ObjectReference},
    apimachinery::pkg::apis::meta::v1::{ObjectMeta, Time},
};
use kube::{
    Api, Client, Resource,
    api::{Patch, PatchParams, PostParams},
};
use serde_json::json;

use crate::{
    engine::{Nomination, Notice, Pod, PodId, Reason},
    k8s::{
        PodObject, condition,
        crd::{PlacementPolicy, PlacementPolicySpec, PlacementPolicyStatus},
    },
};

const COMPONENT: &str = "stowage";
const DEFAULT_POLICY: &str = "default";
/// Any policy that a user adds comes first, even with no precedence of its own.
const DEFAULT_PRECEDENCE: i32 = -1000;

#[derive(Debug, PartialEq)]
pub enum Write {
    Condition(Box<Notice>),
    Warning(InvalidValue),
    Status { policy: String, status: Box<PlacementPolicyStatus> },
    DefaultPolicy,
}

/// What a write changes. Of several writes to one target, only the last matters.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Condition(PodId),
    Warning(PodId),
    Status(String),
    DefaultPolicy,
}

/// Most urgent first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// Room idles until the pod is woken.
    Wake,
    Policy,
    Explanation,
}

/// A pod whose `stowage.dev/value` is ignored.
#[derive(Debug, PartialEq, Eq)]
pub struct InvalidValue {
    id: PodId,
    uid: String,
    namespace: String,
    name: String,
    message: String,
}

impl Write {
    pub const KINDS: [&str; 4] = ["condition", "event", "status", "policy"];

    pub fn kind(&self) -> &'static str {
        let [condition, event, status, policy] = Self::KINDS;
        match self {
            Self::Condition(_) => condition,
            Self::Warning(_) => event,
            Self::Status { .. } => status,
            Self::DefaultPolicy => policy,
        }
    }

    pub fn target(&self) -> Target {
        match self {
            Self::Condition(notice) => Target::Condition(notice.id),
            Self::Warning(warning) => Target::Warning(warning.id),
            Self::Status { policy, .. } => Target::Status(policy.clone()),
            Self::DefaultPolicy => Target::DefaultPolicy,
        }
    }

    pub fn urgency(&self) -> Urgency {
        match self {
            Self::Condition(notice) => match notice.standing.reason() {
                Reason::Placed | Reason::Released | Reason::Unclaimed => Urgency::Wake,
                _ => Urgency::Explanation,
            },
            Self::Status { .. } | Self::DefaultPolicy => Urgency::Policy,
            Self::Warning(_) => Urgency::Explanation,
        }
    }

    /// Takes on what an earlier write, which will now never be made, would have done besides.
    pub fn supersede(&mut self, earlier: Self) {
        if let (Self::Condition(notice), Self::Condition(earlier)) = (self, earlier)
            && notice.nomination == Nomination::Keep
        {
            notice.nomination = earlier.nomination;
        }
    }

    pub async fn send(&self, client: &Client) -> kube::Result<()> {
        let policies = || Api::<PlacementPolicy>::all(client.clone());
        let creation = PostParams { field_manager: Some(COMPONENT.into()), dry_run: false };
        match self {
            Self::Condition(notice) => publish(notice, client).await,
            Self::Warning(warning) => {
                let events = Api::<Event>::namespaced(client.clone(), &warning.namespace);
                events.create(&creation, &warning.event()).await.map(drop)
            }
            Self::Status { policy, status } => {
                let mut object = json!({
                    "apiVersion": PlacementPolicy::api_version(&()),
                    "kind": PlacementPolicy::kind(&()),
                    "status": status,
                });
                // Applying removes the fields that are left out, but takes a null for a value.
                remove_nulls(&mut object);
                let params = PatchParams::apply(COMPONENT).force();
                policies().patch_status(policy, &params, &Patch::Apply(object)).await.map(drop)
            }
            Self::DefaultPolicy => {
                let precedence = Some(DEFAULT_PRECEDENCE);
                let spec = PlacementPolicySpec { precedence, ..PlacementPolicySpec::default() };
                policies()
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
            Self::Condition(it) => write!(f, "the condition of pod {}/{}", it.namespace, it.name),
            Self::Warning(it) => write!(f, "an event on pod {}/{}", it.namespace, it.name),
            Self::Status { policy, .. } => write!(f, "the status of policy {policy}"),
            Self::DefaultPolicy => write!(f, "the policy {DEFAULT_POLICY}"),
        }
    }
}

async fn publish(notice: &Notice, client: &Client) -> kube::Result<()> {
    let pods = Api::<PodObject>::namespaced(client.clone(), &notice.namespace);
    let params = PatchParams { field_manager: Some(COMPONENT.into()), ..PatchParams::default() };
    let patch = async |notice: &Notice| {
        let patch = Patch::Strategic(condition::patch(notice));
        pods.patch_status(&notice.name, &params, &patch).await.map(drop)
    };
    match patch(notice).await {
        // A pod that was bound meanwhile takes no nomination, but must not go on showing a hold.
        Err(kube::Error::Api(status))
            if status.code == 422 && matches!(notice.nomination, Nomination::Set(_)) =>
        {
            patch(&Notice { nomination: Nomination::Keep, ..notice.clone() }).await
        }
        result => result,
    }
}

fn remove_nulls(value: &mut serde_json::Value) {
    if let Some(fields) = value.as_object_mut() {
        fields.retain(|_, field| !field.is_null());
        fields.values_mut().for_each(remove_nulls);
    }
}

impl InvalidValue {
    pub fn new(pod: &Pod, text: &str) -> Self {
        let text = format!("{text:.60}");
        Self {
            id: pod.id,
            uid: pod.uid.clone(),
            namespace: pod.namespace.clone(),
            name: pod.name.clone(),
            message: format!(
                "stowage.dev/value is ignored: {text:?} is not a finite number of 0 or more"
            ),
        }
    }

    fn event(&self) -> Event {
        let now = Some(Time(Timestamp::now()));
        Event {
            // With a fixed name, a later leader cannot record it a second time.
            metadata: ObjectMeta {
                name: Some(format!("invalid-value.{}", self.uid)),
                ..ObjectMeta::default()
            },
            involved_object: ObjectReference {
                api_version: Some("v1".into()),
                kind: Some("Pod".into()),
                namespace: Some(self.namespace.clone()),
                name: Some(self.name.clone()),
                uid: Some(self.uid.clone()),
                ..ObjectReference::default()
            },
            type_: Some("Warning".into()),
            reason: Some("InvalidValue".into()),
            message: Some(self.message.clone()),
            source: Some(EventSource { component: Some(COMPONENT.into()), host: None }),
            first_timestamp: now.clone(),
            last_timestamp: now,
            count: Some(1),
            ..Event::default()
        }
    }
}

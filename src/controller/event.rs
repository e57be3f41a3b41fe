//! Events on pods, which are what `kubectl describe` shows of us.

use jiff::Timestamp;
use k8s_openapi::{
    api::core::v1::{Event, EventSource, ObjectReference},
    apimachinery::pkg::apis::meta::v1::{ObjectMeta, Time},
};

use super::target::Target;
use crate::{
    engine::{Notice, Pod, PodId, Reason},
    k8s::condition::{self, Admitted},
};

/// The name under which Stowage writes.
pub const COMPONENT: &str = "stowage";
const INVALID_VALUE: &str = "InvalidValue";

#[derive(Debug, PartialEq, Eq)]
pub struct PodEvent {
    id: PodId,
    uid: String,
    pub namespace: String,
    pub name: String,
    reason: &'static str,
    message: String,
}

impl PodEvent {
    /// The pod's `stowage.dev/value` is ignored.
    pub fn invalid_value(pod: &Pod, text: &str) -> Self {
        let text = format!("{text:.60}");
        Self {
            id: pod.id,
            uid: pod.uid.clone(),
            namespace: pod.namespace.clone(),
            name: pod.name.clone(),
            reason: INVALID_VALUE,
            message: format!(
                "stowage.dev/value is ignored: {text:?} is not a finite number of 0 or more"
            ),
        }
    }

    /// `None` where kube-scheduler's own event says enough.
    pub fn explaining(notice: &Notice) -> Option<Self> {
        let reason = notice.standing.reason();
        let is_said = matches!(reason, Reason::NoRoom | Reason::Unclaimed | Reason::VolumeNotReady);
        (!reason.admits() && !is_said).then(|| Self {
            id: notice.id,
            uid: notice.uid.clone(),
            namespace: notice.namespace.clone(),
            name: notice.name.clone(),
            reason: condition::name(reason),
            message: Admitted::from(notice).to_string(),
        })
    }

    pub fn target(&self) -> Target {
        if self.is_warning() { Target::Warning(self.id) } else { Target::Explanation(self.id) }
    }

    pub fn to_object(&self) -> Event {
        let now = Some(Time(Timestamp::now()));
        Event {
            // With a fixed name, a pod gets one for each reason, whoever leads.
            metadata: ObjectMeta {
                name: Some(format!("{}.{}", self.reason.to_lowercase(), self.uid)),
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
            type_: Some(if self.is_warning() { "Warning" } else { "Normal" }.into()),
            reason: Some(self.reason.into()),
            message: Some(self.message.clone()),
            source: Some(EventSource { component: Some(COMPONENT.into()), host: None }),
            first_timestamp: now.clone(),
            last_timestamp: now,
            count: Some(1),
            ..Event::default()
        }
    }

    fn is_warning(&self) -> bool {
        self.reason == INVALID_VALUE
    }
}

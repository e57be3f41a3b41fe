//! Events on pods, which are what `kubectl describe` shows of us.

use jiff::Timestamp;
use k8s_openapi::{
    api::core::v1::{Event, EventSource, ObjectReference},
    apimachinery::pkg::apis::meta::v1::{ObjectMeta, Time},
};

use super::target::Target;
use crate::{
    engine::{Address, BelowSize, Notice, Pod, Reason},
    human::count,
    k8s::condition::{self, Admitted},
};

/// The name under which Stowage writes.
pub const COMPONENT: &str = "stowage";
const INVALID_VALUE: &str = "InvalidValue";
const INVALID_TIME_LIMIT: &str = "InvalidTimeLimit";
const GANG_BELOW_SIZE: &str = "GangBelowSize";

#[derive(Debug, PartialEq, Eq)]
pub struct PodEvent {
    pub pod: Address,
    reason: &'static str,
    message: String,
}

impl PodEvent {
    /// The pod's `stowage.dev/value` is ignored.
    pub fn invalid_value(pod: &Pod, text: &str) -> Self {
        let text = format!("{text:.60}");
        let message =
            format!("stowage.dev/value is ignored: {text:?} is not a finite number of 0 or more");
        Self { pod: Address::of(pod), reason: INVALID_VALUE, message }
    }

    pub fn invalid_limit(pod: &Pod, field: &str, text: &str) -> Self {
        let text = format!("{text:.60}");
        let message = format!(
            "{field} is ignored: {text:?} is neither a number of seconds above 0 nor a duration \
             such as 90m or 48h"
        );
        Self { pod: Address::of(pod), reason: INVALID_TIME_LIMIT, message }
    }

    pub fn below_size(BelowSize { member, gang, running, missing }: BelowSize) -> Self {
        let (running, missing) = (count(running, "member"), count(missing, "member"));
        let message = format!(
            "Its gang, {gang}, stays below its size: it runs with {running}, and lacks {missing}"
        );
        Self { pod: member, reason: GANG_BELOW_SIZE, message }
    }

    /// `None` where kube-scheduler's own event says enough.
    pub fn explaining(notice: &Notice) -> Option<Self> {
        let reason = notice.standing.reason();
        let is_said = matches!(reason, Reason::NoRoom | Reason::Unclaimed | Reason::VolumeNotReady);
        (!reason.admits() && !is_said).then(|| Self {
            pod: notice.pod.clone(),
            reason: condition::name(reason),
            message: Admitted::from(notice).to_string(),
        })
    }

    pub fn target(&self) -> Target {
        match self.reason {
            INVALID_VALUE | GANG_BELOW_SIZE => Target::Warning(self.pod.id),
            INVALID_TIME_LIMIT => Target::LimitWarning(self.pod.id),
            _ => Target::Explanation(self.pod.id),
        }
    }

    pub fn to_object(&self) -> Event {
        let now = Some(Time(Timestamp::now()));
        Event {
            // With a fixed name, a pod gets one for each reason, whoever leads.
            metadata: ObjectMeta {
                name: Some(format!("{}.{}", self.reason.to_lowercase(), self.pod.uid)),
                ..ObjectMeta::default()
            },
            involved_object: ObjectReference {
                api_version: Some("v1".into()),
                kind: Some("Pod".into()),
                namespace: Some(self.pod.namespace.clone()),
                name: Some(self.pod.name.clone()),
                uid: Some(self.pod.uid.clone()),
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
        [INVALID_VALUE, INVALID_TIME_LIMIT, GANG_BELOW_SIZE, condition::name(Reason::GangInvalid)]
            .contains(&self.reason)
    }
}

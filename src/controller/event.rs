//! Events on pods, which are what `kubectl describe` shows of us.

use jiff::Timestamp;
use k8s_openapi::{
    api::core::v1::{Event, EventSource, ObjectReference, Pod as PodResource},
    apimachinery::pkg::apis::meta::v1::{ObjectMeta, Time},
};
use kube::api::TypeMeta;

use super::target::Target;
use crate::{
    engine::{Address, BelowSize, Eviction, Notice, Pod, Reason, Victim},
    human::{count, span},
    k8s::condition::{self, Admitted},
};

/// The name under which Stowage writes.
pub const COMPONENT: &str = "stowage";
pub const INVALID_VALUE: &str = "InvalidValue";
pub const INVALID_TIME_LIMIT: &str = "InvalidTimeLimit";
const GANG_BELOW_SIZE: &str = "GangBelowSize";
const DEVICES_NOT_COUNTED: &str = "DevicesNotCounted";
const GATE_NOT_REMOVED: &str = "GateNotRemoved";
const EVICTED: &str = "Evicted";
const WOULD_BE_EVICTED: &str = "WouldBeEvicted";
const EVICTION_REFUSED: &str = "EvictionRefused";
/// These stand beside the event that says why a pod waits, and do not take its place.
const WARNINGS: [&str; 8] = [
    GATE_NOT_REMOVED,
    DEVICES_NOT_COUNTED,
    INVALID_VALUE,
    INVALID_TIME_LIMIT,
    GANG_BELOW_SIZE,
    EVICTED,
    WOULD_BE_EVICTED,
    EVICTION_REFUSED,
];

#[derive(Debug, PartialEq, Eq)]
pub struct PodEvent {
    pub pod: Address,
    /// Set where the address is not that of a pod, but of the object that makes it.
    maker: Option<TypeMeta>,
    reason: &'static str,
    pub message: String,
}

impl PodEvent {
    /// The pod's `stowage.dev/value` is ignored.
    pub fn invalid_value(pod: &Pod, text: &str) -> Self {
        let text = format!("{text:.60}");
        let message =
            format!("stowage.dev/value is ignored: {text:?} is not a finite number of 0 or more");
        Self { pod: Address::of(pod), maker: None, reason: INVALID_VALUE, message }
    }

    pub fn invalid_limit(pod: Address, maker: Option<TypeMeta>, field: &str, text: &str) -> Self {
        let text = format!("{text:.60}");
        let message = format!(
            "{field} is ignored: {text:?} is neither a number of seconds above 0 nor a duration \
             such as 90m or 48h"
        );
        Self { pod, maker, reason: INVALID_TIME_LIMIT, message }
    }

    pub fn devices_not_counted(pod: Address, cause: &str) -> Self {
        let message = format!("kube-scheduler places it alone, outside any policy: {cause}");
        Self { pod, maker: None, reason: DEVICES_NOT_COUNTED, message }
    }

    pub fn gate_not_removed(pod: Address, cause: &str) -> Self {
        let message = format!(
            "Stowage may not remove its scheduling gate. `stowage ungate` does so with your own \
             rights. The API server says: {cause:.600}"
        );
        Self { pod, maker: None, reason: GATE_NOT_REMOVED, message }
    }

    pub fn below_size(BelowSize { member, gang, running, missing }: BelowSize) -> Self {
        let (running, missing) = (count(running, "member"), count(missing, "member"));
        let message = format!(
            "Its gang, {gang}, stays below its size: it runs with {running}, and lacks {missing}"
        );
        Self { pod: member, maker: None, reason: GANG_BELOW_SIZE, message }
    }

    pub fn evicted(victim: &Victim, eviction: &Eviction) -> Self {
        let Eviction { for_pod, for_gang, priority, .. } = eviction;
        let (job, name) = for_gang.as_ref().map_or(("pod", &for_pod.name), |gang| ("gang", gang));
        let (reason, fate, loss) = if eviction.is_observed {
            (
                WOULD_BE_EVICTED,
                "If its policy were enforced, it would have been evicted",
                "would be",
            )
        } else {
            (EVICTED, "Evicted", "is")
        };
        let message = format!(
            "{fate} for {job} {}/{name}, of priority {priority}. The work that {loss} lost is {} on {}",
            for_pod.namespace,
            span(victim.seconds_run),
            victim.requests
        );
        Self { pod: victim.pod.clone(), maker: None, reason, message }
    }

    pub fn eviction_refused(eviction: &Eviction, cause: &str) -> Self {
        let message = format!(
            "An eviction for it was refused, so it waits unless other runs can go: {cause:.600}"
        );
        Self { pod: eviction.for_pod.clone(), maker: None, reason: EVICTION_REFUSED, message }
    }

    /// `None` where kube-scheduler's own event says enough.
    pub fn explaining(notice: &Notice) -> Option<Self> {
        let reason = notice.standing.reason();
        let is_said = matches!(reason, Reason::NoRoom | Reason::Unclaimed | Reason::VolumeNotReady);
        (!reason.admits() && !is_said).then(|| Self {
            pod: notice.pod.clone(),
            maker: None,
            reason: condition::name(reason),
            // An event is written once, so an estimate would soon be out of date there.
            message: Admitted { start: None, ..Admitted::from(notice) }.to_string(),
        })
    }

    pub fn target(&self) -> Target {
        if WARNINGS.contains(&self.reason) {
            Target::Warning(self.pod.id, self.reason)
        } else {
            Target::Explanation(self.pod.id)
        }
    }

    pub fn to_object(&self) -> Event {
        let now = Some(Time(Timestamp::now()));
        let TypeMeta { api_version, kind } =
            self.maker.clone().unwrap_or_else(TypeMeta::resource::<PodResource>);
        Event {
            // With a fixed name, a pod gets one for each reason, whoever leads.
            metadata: ObjectMeta {
                name: Some(format!("{}.{}", self.reason.to_lowercase(), self.pod.uid)),
                ..ObjectMeta::default()
            },
            involved_object: ObjectReference {
                api_version: Some(api_version),
                kind: Some(kind),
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

    pub fn is_warning(&self) -> bool {
        WARNINGS.contains(&self.reason) || self.reason == condition::name(Reason::GangInvalid)
    }
}

//! Events on pods and nodes, which are what `kubectl describe` shows of us.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::{Event, Node, Pod as PodResource};
use kube::api::TypeMeta;

use super::target::Target;
use crate::{
    engine::{
        Address, AvoidedNode, BelowSize, Eviction, Grounds, NodeWindow, Pause, Pod, PodId, Reason,
        StatusUpdate, Victim,
    },
    human::{count, short_span, span},
    k8s::{
        condition::{self, Admitted},
        crd::AvoidedNodeStatus,
        event,
    },
};

pub const INVALID_VALUE: &str = "InvalidValue";
pub const INVALID_TIME_LIMIT: &str = "InvalidTimeLimit";
pub const INVALID_ANNOTATION: &str = "InvalidAnnotation";
const UNSUPPORTED_FIELD: &str = "UnsupportedField";
const GANG_BELOW_SIZE: &str = "GangBelowSize";
const DEVICES_NOT_COUNTED: &str = "DevicesNotCounted";
const GATE_NOT_REMOVED: &str = "GateNotRemoved";
const EVICTED: &str = "Evicted";
const PAUSED: &str = "Paused";
const MOVED: &str = "Moved";
const WOULD_BE_EVICTED: &str = "WouldBeEvicted";
const EVICTION_REFUSED: &str = "EvictionRefused";
const NODE_AVOIDED: &str = "NodeAvoided";
const RESERVATION_AHEAD: &str = "ReservationAhead";
const EXPECTED_START: &str = "ExpectedStart";
/// A wait that should be over sooner than this is not worth an event.
const SHORTEST_TOLD_WAIT: Duration = Duration::from_mins(1);
/// These stand beside the event that says why a pod waits, and do not take its place.
const WARNINGS: [&str; 14] = [
    RESERVATION_AHEAD,
    PAUSED,
    MOVED,
    INVALID_ANNOTATION,
    UNSUPPORTED_FIELD,
    NODE_AVOIDED,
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
    /// Set where the address is not that of a pod, but of its node or the object that makes it.
    kind: Option<TypeMeta>,
    reason: &'static str,
    pub message: String,
}

impl PodEvent {
    /// The pod's `stowage.dev/value` is ignored.
    pub fn invalid_value(pod: &Pod, text: &str) -> Self {
        let text = format!("{text:.60}");
        let message =
            format!("stowage.dev/value is ignored: {text:?} is not a finite number of 0 or more");
        Self { pod: Address::of(pod), kind: None, reason: INVALID_VALUE, message }
    }

    pub fn invalid_limit(pod: Address, kind: Option<TypeMeta>, field: &str, text: &str) -> Self {
        let text = format!("{text:.60}");
        let message = format!(
            "{field} is ignored: {text:?} is neither a number of seconds above 0 nor a duration \
             such as 90m or 48h"
        );
        Self { pod, kind, reason: INVALID_TIME_LIMIT, message }
    }

    pub fn invalid_annotations(pod: Address, ignored: &[String]) -> Self {
        Self { pod, kind: None, reason: INVALID_ANNOTATION, message: ignored.join("; ") }
    }

    /// Some fields of a pod's owner ask for what Stowage does not do.
    pub fn unsupported(pod: Address, fields: &[String]) -> Self {
        Self { pod, kind: None, reason: UNSUPPORTED_FIELD, message: fields.join("; ") }
    }

    pub fn devices_not_counted(pod: Address, cause: &str) -> Self {
        let message = format!("kube-scheduler places it alone, outside any policy: {cause}");
        Self { pod, kind: None, reason: DEVICES_NOT_COUNTED, message }
    }

    pub fn gate_not_removed(pod: Address, cause: &str) -> Self {
        let message = format!(
            "Stowage may not remove its scheduling gate. `stowage ungate` does so with your own \
             rights. The API server says: {cause:.600}"
        );
        Self { pod, kind: None, reason: GATE_NOT_REMOVED, message }
    }

    pub fn below_size(BelowSize { member, gang, running, missing }: BelowSize) -> Self {
        let (running, missing) = (count(running, "member"), count(missing, "member"));
        let message = format!(
            "Its gang, {gang}, stays below its size: it runs with {running}, and lacks {missing}"
        );
        Self { pod: member, kind: None, reason: GANG_BELOW_SIZE, message }
    }

    pub fn evicted(victim: &Victim, eviction: &Eviction) -> Self {
        let Eviction { for_pod, for_gang, for_window, priority, .. } = eviction;
        let job = match for_gang {
            _ if let Some(name) = for_window => name.clone(),
            _ if for_pod.namespace != victim.pod.namespace => "another namespace's job".into(),
            Some(gang) => format!("gang {}/{gang}", for_pod.namespace),
            None => format!("pod {}/{}", for_pod.namespace, for_pod.name),
        };
        let (reason, fate) = match victim.pause {
            None => (EVICTED, "evicted"),
            Some(Pause::Waits(_)) => (PAUSED, "paused"),
            Some(Pause::MovesTo(_)) => (MOVED, "moved"),
        };
        let grounds = match victim.grounds {
            Grounds::Priority => &format!("of priority {priority}"),
            Grounds::Guarantee => "which is within its team's guarantee and takes capacity back",
            Grounds::ShorterWork => "which should be far shorter",
            Grounds::Overtaking => "which is far larger and was waiting first",
            Grounds::Window if for_window.is_some() => "which sets its node aside",
            Grounds::Window => "whose team has a NodeReservation of the node",
            Grounds::Move => "which needs the node",
        };
        let (time, requests) = (span(victim.seconds_lost), &victim.requests);
        let (reason, mut message) = if eviction.is_observed {
            (
                WOULD_BE_EVICTED,
                format!(
                    "If its policy were enforced, it would have been {fate} for {job}, \
                     {grounds}. The work that would be lost is {time} on {requests}"
                ),
            )
        } else {
            (
                reason,
                format!(
                    "{reason} for {job}, {grounds}. The work that is lost is {time} on {requests}"
                ),
            )
        };
        message.extend(victim.pause.as_ref().filter(|_| !eviction.is_observed).map(|pause| {
            match pause {
                Pause::MovesTo(node) => format!(". It should resume at once on {node}"),
                Pause::Waits(Some(time)) => format!(
                    ". It keeps its age in the queue, and should resume in about {} or when \
                     other capacity comes free",
                    short_span(time.as_secs_f64())
                ),
                Pause::Waits(None) => {
                    ". It keeps its age in the queue, and should resume when capacity comes free"
                        .into()
                }
            }
        }));
        Self { pod: victim.pod.clone(), kind: None, reason, message }
    }

    /// `cause` is unset where the victim is in another namespace.
    pub fn eviction_refused(eviction: &Eviction, cause: Option<&String>) -> Self {
        let cause = cause.map_or(
            "a pod of another namespace may not go, as under a disruption budget",
            String::as_str,
        );
        let message = match &eviction.for_window {
            Some(name) => format!(
                "It stays on a node that {name} sets aside, as its eviction was refused: \
                 {cause:.600}"
            ),
            None => format!(
                "An eviction for it was refused, so it waits unless other runs can go: {cause:.600}"
            ),
        };
        Self { pod: eviction.for_pod.clone(), kind: None, reason: EVICTION_REFUSED, message }
    }

    pub fn reservation_ahead(pod: Address, window: &NodeWindow, is_evicted: bool) -> Self {
        let fate = if is_evicted {
            "It is evicted a few minutes before, unless it has ended"
        } else {
            "It may still run then, and Stowage does not stop it"
        };
        let message = format!(
            "The NodeReservation {} sets its node aside from {}. {fate}",
            window.name,
            condition::to_the_second(window.start)
        );
        Self { pod, kind: None, reason: RESERVATION_AHEAD, message }
    }

    /// `kubectl describe` shows a pod's events, and not the messages of its conditions.
    pub fn expected_start(update: &StatusUpdate) -> Option<Self> {
        let start = update.start.filter(|it| update.at + SHORTEST_TOLD_WAIT <= it.likely)?;
        let [likely, latest] = [start.likely, start.latest].map(condition::to_the_second);
        let message = format!(
            "It is number {} in the queue, and is likely to start at about {likely}, \
             and in most cases by {latest}",
            start.place
        );
        Some(Self { pod: update.pod.clone(), kind: None, reason: EXPECTED_START, message })
    }

    /// As in a kubelet's events, the node's name stands for its UID.
    pub fn node_avoided(node: &AvoidedNode) -> Self {
        let AvoidedNodeStatus { name, cause, retry_at } = node.into();
        let message = format!(
            "Stowage sends it no pods, as {cause}. It is tried again with one pod at {}",
            retry_at.0
        );
        let id = PodId::of(&(&name, node.retry_at));
        let pod = Address { id, uid: name.clone(), namespace: "default".into(), name };
        Self { pod, kind: Some(TypeMeta::resource::<Node>()), reason: NODE_AVOIDED, message }
    }

    /// `None` where kube-scheduler's own event says enough.
    pub fn explaining(update: &StatusUpdate) -> Option<Self> {
        let reason = update.status.reason();
        let is_said = matches!(reason, Reason::NoRoom | Reason::Unclaimed | Reason::VolumeNotReady);
        (!reason.admits() && !is_said).then(|| Self {
            pod: update.pod.clone(),
            kind: None,
            reason: condition::name(reason),
            // An event is written once, so an estimate would soon be out of date there.
            message: Admitted {
                start: None,
                likely_start: None,
                place: None,
                ..Admitted::from(update)
            }
            .to_string(),
        })
    }

    pub fn target(&self) -> Target {
        if WARNINGS.contains(&self.reason) {
            Target::Warning(self.pod.id, self.reason)
        } else if self.reason == EXPECTED_START {
            Target::Estimate(self.pod.id)
        } else {
            Target::Explanation(self.pod.id)
        }
    }

    pub fn to_object(&self) -> Event {
        // With a fixed name, a pod gets one for each reason, whoever leads. It gets an estimate at
        // most once an hour, and a node gets one for each pause.
        let suffix = match self.reason {
            NODE_AVOIDED => format!("{:x}", self.pod.id.0),
            EXPECTED_START => {
                format!("{}.{:x}", self.pod.uid, Timestamp::now().as_second() / 3600)
            }
            _ => self.pod.uid.clone(),
        };
        let kind = self.kind.clone().unwrap_or_else(TypeMeta::resource::<PodResource>);
        let type_ = if self.is_warning() { "Warning" } else { "Normal" };
        let mut object = event::about(&self.pod, kind, [type_, self.reason, &self.message]);
        object.metadata.name = Some(format!("{}.{suffix}", self.reason.to_lowercase()));
        object
    }

    pub fn is_warning(&self) -> bool {
        WARNINGS.contains(&self.reason) || self.reason == condition::name(Reason::GangInvalid)
    }
}

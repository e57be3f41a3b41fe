//! The pod condition `stowage.dev/Admitted`: written for people, and read back after a restart.
//!
//! Its message is a sentence followed by labelled clauses:
//!
//! ```text
//! A node is being emptied for it; policy gpu-pool; node gpu-7; held since 2030-01-01T00:00:00Z
//! ```

use std::{fmt, str::FromStr};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::PodObject;
use crate::engine::{
    GangFigures, Nomination, PodClass, PodStatus, Progress, Reason, Round, StatusUpdate, Time,
};

pub const ADMITTED: &str = "stowage.dev/Admitted";

/// What kube-scheduler is told. It copies this to the pod, and any change would wake the pod.
pub const HOLD_REASON: &str = "held by Stowage (see the condition stowage.dev/Admitted)";

/// The label whose change has kube-scheduler look at a pod's affinity again.
const WOKEN_AT: &str = "stowage.dev/woken-at";

const SEPARATOR: &str = "; ";
const POLICY: &str = "policy";
const VALUE: &str = "value";
const PRICE: &str = "would start at value";
const KEPT_FOR: &str = "room kept for";
const NODE: &str = "node";
const GANG: &str = "gang";
const GANG_SIZE: &str = "size";
const PRESENT: &str = "members present";
const RESERVED: &str = "nodes reserved";
const CAUSE: &str = "cause";
const START_FROM: &str = "should start from";
const START_AT: &str = "likely start";
const START_BY: &str = "should start by";
const PLACE: &str = "place in the queue";

const HELD_SINCE: &str = "held since";
const DEADLINE: &str = "deadline";

/// What the condition says. Which figures are present depends on the reason.
#[derive(Debug, Clone, PartialEq)]
pub struct Admitted {
    pub reason: Reason,
    /// The reason in words.
    pub summary: String,
    pub policy: Option<String>,
    pub value: Option<f64>,
    /// The value at which the pod would start.
    pub price: Option<f64>,
    pub kept_for: Option<String>,
    /// The node that is reserved for the pod, or on which its room is kept.
    pub node: Option<String>,
    pub gang: Option<GangFigures>,
    pub cause: Option<String>,
    /// The earliest and the latest time at which it should start.
    pub start: Option<(Timestamp, Timestamp)>,
    pub likely_start: Option<Timestamp>,
    pub place: Option<usize>,
    pub held_since: Option<Timestamp>,
    pub deadline: Option<Timestamp>,
}

impl Admitted {
    /// `None` if the pod has no such condition, or one with a reason that is not ours.
    pub fn of(pod: &PodObject) -> Option<Self> {
        let condition = pod.condition(ADMITTED)?;
        let (summary, clauses) =
            condition.message.split_once(SEPARATOR).unwrap_or((&condition.message, ""));
        let named = || Reason::ALL.into_iter().filter(|&it| name(it) == condition.reason);
        let reason = named().find(|&it| sentence(it) == summary).or_else(|| named().next())?;
        Some(Self {
            reason,
            summary: summary.into(),
            policy: clause(clauses, POLICY),
            value: clause(clauses, VALUE),
            price: clause(clauses, PRICE),
            kept_for: clause(clauses, KEPT_FOR),
            node: clause(clauses, NODE),
            gang: clause(clauses, GANG).map(|name| GangFigures {
                name,
                size: clause(clauses, GANG_SIZE),
                present: clause(clauses, PRESENT),
                reserved_nodes: clause(clauses, RESERVED).unwrap_or(0),
            }),
            cause: clause(clauses, CAUSE),
            start: clause(clauses, START_FROM).zip(clause(clauses, START_BY)),
            likely_start: clause(clauses, START_AT),
            place: clause(clauses, PLACE),
            held_since: clause(clauses, HELD_SINCE),
            deadline: clause(clauses, DEADLINE),
        })
    }
}

impl From<&StatusUpdate> for Admitted {
    fn from(update: &StatusUpdate) -> Self {
        let (outbid, node) = match &update.status {
            PodStatus::Outbid(outbid) => (Some(outbid), None),
            PodStatus::Draining { node }
            | PodStatus::Evicting { node }
            | PodStatus::Nominated { node }
            | PodStatus::Placed { node } => (None, Some(node.clone())),
            _ => (None, None),
        };
        Self {
            reason: update.status.reason(),
            summary: summary(update),
            policy: Some(update.policy.clone()).filter(|policy| !policy.is_empty()),
            value: outbid.map(|it| rounded(it.value)),
            price: outbid.map(|it| rounded(it.price)),
            kept_for: outbid.map(|it| describe(&it.kept_for)),
            node,
            gang: update
                .gang
                .clone()
                .map(|gang| GangFigures { name: one_clause(&gang.name), ..gang }),
            cause: match &update.status {
                PodStatus::Waits { cause, .. } => cause.as_deref().map(one_clause),
                _ => None,
            },
            start: update.start.map(|it| (to_the_second(it.earliest), to_the_second(it.latest))),
            likely_start: update.start.map(|it| to_the_second(it.likely)),
            place: update.start.map(|it| it.place),
            held_since: update.clock.map(|clock| to_the_second(clock.held_since)),
            deadline: update.clock.map(|clock| to_the_second(clock.deadline)),
        }
    }
}

/// The condition's message.
impl fmt::Display for Admitted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.summary)?;
        write_clause(f, CAUSE, self.cause.as_ref())?;
        write_clause(f, POLICY, self.policy.as_ref())?;
        write_clause(f, VALUE, self.value)?;
        write_clause(f, PRICE, self.price)?;
        write_clause(f, KEPT_FOR, self.kept_for.as_ref())?;
        write_clause(f, NODE, self.node.as_ref())?;
        if let Some(gang) = &self.gang {
            write_clause(f, GANG, Some(&gang.name))?;
            write_clause(f, GANG_SIZE, gang.size)?;
            write_clause(f, PRESENT, gang.present)?;
            write_clause(f, RESERVED, Some(gang.reserved_nodes).filter(|&nodes| nodes > 0))?;
        }
        write_clause(f, START_FROM, self.start.map(|(earliest, _)| earliest))?;
        write_clause(f, START_AT, self.likely_start)?;
        write_clause(f, START_BY, self.start.map(|(_, latest)| latest))?;
        write_clause(f, PLACE, self.place)?;
        write_clause(f, HELD_SINCE, self.held_since)?;
        write_clause(f, DEADLINE, self.deadline)
    }
}

/// The strategic merge patch for `pods/status` that publishes a notice.
pub fn patch(update: &StatusUpdate) -> Value {
    let admitted = Admitted::from(update);
    let status = match admitted.reason {
        Reason::Unclaimed | Reason::VolumeNotReady => "Unknown",
        reason if reason.admits() => "True",
        _ => "False",
    };
    let condition = json!({
        "type": ADMITTED,
        "status": status,
        "reason": name(admitted.reason),
        "message": admitted.to_string(),
        "lastTransitionTime": to_the_second(update.at).to_string(),
    });
    // The UID keeps the patch off a later pod of the same name.
    let mut patch =
        json!({"metadata": {"uid": update.pod.uid}, "status": {"conditions": [condition]}});
    if update.relabels {
        patch["metadata"]["labels"] = json!({WOKEN_AT: update.at.0.to_string()});
    }
    match &update.nomination {
        Nomination::Keep => {}
        Nomination::Set(node) => patch["status"]["nominatedNodeName"] = json!(node),
        Nomination::Clear => patch["status"]["nominatedNodeName"] = Value::Null,
    }
    patch
}

/// Adds what a waiting pod shows of its hold, which may be the work of an earlier process.
pub fn recall(pod: &PodObject, progress: &mut Progress) {
    let time = |timestamp: Timestamp| Time(timestamp.as_millisecond());
    if let Some(admitted) = Admitted::of(pod) {
        progress.told = Some(admitted.reason);
        // We write a nomination and this condition together.
        progress.nominated_by_us = admitted.reason == Reason::Placed
            && progress.nominated.is_some()
            && progress.nominated == admitted.node;
        progress.held_since = admitted.held_since.map(time);
        progress.deadline = admitted.deadline.map(time);
        progress.start_by = admitted.start.map(|(_, latest)| time(latest));
        progress.told_of_gang =
            admitted.gang.as_ref().map_or(0, |it| it.digest(admitted.cause.as_deref()));
    } else {
        // That process may have ended between holding the pod and saying so.
        let held = pod.condition("PodScheduled").filter(|it| it.message.contains(HOLD_REASON));
        progress.held_since = held.and_then(|it| it.last_transition_time).map(time);
    }
}

/// Whether kube-scheduler, on the pod's last hold, counted other nodes than the one that we named.
pub fn shows_hold_among_refusals(pod: &PodObject) -> bool {
    let message = pod.condition("PodScheduled").map_or("", |it| &it.message);
    message.contains(HOLD_REASON) && !message.contains(&format!("available: 1 {HOLD_REASON}."))
}

/// The reason as the condition spells it. Where several share a name, the sentence tells them apart.
pub fn name(reason: Reason) -> &'static str {
    match reason {
        Reason::NoRoom | Reason::NoUsableNode | Reason::TooLarge => "NoRoom",
        Reason::GangIncomplete => "GangIncomplete",
        Reason::GangInvalid => "GangInvalid",
        Reason::GangBlocked | Reason::GangRefused => "GangBlocked",
        Reason::GangNoRoom => "GangNoRoom",
        Reason::GangTooLarge => "GangTooLarge",
        Reason::GangOverShare => "GangOverShare",
        Reason::Withheld => "Withheld",
        Reason::BeyondGangSize | Reason::GangShrunk => "BeyondGangSize",
        Reason::AwaitsHead => "AwaitsHead",
        Reason::AtLimit => "AtLimit",
        Reason::AboveLimit => "AboveLimit",
        Reason::WillNotBorrow => "WillNotBorrow",
        Reason::OnHold => "OnHold",
        Reason::NodeReserved | Reason::InWindow => "NodeReserved",
        Reason::Sampled => "Sampled",
        Reason::Refused => "Refused",
        Reason::Outbid => "Outbid",
        Reason::Draining => "Draining",
        Reason::Evicting => "Evicting",
        Reason::Unclaimed | Reason::VolumeNotReady => "Unclaimed",
        Reason::Nominated => "Nominated",
        Reason::Placed => "Placed",
        Reason::Released => "Released",
    }
}

fn sentence(reason: Reason) -> &'static str {
    match reason {
        Reason::NoRoom => "None of its nodes has room for it",
        Reason::NoUsableNode => {
            "It can use none of its policy's nodes: the policy's nodeSelector leaves no node that \
             the pod's selector, affinity, tolerations and volumes allow"
        }
        Reason::TooLarge => {
            "It can use none of its policy's nodes: none that it is allowed on lists enough of \
             what it requests, even when empty"
        }
        Reason::NodeReserved => "It fits only on nodes being emptied for other pods",
        Reason::InWindow => {
            "It fits only on nodes that a NodeReservation or scheduled maintenance sets \
             aside, and has no time limit that would end it before then"
        }
        Reason::Sampled => "is part of the sample",
        Reason::Refused => "was not packed",
        Reason::Outbid => "It fits, but the room is worth more to other pods",
        Reason::Draining => "A node is being emptied for it",
        Reason::Evicting => "Its room is kept while the pods there are evicted, or end",
        Reason::Unclaimed => {
            "kube-scheduler has refused it where there was room (see the condition PodScheduled), \
             so none is kept for it there"
        }
        Reason::VolumeNotReady => {
            "One of its PersistentVolumeClaims is missing, not yet bound or being deleted (see the \
             condition PodScheduled), so no room is kept for it"
        }
        Reason::GangIncomplete => "Its gang starts whole, and some members do not exist yet",
        Reason::GangInvalid => {
            "Its gang cannot start, as it is not clear which pods must start together"
        }
        Reason::GangBlocked => {
            "Its gang starts whole, and one member has a PersistentVolumeClaim that is missing, not \
             yet bound or being deleted, so no room is kept for it"
        }
        Reason::GangRefused => {
            "Its gang starts whole, and kube-scheduler has refused one member where there was room \
             (see that pod's condition PodScheduled), so none is kept for it there"
        }
        Reason::GangNoRoom => "There is no room for its whole gang",
        Reason::GangTooLarge => {
            "Its gang would not fit on its policy's nodes even if they were empty, given what the \
             members request and their rules about nodes and each other"
        }
        Reason::GangOverShare => {
            "There is no room for its whole gang, which needs more nodes than the policy's \
             reservation.maxShare lets it reserve"
        }
        Reason::Withheld => "Its job fits, but the room belongs to the running epoch",
        Reason::BeyondGangSize => "It is beyond its gang's size, and starts once the gang runs",
        Reason::AwaitsHead => {
            "It is a worker of a Ray cluster, and starts after that cluster's head"
        }
        Reason::AtLimit => {
            "It would take its team over its limit, and waits for the team's other jobs to end"
        }
        Reason::AboveLimit => "It asks for more than its team's limit, so it can never start",
        Reason::WillNotBorrow => {
            "It has the annotation stowage.dev/borrow: \"false\", and its team's \
             guarantee has no room for it"
        }
        Reason::OnHold => "An administrator has put it on hold",
        Reason::GangShrunk => {
            "It is beyond the size of its gang, which has just had to shrink and does \
             not grow for a while"
        }
        Reason::Nominated => "kube-scheduler is evicting pods or binding volumes for it",
        Reason::Placed => "Room was booked for it",
        Reason::Released => "No policy holds it",
    }
}

fn summary(update: &StatusUpdate) -> String {
    let sentence = sentence(update.status.reason());
    match update.status {
        PodStatus::Sampled(Round { epoch, round, of })
        | PodStatus::Refused(Round { epoch, round, of }) => {
            format!(
                "Arrival {round} of {of} in epoch {epoch} {sentence}, and waits for the epoch to end"
            )
        }
        // The time makes every booking a change to the pod, which is what wakes it.
        PodStatus::Placed { .. } => format!("{sentence} at {}", timestamp(update.at)),
        _ => sentence.into(),
    }
}

fn describe(kind: &PodClass) -> String {
    let value = rounded(kind.value.0);
    format!("pods of priority {} and value {value} that request {}", kind.priority, kind.requests)
}

/// For text that users wrote, which must not be read back as further clauses.
fn one_clause(text: &str) -> String {
    text.replace(';', ",")
}

fn clause<T: FromStr>(clauses: &str, label: &str) -> Option<T> {
    let mut clauses = clauses.split(SEPARATOR);
    clauses.find_map(|it| it.strip_prefix(label)?.strip_prefix(' '))?.parse().ok()
}

fn write_clause(
    f: &mut fmt::Formatter<'_>,
    label: &str,
    content: Option<impl fmt::Display>,
) -> fmt::Result {
    content.map_or(Ok(()), |content| write!(f, "{SEPARATOR}{label} {content}"))
}

/// To four significant digits.
fn rounded(value: f64) -> f64 {
    format!("{value:.3e}").parse().unwrap_or(value)
}

fn timestamp(time: Time) -> Timestamp {
    Timestamp::from_millisecond(time.0).unwrap_or(Timestamp::MAX)
}

/// Rounded down, so that a deadline which is read back is never later.
pub fn to_the_second(time: Time) -> Timestamp {
    timestamp(Time(time.0 - time.0.rem_euclid(1000)))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::engine::{Address, Clock, Estimate, Outbid, Pod};

    fn update(status: PodStatus) -> StatusUpdate {
        StatusUpdate {
            pod: Address::of(&Pod::default()),
            policy: "gpu-pool".into(),
            at: Time(2_500),
            status,
            clock: Some(Clock { held_since: Time(1_999), deadline: Time(61_999) }),
            nomination: Nomination::Keep,
            relabels: false,

            start: Some(Estimate {
                earliest: Time(3_000),
                likely: Time(30_000),
                latest: Time(90_500),
                place: 2,
            }),
            gang: Some(GangFigures {
                name: "a; node b".into(),
                size: Some(4),
                present: Some(3),
                reserved_nodes: 2,
            }),
        }
    }

    fn outbid() -> PodStatus {
        let kept_for = Arc::new(PodClass {
            priority: 1000,
            value: 32.0.into(),
            requests: Arc::new([("cpu", 1500), ("nvidia.com/gpu", 8)].into_iter().collect()),
            placement: Arc::default(),
            factors: 0,
        });
        PodStatus::Outbid(Outbid { value: 1.234_56, price: 4.0, kept_for })
    }

    fn progress(pod: Value) -> Progress {
        let mut progress = Progress::default();
        recall(&serde_json::from_value(pod).unwrap(), &mut progress);
        progress
    }

    #[test]
    fn an_outbid_pod_is_given_the_figures() {
        assert_eq!(
            Admitted::from(&StatusUpdate { gang: None, start: None, ..update(outbid()) })
                .to_string(),
            "It fits, but the room is worth more to other pods; policy gpu-pool; value 1.235; \
             would start at value 4; room kept for pods of priority 1000 and value 32 that request \
             cpu 1500m, nvidia.com/gpu 8; held since 1970-01-01T00:00:01Z; \
             deadline 1970-01-01T00:01:01Z"
        );
    }

    #[test]
    fn every_standing_is_read_back_as_it_was_written() {
        let round = Round { epoch: 1, round: 2, of: 3 };
        for status in [
            PodStatus::NoRoom,
            PodStatus::NodeReserved,
            PodStatus::Sampled(round),
            PodStatus::Refused(round),
            outbid(),
            PodStatus::Draining { node: "a".into() },
            PodStatus::Evicting { node: "a".into() },
            PodStatus::Unclaimed,
            PodStatus::NoUsableNode,
            PodStatus::TooLarge,
            PodStatus::VolumeNotReady,
            PodStatus::Nominated { node: "a".into() },
            PodStatus::Placed { node: "a".into() },
            PodStatus::Released,
            PodStatus::waits(Reason::GangBlocked),
            PodStatus::Waits { reason: Reason::GangRefused, cause: Some("x; policy y".into()) },
        ] {
            let update = update(status);
            let pod = serde_json::from_value(patch(&update)).unwrap();
            assert_eq!(Admitted::of(&pod), Some(Admitted::from(&update)));
        }
    }

    #[test]
    fn a_recalled_deadline_is_never_later() {
        let progress = progress(patch(&update(outbid())));
        assert_eq!(progress.told, Some(Reason::Outbid));
        assert_eq!(progress.held_since, Some(Time(1_000)));
        assert_eq!(progress.deadline, Some(Time(61_000)));
        assert_eq!(progress.start_by, Some(Time(90_000)));
    }

    #[test]
    fn a_gangs_figures_are_recalled_as_they_were_told() {
        let gang =
            GangFigures { name: "job".into(), size: Some(4), present: Some(3), reserved_nodes: 0 };
        let status = PodStatus::Waits { reason: Reason::GangRefused, cause: Some("job-2".into()) };
        let told = StatusUpdate { gang: Some(gang.clone()), ..update(status) };
        assert_eq!(progress(patch(&told)).told_of_gang, gang.digest(Some("job-2")));
    }

    #[test]
    fn a_hold_that_was_never_published_counts_from_kube_schedulers_refusal() {
        let refused = |reason: &str| {
            progress(json!({"status": {"conditions": [{
                "type": "PodScheduled",
                "status": "False",
                "message": format!("0/2 nodes are available: 1 {reason}."),
                "lastTransitionTime": "1970-01-01T00:00:07Z",
            }]}}))
        };
        assert_eq!(refused(HOLD_REASON).held_since, Some(Time(7_000)));
        assert_eq!(refused("Insufficient cpu").held_since, None);
    }
}

//! The conditions in a policy's status.

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};

use crate::engine::{EpochSummary, Summary, quantity};

/// The longest queues that a policy is meant for: in kube-scheduler's hands, and in all.
const MOST_UNGATED: usize = 500;
const MOST_WAITING: usize = 100_000;
const NAMES_LISTED: usize = 10;

pub fn of(summary: &Summary) -> impl Iterator<Item = Claim> {
    let ready = match summary.nodes {
        0 => ("Ready", true, "NoNodes", "The policy is in use, but selects no node.".into()),
        _ => ("Ready", true, "InUse", "The policy is in use.".into()),
    };
    [
        Some(ready),
        summary.epoch.as_ref().map(premises),
        Some(placeable(summary.unplaceable)),
        long_queue(summary.waiting, summary.gated),
        summary.policy.stops_runs().then(|| eviction_allowed(summary.may_evict)),
        summary.policy.has_guarantees().then(|| guarantees(summary)),
        unknown_names(summary),
    ]
    .into_iter()
    .flatten()
}

/// A condition's type, truth, reason and message.
pub type Claim = (&'static str, bool, &'static str, String);

/// One whose truth has not changed keeps its time.
pub fn to_condition(
    claim: Claim,
    before: Option<&[Condition]>,
    generation: Option<i64>,
    now: Timestamp,
) -> Condition {
    let (name, holds, reason, message) = claim;
    let status = if holds { "True" } else { "False" };
    let unchanged = before.into_iter().flatten().find(|it| it.type_ == name && it.status == status);
    Condition {
        type_: name.into(),
        status: status.into(),
        reason: reason.into(),
        message,
        observed_generation: generation,
        last_transition_time: unchanged.map_or(Time(now), |it| it.last_transition_time.clone()),
    }
}

fn placeable(unplaceable: usize) -> Claim {
    let (reason, message) = match unplaceable {
        0 => ("NodesExist", "Each waiting pod could run on some node of the pool.".into()),
        pods => (
            "NoUsableNode",
            format!(
                "Waiting pods that can use none of the policy's nodes: {pods}. Their condition \
                 stowage.dev/Admitted says why."
            ),
        ),
    };
    ("PodsPlaceable", unplaceable == 0, reason, message)
}

fn long_queue(waiting: usize, gated: usize) -> Option<Claim> {
    let (reason, message) = if waiting.saturating_sub(gated) > MOST_UNGATED {
        let message = format!(
            "Over {MOST_UNGATED} pods wait without a scheduling gate. None is lost, but \
             kube-scheduler keeps retrying them, which delays new pods. The chart's value \
             holdBehindGates prevents that."
        );
        ("TooManyUngated", message)
    } else if waiting > MOST_WAITING {
        let message = format!(
            "Over {MOST_WAITING} pods wait. None is lost, but Stowage needs more time and memory \
             than has been measured. Keep the surplus in suspended Jobs, as Kueue does."
        );
        ("TooManyWaiting", message)
    } else {
        return None;
    };
    Some(("QueueWithinLimit", false, reason, message))
}

fn eviction_allowed(is_allowed: bool) -> Claim {
    let (reason, message) = if is_allowed {
        ("Granted", "Stowage may evict as the policy asks.")
    } else {
        (
            "NotGranted",
            "The policy asks for eviction, but nothing is evicted until the chart's value \
             eviction is true.",
        )
    };
    ("EvictionAllowed", is_allowed, reason, message.into())
}

fn premises(epoch: &EpochSummary) -> Claim {
    let (holds, reason, message) = match (epoch.broken_premise, epoch.ratio) {
        (Some(cause), _) => (false, "PremiseFails", format!("No guarantee applies: {cause}.")),
        (None, None) => (false, "NoRatio", "These values of q1 and q2 prove no ratio.".into()),
        (None, Some(ratio)) => {
            let message =
                format!("In random order, an epoch expects at least 1/{ratio:.2} of the optimum.");
            (true, "Proven", message)
        }
    };
    ("PremisesHold", holds, reason, message)
}

fn guarantees(summary: &Summary) -> Claim {
    let excess =
        summary.overpromised.iter().take(NAMES_LISTED).map(|(name, promised, capacity)| {
            let [promised, capacity] = [promised, capacity].map(|&it| quantity(&name.resource, it));
            format!(
                "{promised} of {name:.160} is guaranteed, and its nodes in service have {capacity}"
            )
        });
    let mut faults: Vec<(&str, String)> = Vec::new();
    if !summary.overpromised.is_empty() {
        let excess = excess.collect::<Vec<_>>().join("; ");
        faults.push((
            "ExceedPool",
            format!("The guarantees exceed the pool, and have shrunk in proportion: {excess}."),
        ));
    }
    if !summary.may_evict {
        let message = "Guaranteed jobs go first and have nodes reserved, but what is lent cannot \
            be taken back until the chart's value eviction is true.";
        faults.push(("CannotTakeBack", message.into()));
    }
    match faults.first() {
        None => ("GuaranteesHold", true, "Covered", "The pool has all that is guaranteed.".into()),
        Some(&(reason, _)) => (
            "GuaranteesHold",
            false,
            reason,
            faults.into_iter().map(|it| it.1).collect::<Vec<_>>().join(" "),
        ),
    }
}

fn unknown_names(summary: &Summary) -> Option<Claim> {
    let teams =
        summary.unknown_teams.iter().map(|team| format!("No namespace is in the team {team:.80}."));
    let resources = summary
        .unknown_resources
        .iter()
        .map(|name| format!("No node of the pool has {name:.160}."));
    let sentences: Vec<String> =
        teams.take(NAMES_LISTED).chain(resources.take(NAMES_LISTED)).collect();
    let reason = if summary.unknown_teams.is_empty() { "UnknownResource" } else { "UnknownTeam" };
    (!sentences.is_empty()).then(|| ("NamesMatch", false, reason, sentences.join(" ")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_queue_is_reported_from_one_pod_past_each_limit() {
        for (waiting, gated, reason) in [
            (500, 0, None),
            (501, 0, Some("TooManyUngated")),
            (100_000, 99_500, None),
            (100_001, 100_001, Some("TooManyWaiting")),
        ] {
            assert_eq!(long_queue(waiting, gated).map(|claim| claim.2), reason);
        }
    }
}

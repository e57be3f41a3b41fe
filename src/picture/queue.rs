//! The waiting jobs, in turn.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use jiff::Timestamp;

use serde::Serialize;

use super::{ExpectedStart, Facts, Liveness, SeenPod, Unit};
use crate::{
    engine::{Placement, PodState, Reason},
    k8s::{
        condition::{self, to_the_second},
        crd::{Action, Places},
    },
};

/// A gang that has yet to start, or one pod.
#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct WaitingJob {
    /// Among the jobs of all namespaces under its policy, from 1.
    pub place: Option<usize>,
    pub namespace: String,
    pub name: String,
    pub team: String,
    pub policy: Option<String>,
    pub priority: i32,
    pub pods: Vec<String>,
    /// The GPUs that its pods request together.
    #[serde(rename = "gpus")]
    pub size: f64,
    /// Those of its first pod.
    pub requests: String,
    pub created: Timestamp,
    /// The condition's reason, or a word for why there is none.
    pub reason: &'static str,
    pub summary: String,
    pub cause: Option<String>,
    pub expected_start: Option<ExpectedStart>,
    /// The nodes that are reserved or booked for it.
    pub nodes: BTreeSet<String>,
    #[serde(rename = "override")]
    pub intervention: Option<Intervention>,
    /// The other names by which it is known, such as its Job's.
    #[serde(skip)]
    pub jobs: Vec<String>,
    #[serde(skip)]
    pub lacks_room: bool,
    #[serde(skip)]
    pub placement: Arc<Placement>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Intervention {
    pub action: Action,
    pub by: Option<String>,
    pub reason: Option<String>,
}

pub(super) fn jobs(facts: &Facts, unit: &Unit) -> Vec<WaitingJob> {
    let mut members: BTreeMap<(&str, &str, bool), Vec<&SeenPod>> = BTreeMap::new();
    let waits = |it: &&SeenPod| it.is_ours && it.node().is_none() && it.pod.ending.is_none();
    for seen in facts.pods.values().filter(waits) {
        let (gang, pod) = (seen.gang(), &seen.pod);
        members
            .entry((&pod.namespace, gang.unwrap_or(&pod.name), gang.is_some()))
            .or_default()
            .push(seen);
    }
    let (places, team_of) = (Places::of(&facts.queues), facts.teams());
    let orders: Vec<_> = facts.overrides.values().map(|it| (it, it.to_override())).collect();
    let job = |((namespace, name, _), pods): ((&str, &str, bool), Vec<&'_ SeenPod>)| {
        let verdicts = || pods.iter().filter_map(|it| facts.verdict(it));
        // A gang's members beyond its size say nothing of the gang.
        let verdict = verdicts().min_by_key(|it| it.reason == Reason::BeyondGangSize);
        let first = &pods[0].pod;
        let (reason, summary) = match verdict {
            Some(verdict) => (condition::name(verdict.reason), &*verdict.summary),
            None if first.state == PodState::Idle => {
                ("Gated", "Another controller's scheduling gate holds it")
            }
            None if facts.scheduler == Liveness::NotRunning => {
                ("NotRunning", "Stowage is not running")
            }
            None => (
                "NotJudged",
                "Stowage has said nothing about it, as it is new or no policy enforces it",
            ),
        };
        let place = pods.iter().filter_map(|it| places.of_pod(&it.pod.uid)).min();
        // One member holds a gang, but it has the lowest priority of any.
        let in_force = orders.iter().filter(|(spec, order)| match spec.action {
            Action::Hold => pods.iter().any(|it| order.applies_to(&it.pod)),
            Action::Bump => pods.iter().all(|it| order.applies_to(&it.pod)),
        });
        let order = in_force.max_by_key(|it| it.1.directive).map(|it| it.0);
        WaitingJob {
            place: verdict.and_then(|it| place.or(it.place)),
            namespace: namespace.into(),
            name: name.into(),
            team: String::new(),
            policy: verdict.and_then(|it| it.policy.clone()),
            priority: first.priority,
            pods: pods.iter().map(|it| it.pod.name.clone()).collect(),
            size: pods.iter().map(|it| unit.size_of(&it.pod.requests)).sum(),
            requests: first.requests.to_string(),
            created: to_the_second(
                pods.iter().map(|it| it.pod.created).fold(first.created, Ord::min),
            ),
            reason,
            summary: summary.into(),
            cause: verdict.and_then(|it| it.cause.clone()),
            expected_start: verdict.and_then(ExpectedStart::of),
            nodes: verdicts().filter_map(|it| it.node.clone()).collect(),
            intervention: order.map(|it| Intervention {
                action: it.action,
                by: it.by.clone(),
                reason: it.reason.clone(),
            }),
            jobs: pods[0].jobs.clone(),
            lacks_room: verdict.is_some_and(|it| {
                matches!(it.reason, Reason::NoRoom | Reason::GangNoRoom | Reason::GangOverShare)
            }),
            placement: first.placement.clone(),
        }
    };
    let mut jobs: Vec<WaitingJob> = (members.into_iter())
        .map(|entry| WaitingJob { team: team_of(&entry.1[0].pod).into(), ..job(entry) })
        .collect();
    for job in &mut jobs {
        // The place that a pod was told with its estimate has been overtaken by the list.
        job.expected_start.iter_mut().for_each(|it| it.place = job.place);
    }
    jobs.sort_by(|a, b| a.turn().cmp(&b.turn()));
    jobs
}

impl WaitingJob {
    pub fn is_named(&self, name: &str) -> bool {
        self.name == name || self.pods.iter().chain(&self.jobs).any(|it| it == name)
    }

    pub fn is_bumped(&self) -> bool {
        self.intervention.as_ref().is_some_and(|it| it.action == Action::Bump)
    }

    fn turn(&self) -> impl Ord {
        (self.place.is_none(), &self.policy, self.place, self.created)
    }
}

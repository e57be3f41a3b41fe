//! The `NodeReservation` resource. Doc comments here become the descriptions that `kubectl explain`
//! shows.

#![allow(clippy::doc_markdown, reason = "the descriptions are read as plain text")]

use std::collections::BTreeMap;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, LabelSelector, Time};
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    conditions::{Claim, to_condition},
    limits::{MAX_TEAMS, count},
};
use crate::{
    engine::{self, NodeWindow, TeamId, WindowSummary, quantity},
    human::{self, listed},
    k8s::{parse_duration, selector},
};

const PODS_NAMED: usize = 100;
const MAX_NODES: u32 = 100_000;

/// Which nodes are set aside, when, and for whom. Every field is optional.
#[derive(CustomResource, Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "stowage.dev",
    version = "v1alpha1",
    kind = "NodeReservation",
    plural = "nodereservations",
    shortname = "nres",
    doc = "Sets nodes aside for maintenance or for some teams, and keeps them busy until then.",
    status = "NodeReservationStatus",
    derive = "PartialEq",
    printcolumn = r#"{"name":"Start","type":"string","jsonPath":".spec.start"}"#,
    printcolumn = r#"{"name":"Duration","type":"string","jsonPath":".spec.duration"}"#,
    printcolumn = r#"{"name":"Phase","type":"string","jsonPath":".status.phase"}"#,
    printcolumn = r#"{"name":"Nodes","type":"integer","jsonPath":".status.nodeCount"}"#,
    printcolumn = r#"{"name":"Holds","type":"string","jsonPath":".status.conditions[?(@.type==\"Holds\")].status"}"#,
    printcolumn = r#"{"name":"Reason","type":"string","jsonPath":".status.conditions[?(@.type==\"Holds\")].reason"}"#,
    printcolumn = r#"{"name":"Age","type":"date","jsonPath":".metadata.creationTimestamp"}"#
)]
#[serde(rename_all = "camelCase")]
pub struct NodeReservationSpec {
    /// The nodes that it may have. Default: all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node_selector: Option<LabelSelector>,
    /// How many of those it needs. Stowage picks the ones that should be empty soonest, and
    /// replaces one that fails. Default: all that match.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_NODES))]
    pub nodes: Option<u32>,
    /// When it starts, such as 2030-01-07T09:00:00Z. Default: when it is created.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub start: Option<Time>,
    /// How long it lasts, such as 4h. Default: until it is deleted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 32), extend("x-kubernetes-validations" = [{
        "rule": "self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$') && duration(self) > duration('0s')",
        "message": "must be a duration above 0, such as 90m or 4h: a reservation ends after it \
         starts",
    }]))]
    pub duration: Option<String>,
    /// The teams that may run there meanwhile. Default: nobody, as for maintenance.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = MAX_TEAMS))]
    pub teams: Option<Vec<String>>,
    /// Whether jobs that cannot be paused are evicted for it, which loses their work. That needs
    /// the chart's value eviction. Default: false.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub evict: Option<bool>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NodeReservationStatus {
    /// The generation of the spec that this status is about.
    pub observed_generation: Option<i64>,
    /// Holds says whether it has its nodes, and whether they will be free at the start.
    pub conditions: Option<Vec<Condition>>,
    /// Pending before the start, then Active, then Over.
    pub phase: Option<String>,
    /// How many nodes it has.
    pub node_count: Option<i64>,
    /// The names of those nodes.
    pub nodes: Option<Vec<String>>,
    /// Up to 100 pods that may still be there at the start, as NAMESPACE/NAME.
    pub staying_pods: Option<Vec<String>>,
    /// The cores and devices that idle on its nodes.
    pub idle: Option<BTreeMap<String, String>>,
}

/// Why a reservation is ignored.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{field}: {cause}")]
pub struct UnusableReservation {
    pub field: &'static str,
    cause: String,
}

impl NodeReservation {
    /// One that was never created counts as created at `origin`.
    pub fn to_window(&self, origin: engine::Time) -> Result<NodeWindow, UnusableReservation> {
        let NodeReservationSpec { node_selector, nodes, start, duration, teams, evict } =
            &self.spec;
        let fault = |field, cause: &dyn std::fmt::Display| UnusableReservation {
            field,
            cause: cause.to_string(),
        };
        let time = |it: &Time| engine::Time(it.0.as_millisecond());
        let selector = node_selector
            .as_ref()
            .map(selector)
            .transpose()
            .map_err(|it| fault("spec.nodeSelector", &it))?;
        let duration = duration
            .as_deref()
            .map(parse_duration)
            .transpose()
            .map_err(|it| fault("spec.duration", &it))?;
        if duration.is_some_and(|it| it.is_zero()) {
            return Err(fault("spec.duration", &"it must be above 0"));
        }
        if *nodes == Some(0) {
            return Err(fault("spec.nodes", &"it must be 1 or more"));
        }
        let created = self.metadata.creation_timestamp.as_ref().map_or(origin, time);
        let start = start.as_ref().map_or(created, time);
        Ok(NodeWindow {
            name: self.metadata.name.clone().unwrap_or_default(),
            created,
            selector: selector.unwrap_or_default(),
            count: nodes.map(|it| it as usize),
            start,
            end: duration.map_or(engine::Time::MAX, |it| start + it),
            teams: teams.iter().flatten().map(|team| TeamId::of(team)).collect(),
            evicts: evict.unwrap_or(false),
            chosen: self.status.as_ref().and_then(|it| it.nodes.clone()).unwrap_or_default(),
        })
    }
}

impl NodeReservationStatus {
    /// A condition that did not change keeps its time from `previous`.
    pub fn of(
        summary: &WindowSummary,
        generation: Option<i64>,
        previous: &Self,
        now: Timestamp,
    ) -> Self {
        let (window, time) = (&summary.window, engine::Time(now.as_millisecond()));
        let phase = match time {
            _ if time < window.start => "Pending",
            _ if time < window.end => "Active",
            _ => "Over",
        };
        let claim = if time < window.end {
            holds(summary)
        } else {
            ("Holds", false, "Over", "It has ended.".into())
        };
        let staying = summary
            .staying
            .iter()
            .take(PODS_NAMED)
            .map(|(pod, _)| format!("{}/{}", pod.namespace, pod.name));
        let idle =
            summary.idle.iter().map(|(name, amount)| (name.to_owned(), quantity(name, amount)));
        Self {
            phase: Some(phase.into()),
            node_count: Some(count(summary.nodes.len())),
            nodes: Some(summary.nodes.clone()).filter(|it| !it.is_empty()),
            staying_pods: Some(staying.collect::<Vec<_>>()).filter(|it| !it.is_empty()),
            idle: Some(idle.collect::<BTreeMap<_, _>>()).filter(|it| !it.is_empty()),
            ..previous.with(claim, generation, now)
        }
    }

    pub fn unusable(cause: &str, generation: Option<i64>, previous: &Self, now: Timestamp) -> Self {
        previous.with(
            ("Holds", false, "Unusable", format!("It is ignored: {cause}")),
            generation,
            now,
        )
    }

    fn with(&self, claim: Claim, generation: Option<i64>, now: Timestamp) -> Self {
        let condition = to_condition(claim, self.conditions.as_deref(), generation, now);
        Self {
            observed_generation: generation,
            conditions: Some(vec![condition]),
            ..Self::default()
        }
    }
}

fn holds(
    WindowSummary { window, nodes, overlaps, staying, strangers, .. }: &WindowSummary,
) -> Claim {
    let mut faults: Vec<(&str, String)> = Vec::new();
    if !overlaps.is_empty() {
        let older = listed(&overlaps[..overlaps.len().min(10)]);
        faults.push((
            "Overlaps",
            format!("It overlaps {older}, and the older one has the nodes meanwhile."),
        ));
    }
    if nodes.len() < window.count.unwrap_or(1) {
        let needed = human::count(window.count.unwrap_or(1), "node");
        faults.push((
            "TooFewNodes",
            format!(
                "It needs {needed} and has {}: no more match, are in service and are free then.",
                nodes.len()
            ),
        ));
    }
    let evicted = staying.iter().filter(|(_, is_evicted)| *is_evicted).count();
    if staying.len() > evicted {
        let pods = human::count(staying.len() - evicted, "pod");
        faults.push((
            "PodsMayStay",
            format!("Nothing is sure to end {pods} on its nodes before the start."),
        ));
    }
    if *strangers > 0 {
        let pods = human::count(*strangers, "pod");
        faults.push((
            "PodsMayStay",
            format!("Its nodes' devices are in use by {pods} under no policy."),
        ));
    }
    let Some(&(reason, _)) = faults.first() else {
        let message = match evicted {
            0 => "It has its nodes, and nothing stands in its way.".into(),
            pods => format!(
                "It has its nodes, and evicts {} unless they end first.",
                human::count(pods, "pod")
            ),
        };
        return ("Holds", true, "OnTime", message);
    };
    ("Holds", false, reason, faults.into_iter().map(|it| it.1).collect::<Vec<_>>().join(" "))
}

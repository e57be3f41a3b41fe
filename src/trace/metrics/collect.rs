//! Gathers what the series say of each node and pod. The same series may come many times: from each
//! window, and from each replica of kube-state-metrics.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    clusters::Sources,
    names::mangled,
    query::{Metric, Query, RUN_LABEL},
    series::Series,
};
use crate::{
    engine::{Labels, Time},
    k8s::gang_refs::gang_keys,
    trace::limits::{MAX_NODES, MAX_PODS, at_most},
};

#[derive(Debug, Default)]
pub struct MetricHistory {
    pub(super) nodes: BTreeMap<String, NodeHistory>,
    /// By namespace, name and UID.
    pub(super) pods: BTreeMap<[String; 3], PodHistory>,
    /// The pods with no UID once more, by namespace and name and then by what stands in for one.
    runs: BTreeMap<[String; 2], BTreeMap<String, PodHistory>>,
    pub(super) found: BTreeSet<Metric>,
    /// The metrics of which some series has a UID.
    found_with_uid: BTreeSet<Metric>,
    pub(super) sources: Sources,
}

#[derive(Debug, Default)]
pub(super) struct NodeHistory {
    pub allocatable: BTreeMap<String, u64>,
    /// With the keys as the series spell them.
    pub labels: Labels,
    /// By key, value and effect, for how many minutes it had each.
    pub taints: BTreeMap<[String; 3], f64>,
    pub first_seen: Option<Time>,
    pub last_seen: Option<Time>,
}

#[derive(Debug, Default)]
pub(super) struct PodHistory {
    pub node: Option<String>,
    pub class: Option<String>,
    pub is_daemon: bool,
    /// With the rank of the key that named it.
    pub gang: Option<(usize, String)>,
    /// Container, resource and amount.
    pub requests: Vec<(String, String, u64)>,
    pub created: Option<Time>,
    pub scheduled: Option<Time>,
    pub started: Option<Time>,
    pub completed: Option<Time>,
    pub first_seen_finished: Option<Time>,
    pub first_seen: Option<Time>,
    pub last_seen: Option<Time>,
}

impl MetricHistory {
    /// What to ask first. When a pod was first seen is only needed if its creation is not recorded.
    pub fn wants(&self, metric: Metric) -> Option<Query> {
        let is_needed = metric != Metric::PodFirstSeen
            || self.pods.values().any(|it| it.created.is_none() && it.node.is_some());
        is_needed.then_some(Query { metric, identity: None, trusts_uid: true })
    }

    /// What to ask after all of that, to tell apart the pods that have one name and no UID.
    pub fn wants_by_run(&self, metric: Metric) -> Option<Query> {
        let identity = [Metric::Created, Metric::Scheduled, Metric::Started]
            .into_iter()
            .find(|it| self.found.contains(it))?;
        let is_needed = !metric.is_of_nodes()
            && self.found.contains(&metric)
            && self.pods.keys().any(|[.., uid]| uid.is_empty());
        is_needed.then_some(Query {
            metric,
            identity: Some(identity),
            trusts_uid: !self.is_uid_patchy(),
        })
    }

    /// Whether some metrics of pods have a UID and others never do. Then only names can join them.
    fn is_uid_patchy(&self) -> bool {
        let mut of_pods = self.found.iter().filter(|it| !it.is_of_nodes());
        !self.found_with_uid.is_empty() && of_pods.any(|it| !self.found_with_uid.contains(it))
    }

    /// Puts the runs of each name that was used again in the place of their merged history. Returns
    /// how many they are.
    pub(super) fn part_namesakes(&mut self) -> usize {
        if self.is_uid_patchy() {
            for ([namespace, name, _], pod) in std::mem::take(&mut self.pods) {
                self.pods.entry([namespace, name, String::new()]).or_default().absorb(pod);
            }
        }
        let mut count = 0;
        for ([namespace, name], mut runs) in
            std::mem::take(&mut self.runs).into_iter().filter(|(_, runs)| runs.len() > 1)
        {
            let merged = self.pods.remove(&[namespace.clone(), name.clone(), String::new()]);
            if let Some((first, merged)) = runs.values_mut().next().zip(merged) {
                first.first_seen = merged.first_seen;
            }
            count += runs.len();
            self.pods.extend(
                runs.into_iter().map(|(run, pod)| ([namespace.clone(), name.clone(), run], pod)),
            );
        }
        count
    }

    /// Fails with the cause.
    pub fn add(&mut self, metric: Metric, series: &Series) -> Result<(), String> {
        let name = metric.series();
        let value = series.value.1.parse::<f64>().ok().filter(|it| (0.0..1e18).contains(it));
        let value =
            value.ok_or_else(|| format!("{name} has the value `{:.60}`", series.value.1))?;
        let required =
            |key: &str| series.label(key).ok_or_else(|| format!("{name} has no label `{key}`"));
        self.found.insert(metric);
        if metric.is_of_nodes() {
            let node = required("node")?;
            if matches!(metric, Metric::NodeFirstSeen | Metric::NodeLastSeen) {
                self.sources.saw_node(series, &node, Time::from_seconds(value));
            }
            self.nodes.entry(node).or_default().add(metric, series, value);
            at_most(MAX_NODES, "nodes", self.nodes.len())
        } else if let Some(run) = series.label(RUN_LABEL) {
            let runs = self.runs.entry([required("namespace")?, required("pod")?]).or_default();
            runs.entry(run).or_default().add(metric, series, value);
            at_most(MAX_PODS, "pods", runs.len())
        } else {
            let key =
                [required("namespace")?, required("pod")?, series.label("uid").unwrap_or_default()];
            if !key[2].is_empty() {
                self.found_with_uid.insert(metric);
            }
            if let Some(node) = series.label("node").filter(|_| metric == Metric::Info) {
                self.sources.saw_pod(series, &key, &node);
            }
            self.pods.entry(key).or_default().add(metric, series, value);
            at_most(MAX_PODS, "pods", self.pods.len())
        }
        .map_err(|cause| cause.to_string())
    }
}

impl NodeHistory {
    fn add(&mut self, metric: Metric, series: &Series, value: f64) {
        match metric {
            Metric::Allocatable => {
                if let Some((name, amount)) = series.amount(value) {
                    let most = self.allocatable.entry(name).or_default();
                    *most = amount.max(*most);
                }
            }
            Metric::NodeFirstSeen => keep_earliest(&mut self.first_seen, value),
            Metric::NodeLastSeen => keep_latest(&mut self.last_seen, value),
            Metric::NodeLabels => {
                let labels = series.metric.iter().filter_map(|(key, value)| {
                    Some((key.strip_prefix("label_")?.into(), value.clone()))
                });
                self.labels.extend(labels);
            }
            _ => {
                let taint =
                    ["key", "value", "effect"].map(|key| series.label(key).unwrap_or_default());
                *self.taints.entry(taint).or_default() += value;
            }
        }
    }
}

impl PodHistory {
    /// Adds what other series say of the same pod.
    fn absorb(&mut self, other: Self) {
        let earliest = |one: Option<Time>, other: Option<Time>| one.into_iter().chain(other).min();
        let own = std::mem::take(self);
        *self = Self {
            node: other.node.or(own.node),
            class: other.class.or(own.class),
            is_daemon: own.is_daemon || other.is_daemon,
            gang: own.gang.or(other.gang),
            requests: if other.requests.is_empty() { own.requests } else { other.requests },
            created: earliest(own.created, other.created),
            scheduled: earliest(own.scheduled, other.scheduled),
            started: earliest(own.started, other.started),
            completed: own.completed.max(other.completed),
            first_seen_finished: earliest(own.first_seen_finished, other.first_seen_finished),
            first_seen: earliest(own.first_seen, other.first_seen),
            last_seen: own.last_seen.max(other.last_seen),
        };
    }

    fn add(&mut self, metric: Metric, series: &Series, value: f64) {
        match metric {
            Metric::Created => keep_earliest(&mut self.created, value),
            Metric::Scheduled => keep_earliest(&mut self.scheduled, value),
            Metric::Started => keep_earliest(&mut self.started, value),
            Metric::Completed => keep_latest(&mut self.completed, value),
            Metric::FirstSeenFinished => keep_earliest(&mut self.first_seen_finished, value),
            Metric::PodFirstSeen => keep_earliest(&mut self.first_seen, value),
            Metric::PodLastSeen => keep_latest(&mut self.last_seen, value),
            Metric::Info => {
                self.node = series.label("node").or(self.node.take());
                self.class = series.label("priority_class");
                self.is_daemon = series
                    .label("created_by_kind")
                    .is_some_and(|it| it == "DaemonSet" || it == "Node");
            }
            Metric::Requests => {
                let Some((name, amount)) = series.amount(value) else { return };
                let container = series.label("container").unwrap_or_default();
                match self.requests.iter_mut().find(|it| it.0 == container && it.1 == name) {
                    Some((.., most)) => *most = amount.max(*most),
                    None => self.requests.push((container, name, amount)),
                }
            }
            _ => {
                let prefix = if metric == Metric::PodLabels { "label" } else { "annotation" };
                let named = gang_keys().enumerate().find_map(|(rank, key)| {
                    Some((rank, series.label(&format!("{prefix}_{}", mangled(key)))?))
                });
                self.gang = self.gang.take().into_iter().chain(named).min();
            }
        }
    }
}

fn keep_earliest(time: &mut Option<Time>, seconds: f64) {
    *time = Some(Time::from_seconds(seconds).min(time.unwrap_or(Time::MAX)));
}

fn keep_latest(time: &mut Option<Time>, seconds: f64) {
    *time = Some(Time::from_seconds(seconds)).max(*time);
}

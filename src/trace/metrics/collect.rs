//! Gathers what the series say of each node and pod. The same series may come many times: from each
//! window, and from each replica of kube-state-metrics.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;

use super::{
    names::{self, mangled},
    query::Metric,
};
use crate::{
    engine::{CPU, Labels, Time},
    k8s::marks::gang_keys,
    trace::limits::{MAX_NODES, MAX_PODS, at_most},
};

/// One element of the result of an instant query.
#[derive(Debug, Deserialize)]
pub struct Series {
    metric: Labels,
    value: (f64, String),
}

#[derive(Debug, Default)]
pub struct MetricHistory {
    pub(super) nodes: BTreeMap<String, NodeHistory>,
    /// By namespace, name and UID.
    pub(super) pods: BTreeMap<[String; 3], PodHistory>,
    pub(super) found: BTreeSet<Metric>,
    pub(super) clusters: BTreeSet<String>,
}

#[derive(Debug, Default)]
pub(super) struct NodeHistory {
    pub allocatable: BTreeMap<String, u64>,
    /// With the keys as the series spell them.
    pub labels: Labels,
    /// Key, value and effect.
    pub taints: BTreeSet<[String; 3]>,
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
    pub last_seen: Option<Time>,
}

impl MetricHistory {
    /// Fails with the cause.
    pub fn add(&mut self, metric: Metric, series: &Series) -> Result<(), String> {
        let name = metric.series();
        let value = series.value.1.parse::<f64>().ok().filter(|it| (0.0..1e18).contains(it));
        let value =
            value.ok_or_else(|| format!("{name} has the value `{:.60}`", series.value.1))?;
        let required =
            |key: &str| series.label(key).ok_or_else(|| format!("{name} has no label `{key}`"));
        self.found.insert(metric);
        if name.starts_with("kube_node") {
            self.clusters.extend(series.label("cluster"));
            self.nodes.entry(required("node")?).or_default().add(metric, series, value);
            at_most(MAX_NODES, "nodes", self.nodes.len())
        } else {
            let key =
                [required("namespace")?, required("pod")?, series.label("uid").unwrap_or_default()];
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
            _ => drop(self.taints.insert(
                ["key", "value", "effect"].map(|key| series.label(key).unwrap_or_default()),
            )),
        }
    }
}

impl PodHistory {
    fn add(&mut self, metric: Metric, series: &Series, value: f64) {
        match metric {
            Metric::Created => keep_earliest(&mut self.created, value),
            Metric::Scheduled => keep_earliest(&mut self.scheduled, value),
            Metric::Started => keep_earliest(&mut self.started, value),
            Metric::Completed => keep_latest(&mut self.completed, value),
            Metric::FirstSeenFinished => keep_earliest(&mut self.first_seen_finished, value),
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

impl Series {
    /// Where a scrape does not honour labels, Prometheus renames those that the target has too.
    fn label(&self, key: &str) -> Option<String> {
        let value = self.metric.get(&format!("exported_{key}")).or_else(|| self.metric.get(key));
        value.filter(|it| !it.is_empty()).cloned()
    }

    /// The resource, and the value in the engine's units.
    fn amount(&self, value: f64) -> Option<(String, u64)> {
        let name = names::resource(&self.label("resource")?)?;
        let amount = if name == CPU { value * 1000.0 } else { value };
        Some((name, amount.round() as u64))
    }
}

fn keep_earliest(time: &mut Option<Time>, seconds: f64) {
    *time = Some(Time::from_seconds(seconds).min(time.unwrap_or(Time::MAX)));
}

fn keep_latest(time: &mut Option<Time>, seconds: f64) {
    *time = Some(Time::from_seconds(seconds)).max(*time);
}

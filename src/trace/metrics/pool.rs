//! The nodes of a history, and where its pods may go.

use std::collections::{BTreeMap, BTreeSet};

use super::{collect::NodeHistory, names::mangled, query::SCRAPE_SLACK};
use crate::{
    engine::{Node, Placement, Requirement, Selector, Taint, Test, Time, Toleration},
    human::whole,
    k8s::requirement,
    trace::{MODEL_LABEL, pool::Pool},
};

/// Kubernetes and its autoscalers put taints with these in their keys on a node for a while.
const PASSING_TAINTS: [&str; 4] =
    ["node.kubernetes.io/", "node.cloudprovider.", "ClusterAutoscaler", "karpenter.sh/"];
/// The labels in which vendors and clouds name the model of a node's GPUs.
const MODEL_LABELS: [&str; 6] = [
    MODEL_LABEL,
    "amd.com/gpu.product-name",
    "cloud.google.com/gke-accelerator",
    "karpenter.k8s.aws/instance-gpu-name",
    "k8s.amazonaws.com/accelerator",
    "accelerator",
];

impl NodeHistory {
    /// Those that it had for most of its time.
    fn lasting_taints(&self) -> impl Iterator<Item = Taint> {
        let life = self
            .last_seen
            .zip(self.first_seen)
            .map_or(0.0, |(last, first)| last.seconds_since(first));
        let lasting = self.taints.iter().filter(move |([key, ..], minutes)| {
            60.0 * **minutes > life / 2.0 && !PASSING_TAINTS.iter().any(|it| key.contains(it))
        });
        lasting.map(|(taint, _)| taint.clone()).map(|[key, value, effect]| Taint {
            key,
            value,
            effect,
        })
    }

    fn is_there(&self, time: Time) -> bool {
        self.first_seen.is_none_or(|it| it <= time)
            && self.last_seen.is_none_or(|it| time <= it + SCRAPE_SLACK)
    }

    /// By the user's own `label`, or else by one of the usual ones.
    pub fn model(&self, label: Option<&str>) -> Option<&str> {
        let usual = MODEL_LABELS.into_iter().filter(|_| label.is_none());
        let model =
            label.into_iter().chain(usual).find_map(|key| self.labels.get(&mangled(key)))?;
        is_label(MODEL_LABEL, model).then_some(model)
    }

    /// For a pod that ran here, and has to stay on this `model`.
    pub fn placement(&self, model: Option<&str>) -> Placement {
        let toleration = |Taint { key, value, effect }| Toleration {
            key,
            effect,
            value: Test::In([value].into()),
        };
        let on_model = |model: &str| Requirement {
            key: MODEL_LABEL.into(),
            test: Test::In([model.into()].into()),
        };
        Placement {
            selector: Selector(model.map(on_model).into_iter().collect()),
            tolerations: self.lasting_taints().map(toleration).collect(),
            ..Placement::default()
        }
    }
}

/// A trace has a fixed pool, so it gets the nodes of the moment when there were most.
pub fn pool(
    all: &BTreeMap<&str, &NodeHistory>,
    model_label: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<Pool, String> {
    let moments: BTreeSet<Time> = all.values().filter_map(|it| it.first_seen).collect();
    let fullest =
        moments.into_iter().max_by_key(|&time| all.values().filter(|it| it.is_there(time)).count());
    let mut pool = Pool::default();
    for (&name, seen) in all.iter().filter(|(_, it)| fullest.is_none_or(|time| it.is_there(time))) {
        let labels = seen.labels.clone().into_iter().filter(|(key, value)| is_label(key, value));
        let node = Node {
            name: name.into(),
            labels: labels
                .chain(seen.model(model_label).map(|it| (MODEL_LABEL.into(), it.into())))
                .collect(),
            taints: seen.lasting_taints().collect(),
            allocatable: seen.allocatable.clone().into_iter().collect(),
            devices: None,
        };
        pool.add(node).map_err(|cause| cause.to_string())?;
    }
    if pool.nodes.len() < all.len() {
        notes.push(format!(
            "Nodes came and went: {} in all. The pool is the {} that were there together, and has the pods of all.",
            whole(all.len()),
            whole(pool.nodes.len())
        ));
    }
    Ok(pool)
}

fn is_label(key: &str, value: &str) -> bool {
    requirement(key, "In", &[value.into()]).is_ok()
}

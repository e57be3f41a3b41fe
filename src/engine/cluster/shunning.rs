//! The anti-affinity of bound pods, which keeps other pods away however much room there is.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{
    column::{NodeId, NodeSet},
    nodes::Cluster,
};
use crate::engine::model::{Pod, PodId, Shun};

#[derive(Debug, Default)]
pub struct Shunning(FxHashMap<PodId, (NodeId, Box<[Shun]>)>);

impl Shunning {
    pub fn set(&mut self, pod: &Pod, node: NodeId) {
        if !pod.shuns.is_empty() {
            self.0.insert(pod.id, (node, pod.shuns.clone()));
        }
    }

    pub fn remove(&mut self, pod: PodId) {
        self.0.remove(&pod);
    }

    /// The nodes that are closed to the pod.
    pub fn nodes(&self, pod: &Pod, cluster: &Cluster) -> NodeSet {
        let applies = |shun: &Shun| {
            shun.namespace.as_ref().is_none_or(|it| *it == pod.namespace)
                && shun.pods.matches(&pod.labels)
        };
        let domains = self.0.values().flat_map(|(node, shuns)| {
            let shuns = shuns.iter().filter(|shun| applies(shun));
            shuns.filter_map(|shun| Some((&*shun.label, cluster.label(*node, &shun.label)?)))
        });
        let domains: BTreeSet<(&str, &str)> = domains.collect();
        let labels: BTreeSet<&str> = domains.iter().map(|&(label, _)| label).collect();
        let is_closed = |&node: &NodeId| {
            let mut own = labels.iter().filter_map(|&it| Some((it, cluster.label(node, it)?)));
            own.any(|domain| domains.contains(&domain))
        };
        (0..cluster.span()).filter(is_closed).collect()
    }
}

//! The anti-affinity of bound pods, which keeps other pods off nodes that have capacity for them.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{
    column::{NodeId, NodeSet},
    nodes::Cluster,
};
use crate::engine::model::{AntiAffinity, Pod, PodId};

#[derive(Debug, Default)]
pub struct AntiAffinities(FxHashMap<PodId, (NodeId, Box<[AntiAffinity]>)>);

impl AntiAffinities {
    pub fn set(&mut self, pod: &Pod, node: NodeId) {
        if !pod.anti_affinity.is_empty() {
            self.0.insert(pod.id, (node, pod.anti_affinity.clone()));
        }
    }

    pub fn remove(&mut self, pod: PodId) {
        self.0.remove(&pod);
    }

    /// The nodes that the anti-affinity of bound pods forbids to this pod.
    pub fn nodes(&self, pod: &Pod, cluster: &Cluster) -> NodeSet {
        let applies = |term: &AntiAffinity| {
            term.namespace.as_ref().is_none_or(|it| *it == pod.namespace)
                && term.pods.matches(&pod.labels)
        };
        let domains = self.0.values().flat_map(|(node, anti_affinity)| {
            let anti_affinity = anti_affinity.iter().filter(|term| applies(term));
            anti_affinity
                .filter_map(|term| Some((&*term.label, cluster.label(*node, &term.label)?)))
        });
        let domains: BTreeSet<(&str, &str)> = domains.collect();
        let labels: BTreeSet<&str> = domains.iter().map(|&(label, _)| label).collect();
        let is_closed = |&node: &NodeId| {
            let mut own = labels.iter().filter_map(|&it| Some((it, cluster.label(node, it)?)));
            own.any(|domain| domains.contains(&domain))
        };
        if labels.is_empty() {
            NodeSet::new()
        } else {
            (0..cluster.span()).filter(is_closed).collect()
        }
    }
}

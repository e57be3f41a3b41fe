//! The roles of Ray's pods, in a trace that has the label of their cluster and not that of their
//! role.

use std::collections::HashSet;

use super::model::TracePod;
use crate::engine::{Pod, RayRole};

/// `KubeRay` has `head` in the name of a cluster's head, so the cluster's other pods are its
/// workers.
pub fn label_roles(jobs: &mut [TracePod]) {
    let cluster_of = |pod: &Pod| {
        let cluster = pod.labels.get(RayRole::CLUSTER_LABEL)?;
        pod.labels
            .get(RayRole::LABEL)
            .is_none()
            .then(|| (pod.namespace.clone(), cluster.to_owned()))
    };
    let is_head = |pod: &Pod| {
        pod.name.split(|it: char| !it.is_alphabetic()).any(|word| word == RayRole::Head.name())
    };
    let heads = jobs.iter().map(|job| &job.pod).filter(|pod| is_head(pod));
    let led: HashSet<(String, String)> = heads.filter_map(cluster_of).collect();
    for TracePod { pod, .. } in jobs {
        if cluster_of(pod).is_some_and(|cluster| led.contains(&cluster)) {
            let role = if is_head(pod) { RayRole::Head } else { RayRole::Worker };
            pod.labels = pod.labels.with(RayRole::LABEL, role.name());
        }
    }
}

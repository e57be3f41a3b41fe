//! Taking a pod out of its Job's accounts before it is evicted.
//!
//! The Job controller counts only the pods that have its finalizer. Without that, an evicted pod is
//! neither a failure nor, if it exits with 0, a completion, and it is replaced with no backoff. The
//! controller does the same to the pods of a Job that is suspended.

use kube::api::ObjectMeta;
use serde_json::{Value, json};

const FINALIZER: &str = "batch.kubernetes.io/job-tracking";
/// The label that stands in the finalizer's place, so that any leader can put it back. A tenant could
/// leave no space for an annotation.
const UNTRACKED: &str = "stowage.dev/untracked";

pub fn is_tracked(pod: &ObjectMeta) -> bool {
    pod.finalizers.iter().flatten().any(|finalizer| finalizer == FINALIZER)
}

/// Whether Stowage has taken the finalizer from a pod that is not being deleted after all.
pub fn is_left_untracked(pod: &ObjectMeta) -> bool {
    pod.deletion_timestamp.is_none() && pod.labels.iter().any(|it| it.contains_key(UNTRACKED))
}

/// The strategic merge patch for `pods/status` that takes the finalizer, unless the pod has changed.
pub fn untracking(pod: &ObjectMeta) -> Value {
    json!({"metadata": {
        "resourceVersion": pod.resource_version,
        "labels": {UNTRACKED: "true"},
        "$deleteFromPrimitiveList/finalizers": [FINALIZER],
    }})
}

/// The patch that undoes [`untracking`].
pub fn tracking(pod: &ObjectMeta) -> Value {
    json!({"metadata": {
        "resourceVersion": pod.resource_version,
        "labels": {UNTRACKED: null},
        "finalizers": [FINALIZER],
    }})
}

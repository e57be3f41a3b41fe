//! The annotation by which Cluster Autoscaler is kept from adding a node for a pod.

use kube::api::ObjectMeta;
use serde_json::{Value, json};

/// It adds none for a pod that is younger than this annotation says.
pub const DELAY: &str = "cluster-autoscaler.kubernetes.io/pod-scale-up-delay";
const FOR_EVER: &str = "876000h";

pub fn is_barred(pod: &ObjectMeta) -> bool {
    pod.annotations.as_ref().and_then(|it| it.get(DELAY)).is_some_and(|it| it == FOR_EVER)
}

/// The patch for `pods/status`. The UID keeps it off a later pod of the same name.
pub fn patch(uid: &str, is_barred: bool) -> Value {
    json!({"metadata": {"uid": uid, "annotations": {DELAY: is_barred.then_some(FOR_EVER)}}})
}

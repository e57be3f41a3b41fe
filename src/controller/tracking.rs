//! Keeping an eviction out of the accounts of its victims' Jobs. [`tracking`] says how.

use std::time::Duration;

use k8s_openapi::api::core::v1::Pod;
use kube::{Api, Client, api::Patch};
use serde_json::Value;
use tokio::time::timeout;

use super::write::patching;
use crate::{engine::Address, human::root_cause, k8s::tracking};

/// Each patch holds only for the version that was read, and the pod's kubelet writes too.
const TRIES: usize = 4;
const DONE_WITHIN: Duration = Duration::from_secs(10);

/// Fails with the cause if the pod's Job would still count it.
pub async fn untrack(pod: &Address, client: &Client) -> Result<(), String> {
    // A pod that has ended by itself must be counted, and evicting it loses nothing.
    let is_due = |pod: &Pod| {
        let phase = pod.status.as_ref().and_then(|status| status.phase.as_deref());
        tracking::is_tracked(&pod.metadata) && !matches!(phase, Some("Succeeded" | "Failed"))
    };
    change(pod, |pod| is_due(pod).then(|| tracking::untracking(&pod.metadata)), client).await
}

/// Has its Job count a pod again that was not evicted after all.
pub async fn track(pod: &Address, client: &Client) -> Result<(), String> {
    let patch = |Pod { metadata, .. }: &Pod| {
        tracking::is_left_untracked(metadata).then(|| tracking::tracking(metadata))
    };
    change(pod, patch, client).await
}

/// Patches the pod until `patch` finds nothing to do, or the pod is gone.
async fn change(
    pod: &Address,
    patch: impl Fn(&Pod) -> Option<Value>,
    client: &Client,
) -> Result<(), String> {
    let pods = Api::<Pod>::namespaced(client.clone(), &pod.namespace);

    let tries = async {
        let mut current = pods.get_opt(&pod.name).await?;
        for _ in 0..TRIES {
            let same = current.filter(|it| it.metadata.uid.as_ref() == Some(&pod.uid));
            let Some(patch) = same.as_ref().and_then(&patch) else { return Ok(true) };
            current =
                match pods.patch_status(&pod.name, &patching(), &Patch::Strategic(patch)).await {
                    Err(kube::Error::Api(status)) if matches!(status.code, 404 | 409) => {
                        pods.get_opt(&pod.name).await?
                    }
                    patched => Some(patched?),
                };
        }
        kube::Result::<bool>::Ok(false)
    };
    match timeout(DONE_WITHIN, tries).await {
        Ok(Ok(true)) => Ok(()),
        Ok(Ok(false)) => Err("the API server does not take the change".into()),
        Ok(Err(error)) => Err(root_cause(&error)),
        Err(_) => Err("the API server did not answer".into()),
    }
}

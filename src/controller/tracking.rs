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

/// Returns whether the pod is still to be evicted. One that has ended by itself must be counted, and
/// would only lose its logs. Fails with the cause if the pod's Job would count its eviction.
pub async fn untrack(pod: &Address, client: &Client) -> Result<bool, String> {
    let runs = |pod: &Pod| {
        let phase = pod.status.as_ref().and_then(|status| status.phase.as_deref());
        !matches!(phase, Some("Succeeded" | "Failed"))
    };
    let patch = |pod: &Pod| {
        (runs(pod) && tracking::is_tracked(&pod.metadata))
            .then(|| tracking::untracking(&pod.metadata))
    };
    Ok(change(pod, patch, client).await?.as_ref().is_some_and(runs))
}

/// Has its Job count a pod again that was not evicted after all.
pub async fn track(pod: &Address, client: &Client) -> Result<(), String> {
    let patch = |Pod { metadata, .. }: &Pod| {
        tracking::is_left_untracked(metadata).then(|| tracking::tracking(metadata))
    };
    change(pod, patch, client).await.map(drop)
}

/// Patches the pod until `patch` finds nothing to do. Returns the pod, unless it is gone.
async fn change(
    pod: &Address,
    patch: impl Fn(&Pod) -> Option<Value>,
    client: &Client,
) -> Result<Option<Pod>, String> {
    let pods = Api::<Pod>::namespaced(client.clone(), &pod.namespace);

    let tries = async {
        let read = async || pods.get_opt(&pod.name).await.map_err(|error| root_cause(&error));
        let mut current = read().await?;
        for _ in 0..TRIES {
            let same = current.filter(|it| it.metadata.uid.as_ref() == Some(&pod.uid));
            let Some(patch) = same.as_ref().and_then(&patch) else { return Ok(same) };
            current = match pods
                .patch_status(&pod.name, &patching(), &Patch::Strategic(patch))
                .await
            {
                Err(kube::Error::Api(status)) if matches!(status.code, 404 | 409) => read().await?,
                patched => Some(patched.map_err(|error| root_cause(&error))?),
            };
        }
        Err("the API server does not take the change".into())
    };
    timeout(DONE_WITHIN, tries)
        .await
        .unwrap_or_else(|_| Err("the API server did not answer".into()))
}

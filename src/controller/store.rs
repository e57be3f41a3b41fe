//! Writing the objects that Stowage keeps for itself.

use std::fmt;

use kube::{
    Api, Resource, ResourceExt,
    api::{Patch, PatchParams},
};
use serde::{Serialize, de::DeserializeOwned};
use tracing::warn;

use super::Context;
use crate::{human::root_cause, k8s::event::COMPONENT};

/// Applies a cluster-scoped object that is all Stowage's, and returns whether that worked. It goes
/// past the outbox, as a cluster may lack the definition or the right, which must not hold up a pod.
pub async fn store<K>(object: &K, kind: &str, context: &Context) -> bool
where
    K: Resource<DynamicType = ()> + Clone + fmt::Debug + Serialize + DeserializeOwned,
{
    if !context.term.is_running() {
        return false;
    }
    let (api, name) = (Api::<K>::all(context.client.clone()), object.name_any());
    let outcome = api
        .patch_metadata(&name, &PatchParams::apply(COMPONENT).force(), &Patch::Apply(object))
        .await;
    if let Err(error) = &outcome {
        warn!(kind, name, error = root_cause(error), "a write failed, and will be retried");
    }
    context.metrics.store_failures(kind).inc_by(outcome.is_err().into());
    outcome.is_ok()
}

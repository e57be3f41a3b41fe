//! The bind verb. It is the last moment at which a gang can be stopped: kube-scheduler has counted
//! each member on its node by then, so it has judged the others in their presence.
//!
//! kube-scheduler sends every pod here or none, so lone pods are bound here too.

use std::{sync::Arc, time::Duration};

use k8s_openapi::api::core::v1::Pod;
use kube::{Client, Resource, api::PostParams, core::Request};
use serde_json::json;
use tokio::{
    sync::Semaphore,
    time::{sleep, timeout},
};

use super::{
    Error,
    wire::{self, BindingArgs},
};
use crate::{engine::PodId, human::root_cause, live::LiveEngine};

/// Each takes a connection to the API server.
const MAX_IN_FLIGHT: usize = 32;
const ANSWERED_WITHIN: Duration = Duration::from_secs(30);
/// The pauses between tries while the API server is throttling or failing.
const PAUSES: [Duration; 4] = [
    Duration::from_millis(250),
    Duration::from_secs(1),
    Duration::from_secs(2),
    Duration::from_secs(4),
];

#[derive(Clone)]
pub struct Binder {
    client: Client,
    permits: Arc<Semaphore>,
}

impl Binder {
    pub fn new(client: Client) -> Self {
        Self { client, permits: Arc::new(Semaphore::new(MAX_IN_FLIGHT)) }
    }

    pub(super) async fn bind(self, engine: &LiveEngine, body: &[u8]) -> Result<Vec<u8>, Error> {
        let args: BindingArgs = wire::decode(body)?;
        args.check()?;
        if !engine.clearance(PodId::of(args.uid.as_str()), &args.node).await? {
            return Err(Error::GangStays);
        }
        // Once a gang is let through it must be bound whole, even if kube-scheduler hangs up.
        let binding = tokio::spawn(async move { self.insist(&args).await });
        binding.await.map_err(|error| Error::Binding(error.to_string()))??;
        Ok(b"{}".into())
    }

    /// A binding may have been stored although its answer was lost. To report that as a failure would
    /// have kube-scheduler give the running pod's devices to another.
    async fn insist(&self, args: &BindingArgs) -> Result<(), Error> {
        let _permit = self.permits.acquire().await;
        let (mut pauses, mut may_be_stored) = (PAUSES.into_iter(), false);
        loop {
            let (cause, may_pass) = match timeout(ANSWERED_WITHIN, self.post(args)).await {
                Ok(Ok(())) => return Ok(()),
                Ok(Err(kube::Error::Api(status))) => match status.code {
                    409 if is_assigned_to(&args.node, &status.message) => return Ok(()),
                    429 => (status.message, true),
                    // An API server that has just restarted refuses everything for a moment.
                    403 => (status.message, may_be_stored),
                    code => {
                        may_be_stored = matches!(code, 500 | 502..=504);
                        (status.message, may_be_stored)
                    }
                },
                Ok(Err(error)) => {
                    may_be_stored = true;
                    (root_cause(&error), true)
                }
                Err(_) => ("the API server did not answer".into(), false),
            };
            match pauses.next().filter(|_| may_pass) {
                Some(pause) => sleep(pause).await,
                None => return Err(Error::Binding(cause)),
            }
        }
    }

    async fn post(
        &self,
        BindingArgs { name, namespace, uid, node }: &BindingArgs,
    ) -> kube::Result<()> {
        let binding = json!({
            "apiVersion": "v1",
            "kind": "Binding",
            "metadata": {"name": name, "namespace": namespace, "uid": uid},
            "target": {"kind": "Node", "name": node},
        });
        let request = Request::new(Pod::url_path(&(), Some(namespace)))
            .create_subresource("binding", name, &PostParams::default(), wire::encode(&binding))
            .map_err(kube::Error::BuildRequest)?;
        self.client.request_text(request).await.map(drop)
    }
}

/// The API server checks the pod's UID first, so this is about the same pod.
fn is_assigned_to(node: &str, conflict: &str) -> bool {
    conflict.ends_with(&format!("is already assigned to node {node:?}"))
}

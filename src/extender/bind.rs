//! The bind verb. It is the last moment at which a gang can be stopped: kube-scheduler has counted
//! each member on its node by then, so it has judged the others in their presence.
//!
//! kube-scheduler sends every pod here or none, so lone pods are bound here too.

use std::{sync::Arc, time::Duration};

use k8s_openapi::api::core::v1::Pod;
use kube::{Api, Client, Resource, api::PostParams, core::Request};
use serde_json::json;
use tokio::{
    sync::{Semaphore, oneshot},
    time::{Instant, sleep, timeout},
};

use super::{
    Error,
    wire::{self, BindingArgs},
};
use crate::{engine::PodId, human::root_cause, k8s::PodObject, live::LiveEngine};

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

/// How long a binding whose outcome is unknown is looked into. Its room is booked for a little longer.
const KNOWN_WITHIN: Duration = Duration::from_mins(14);

/// Once kube-scheduler has hung up, a binding goes on only until it is this old. After that another
/// leader may have given its room away.
const UNATTENDED_FOR: Duration = Duration::from_secs(15);

/// Why one try at a binding did not succeed, each with the cause in words.
enum Setback {
    /// The API server will not have it.
    Refused(String),
    /// It has not been stored, and may be next time.
    Throttled(String),
    /// The API server has failed, perhaps after storing it.
    Failed(String),
    /// It may have been stored, or may yet be.
    Unanswered(String),
}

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
        engine.permit(PodId::of(args.uid.as_str()), &args.node).await?;
        // Once a gang is let through it must be bound whole, even if kube-scheduler hangs up.
        let (reply, answer) = oneshot::channel();
        tokio::spawn(async move {
            let outcome = self.insist(&args, || !reply.is_closed()).await;
            reply.send(outcome).ok();
        });
        answer.await.unwrap_or_else(|error| Err(error.to_string())).map_err(Error::Binding)?;
        Ok(b"{}".into())
    }

    /// A binding may have been stored although its answer was lost. To report that as a failure would
    /// have kube-scheduler give the running pod's devices to another. So while the outcome is unknown
    /// and the answer `is_awaited`, it is tried again, and the pod is read.
    async fn insist(
        &self,
        args: &BindingArgs,
        is_awaited: impl Fn() -> bool,
    ) -> Result<(), String> {
        let (mut pauses, start, mut may_be_stored) = (PAUSES.into_iter(), Instant::now(), false);
        let _permit = self.permits.acquire().await;
        loop {
            if !is_awaited() && start.elapsed() > UNATTENDED_FOR {
                return Err("kube-scheduler has stopped waiting for it".into());
            }
            let Err(setback) = self.try_once(args).await else { return Ok(()) };
            may_be_stored |= matches!(setback, Setback::Failed(_) | Setback::Unanswered(_));
            let is_stored = if may_be_stored { self.is_stored(args).await } else { Some(false) };
            if is_stored == Some(true) {
                return Ok(());
            }
            let is_unknown = is_stored.is_none() || matches!(setback, Setback::Unanswered(_));
            // An API server that has just restarted refuses everything for a moment.
            let pause =
                pauses.next().filter(|_| may_be_stored || !matches!(setback, Setback::Refused(_)));
            let goes_on = is_unknown && is_awaited() && start.elapsed() < KNOWN_WITHIN;
            let Some(pause) = pause.or(goes_on.then_some(PAUSES[1])) else {
                let (Setback::Refused(cause)
                | Setback::Throttled(cause)
                | Setback::Failed(cause)
                | Setback::Unanswered(cause)) = setback;
                return Err(cause);
            };
            sleep(pause).await;
        }
    }

    async fn try_once(&self, args: &BindingArgs) -> Result<(), Setback> {
        let answer = timeout(ANSWERED_WITHIN, self.post(args)).await;
        match answer.map_err(|_| Setback::Unanswered("the API server did not answer".into()))? {
            Ok(()) => Ok(()),
            Err(kube::Error::Api(status)) => match status.code {
                409 if is_assigned_to(&args.node, &status.message) => Ok(()),
                429 => Err(Setback::Throttled(status.message)),
                500 => Err(Setback::Failed(status.message)),
                502..=504 => Err(Setback::Unanswered(status.message)),
                _ => Err(Setback::Refused(status.message)),
            },
            Err(error) => Err(Setback::Unanswered(root_cause(&error))),
        }
    }

    /// Whether the pod is bound to the node. `None` if the API server does not say.
    async fn is_stored(&self, args: &BindingArgs) -> Option<bool> {
        let pods = Api::<PodObject>::namespaced(self.client.clone(), &args.namespace);
        let pod = timeout(ANSWERED_WITHIN, pods.get_opt(&args.name)).await.ok()?.ok()?;
        Some(pod.is_some_and(|pod| {
            pod.id() == PodId::of(args.uid.as_str()) && pod.node_name() == Some(&args.node)
        }))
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

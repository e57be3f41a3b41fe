//! Counting running pods anew after a policy has changed.
//!
//! The engine keeps no labels of a running pod, so it cannot tell by itself whose the pod is now.

use std::{convert::Infallible, time::Duration};

use kube::{Api, api::ListParams};
use tokio::time::sleep;
use tracing::warn;

use super::Context;
use crate::{
    engine::{Event, PodState},
    human::root_cause,
    k8s::PodObject,
};

const UNFINISHED: &str = "status.phase!=Succeeded,status.phase!=Failed";
const PAGE: u32 = 500;

/// Policies that are applied together cost one list, or at most two.
const AT_MOST_EVERY: Duration = Duration::from_secs(5);

pub async fn run(context: &Context) -> Infallible {
    loop {
        context.recount.requested().await;
        if let Err(error) = recount(context).await {
            warn!(
                error = root_cause(&error),
                "could not count the running pods again, and will retry"
            );
            context.recount.request();
        }
        sleep(AT_MOST_EVERY).await;
    }
}

async fn recount(Context { client, engine, .. }: &Context) -> kube::Result<()> {
    let ours = format!("spec.schedulerName={},{UNFINISHED}", engine.scheduler_name());
    let (api, mut params) =
        (Api::<PodObject>::all(client.clone()), ListParams::default().fields(&ours).limit(PAGE));
    loop {
        let page = api.list(&params).await?;
        let pods = page.items.iter().filter_map(|pod| engine.pod(pod).ok());
        for pod in pods.filter(|pod| matches!(pod.state, PodState::Bound { .. })) {
            engine.update(|engine| {
                // The watch may be ahead of this list, and have seen the pod end.
                if engine.state().is_bound(pod.id) {
                    engine.apply(Event::Pod(pod));
                }
            });
        }
        params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
        if params.continue_token.is_none() {
            return Ok(());
        }
    }
}

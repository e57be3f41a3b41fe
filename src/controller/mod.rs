//! The engine's dealings with the API server.
//!
//! ```text
//! watch ─▶ objects, policies ─▶ engine ─▶ settle ─▶ outbox ─▶ writer
//!   │                   │                   └▶ evictor ─┤         ▲
//!   │                   └────── status ─────────────────┘         │
//!   └────▶ lease ───────────────────── may write ─────────────────┘
//! ```
//!
//! All of it runs as one task, so its parts share state without locks. Only solves have threads.

mod accounts;
mod backoff;
mod bulletin;
mod cluster;
mod context;
mod devices;
mod event;
mod evictor;
mod gates;
mod lease;
mod outbox;
mod overrides;
mod owners;
mod policies;
mod quotas;
mod recount;
mod reservations;
mod scale_up;
mod settle;
mod side_by_side;
mod storage;

mod store;
mod target;
mod term;
#[cfg(test)]
mod tests;
mod tracking;
mod watch;
mod write;
mod writer;

use std::{convert::Infallible, sync::Arc, time::Duration};

use cluster::{Namespaces, Nodes, Pods};
use context::Context;
use futures::FutureExt;
use kube::{Api, Client, Config, api::ApiResource};
pub use lease::{Election, LeaseName};
use overrides::Overrides;
use policies::Policies;
use reservations::Reservations;
use side_by_side::side_by_side;
use tokio::join;
use tracing::info;
use watch::{OptionalWatch, Watch};
use write::Write;
#[cfg(feature = "probe")]
pub use {bulletin::JOBS_LISTED, settle::MOST_CORRECTIONS};

use crate::{
    k8s::crd::{NodeReservation, PlacementPolicy},
    live::{LiveEngine, metrics::Metrics},
};

#[derive(Debug)]
pub struct Settings {
    /// With none, this replica always leads.
    pub election: Option<Election>,
    pub create_default_policy: bool,
}

/// A client with the timeouts that the controller counts on.
pub fn client(mut config: Config) -> kube::Result<Client> {
    config.connect_timeout = Some(Duration::from_secs(5));
    config.read_timeout = Some(watch::RENEW_EVERY + Duration::from_secs(10));
    // A retry inside the client could repeat a write that has since been replaced.
    config.default_retry = false;
    config.try_into()
}

pub async fn run(
    client: Client,
    engine: Arc<LiveEngine>,
    metrics: Arc<Metrics>,
    settings: Settings,
) -> Infallible {
    let (outbox, evictions, term, recount, demand, backlog) = Default::default();
    let context =
        &Context { client, engine, metrics, outbox, evictions, term, recount, demand, backlog };
    let (client, metrics) = (|| context.client.clone(), &context.metrics);

    let policies = Policies::new(context);
    let (namespaces, nodes, pods) = (Namespaces(context), Nodes(context), Pods::new(context));
    let policy_api = Api::all_with(client(), &ApiResource::erase::<PlacementPolicy>(&()));
    let mut policy_watch = Watch::new(&policies, policy_api, None, metrics);
    let mut namespace_watch = Watch::new(&namespaces, Api::all(client()), None, metrics);
    let mut node_watch = Watch::new(&nodes, Api::all(client()), None, metrics);
    let mut pod_watch = Watch::new(&pods, Api::all(client()), None, metrics);

    // What a pod counts for depends on these three, so they come first.
    join!(policy_watch.sync(), namespace_watch.sync(), node_watch.sync());
    let (reservations, overrides) = (Reservations::new(context), Overrides::new(context));
    let reservation_api = Api::all_with(client(), &ApiResource::erase::<NodeReservation>(&()));
    let mut reservation_watch = OptionalWatch::new(&reservations, reservation_api, metrics);
    let mut override_watch = OptionalWatch::new(&overrides, Api::all(client()), metrics);
    join!(reservation_watch.sync(), override_watch.sync());
    accounts::start_metering(context);
    context.recount.cancel();
    if settings.create_default_policy && policies.is_empty() {
        context.outbox.post(Write::DefaultPolicy);
    }

    let serve = async {
        devices::sync(context).await;
        pod_watch.sync().await;
        owners::sync(context).await;
        context.engine.mark_synced();
        info!("ready");
        side_by_side([
            pod_watch.follow().boxed_local(),
            lease::follow(context, settings.election.as_ref()).boxed_local(),
            lease::report(context).boxed_local(),
            settle::run(context).boxed_local(),
            settle::review_reasons(context).boxed_local(),
            pods.gates.keep_reviewing().boxed_local(),
            pods.scale_up.keep_reviewing().boxed_local(),
            recount::run(context).boxed_local(),
            policies.report().boxed_local(),
            reservations.report().boxed_local(),
            overrides.sweep().boxed_local(),
            bulletin::run(context, settings.election.as_ref()).boxed_local(),
            accounts::run(context).boxed_local(),
            writer::run(context).boxed_local(),
            evictor::run(context).boxed_local(),
            devices::free_abandoned(context).boxed_local(),
        ])
        .await
    };
    side_by_side([
        policy_watch.follow().boxed_local(),
        namespace_watch.follow().boxed_local(),
        node_watch.follow().boxed_local(),
        reservation_watch.follow().boxed_local(),
        override_watch.follow().boxed_local(),
        storage::follow(context).boxed_local(),
        devices::follow(context).boxed_local(),
        owners::follow(context).boxed_local(),
        quotas::follow(context).boxed_local(),
        serve.boxed_local(),
    ])
    .await
}

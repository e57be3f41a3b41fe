//! Whether Stowage is running, which every user may ask.

use std::time::Duration;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use kube::{Api, api::ListParams};
use tokio::time::sleep;

use super::connection::{Server, is_denial, is_not_found};
use crate::{
    k8s::crd::{QueueOrder, SchedulerState},
    picture::Liveness,
};

/// A leader renews its lease within this time, even with kube-scheduler's own default.
const RENEWED_WITHIN: Duration = Duration::from_millis(2500);

/// Also returns the queues of the schedulers that are not known to have stopped.
pub async fn check(server: &Server) -> Result<(Liveness, Vec<QueueOrder>)> {
    let states = match server.list(&server.all::<SchedulerState>(), ListParams::default()).await {
        Err(error) if is_denial(&error) || is_not_found(&error) => Vec::new(),
        states => states?,
    };
    let (mut found, mut queues) = (Vec::new(), Vec::new());
    for state in states {
        let liveness = match state.spec.lease.as_ref().and_then(|it| it.split_once('/')) {
            Some((namespace, name)) => {
                of_lease(&Api::namespaced(server.client.clone(), namespace), name, server).await?
            }
            None => Liveness::Unknown,
        };
        queues.extend(state.spec.queues.into_iter().filter(|_| liveness != Liveness::NotRunning));
        found.push(liveness);
    }
    let best = [Liveness::Running, Liveness::Unknown, Liveness::NotRunning]
        .into_iter()
        .find(|it| found.contains(it));
    Ok((best.unwrap_or_default(), queues))
}

async fn of_lease(api: &Api<Lease>, name: &str, server: &Server) -> Result<Liveness> {
    let read = async || server.get(api, name).await.map(|it| it.spec.unwrap_or_default());
    let lease: LeaseSpec = match read().await {
        Err(error) if is_not_found(&error) => return Ok(Liveness::NotRunning),
        Err(error) if is_denial(&error) => return Ok(Liveness::Unknown),
        lease => lease?,
    };
    let lasts = SignedDuration::from_secs(lease.lease_duration_seconds.unwrap_or(0).into());
    let is_fresh = lease
        .renew_time
        .as_ref()
        .is_some_and(|it| Timestamp::now().duration_since(it.0).abs() < lasts);
    let is_held =
        |lease: &LeaseSpec| lease.holder_identity.as_ref().is_some_and(|it| !it.is_empty());
    if is_fresh && is_held(&lease) {
        return Ok(Liveness::Running);
    }
    // This machine's clock may be off, or a standby may be about to take over.
    sleep(RENEWED_WITHIN).await;
    let later = read().await?;
    Ok(if is_held(&later) && later != lease { Liveness::Running } else { Liveness::NotRunning })
}

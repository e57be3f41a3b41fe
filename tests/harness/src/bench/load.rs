//! Offers one-GPU pods to whichever scheduler runs, and takes them away again.

use std::time::Duration;

use anyhow::{Context, Result};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::{Instant, sleep};

use super::fixtures;
use crate::cluster::Cluster;
use crate::ledger::PodRecord;
use crate::wait::STARTUP;

/// Enough pods in flight that the scheduler's queue is never empty.
const IN_FLIGHT: usize = 32;
const TRIAL: Duration = Duration::from_secs(8);

/// Pods bound per second, over [`TRIAL`] or until `most` are bound.
pub async fn binding_rate(cluster: &Cluster, most: usize) -> Result<f64> {
    let prefix = fresh_prefix();
    // The first pod pays for the scheduler's first snapshot of the nodes.
    let first = schedule(cluster, format!("{prefix}-first")).await?;
    let start = Instant::now();
    let pods: Vec<_> = stream::iter(0..most)
        .take_until(sleep(TRIAL))
        .map(|index| schedule(cluster, format!("{prefix}-{index}")))
        .buffer_unordered(IN_FLIGHT)
        .try_collect()
        .await?;
    let last = pods.iter().filter_map(|pod| pod.bound_at).max().context("no pod was bound")?;
    let rate = pods.len() as f64 / (last - start.into_std()).as_secs_f64();
    delete_all(cluster, pods.into_iter().chain([first]).map(|pod| pod.name)).await?;
    Ok(rate)
}

/// Milliseconds from creation to binding, for pods that arrive ten a second.
pub async fn waits(cluster: &Cluster, count: u32) -> Result<Vec<f64>> {
    let prefix = &fresh_prefix();
    let arrive = |index| async move {
        sleep(Duration::from_millis(100) * index).await;
        schedule(cluster, format!("{prefix}-{index}")).await
    };
    let pods = futures::future::try_join_all((0..count).map(arrive)).await?;
    let waits = pods
        .iter()
        .filter_map(|pod| Some((pod.bound_at? - pod.seen_at).as_secs_f64() * 1000.0))
        .collect();
    delete_all(cluster, pods.into_iter().map(|pod| pod.name)).await?;
    Ok(waits)
}

pub async fn delete_all(cluster: &Cluster, names: impl Iterator<Item = String>) -> Result<()> {
    let delete = |name: String| async move { cluster.delete(&name).await };
    stream::iter(names).map(delete).buffer_unordered(IN_FLIGHT).try_collect().await
}

pub fn fresh_prefix() -> String {
    format!("trainer-{:08x}", rand::random::<u32>())
}

async fn schedule(cluster: &Cluster, name: String) -> Result<PodRecord> {
    cluster.create(&fixtures::pod(name.clone(), 1)).await?;
    cluster.wait_for(&name, "be bound", STARTUP, |pod| pod.bound_at.map(|_| pod.clone())).await
}

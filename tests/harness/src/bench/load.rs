//! Offers one-GPU pods to whichever scheduler runs, and takes them away again.

use std::time::{Duration, Instant};

use anyhow::Result;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::sleep;

use super::fixtures;
use crate::cluster::Cluster;
use crate::ledger::PodRecord;
use crate::wait::STARTUP;

const CONCURRENT_DELETES: usize = 16;

/// Pods bound per second, when so many are created as fast as the API server takes them.
pub async fn binding_rate(cluster: &Cluster, count: usize) -> Result<f64> {
    let prefix = fresh_prefix();
    // The first pod pays for the scheduler's first snapshot of the nodes.
    let first = schedule(cluster, format!("{prefix}-first")).await?;
    let names = || (0..count).map(|index| format!("{prefix}-{index}"));
    let start = Instant::now();
    cluster.create_all(names().map(|name| fixtures::pod(name, 1))).await?;
    let mut last = start;
    for name in names() {
        last = last.max(cluster.wait_for(&name, "be bound", STARTUP, |pod| pod.bound_at).await?);
    }
    delete_all(cluster, names().chain([first.name])).await?;
    Ok(count as f64 / (last - start).as_secs_f64())
}

/// Milliseconds from creation to binding, for pods that arrive ten a second.
pub async fn waits(cluster: &Cluster, count: u32) -> Result<Vec<f64>> {
    let prefix = &fresh_prefix();
    let arrive = |index| async move {
        sleep(Duration::from_millis(100) * index).await;
        schedule(cluster, format!("{prefix}-{index}")).await
    };
    let pods = futures::future::try_join_all((0..count).map(arrive)).await?;
    let waits = pods.iter().filter_map(|pod| Some(pod.wait()?.as_secs_f64() * 1000.0)).collect();
    delete_all(cluster, pods.into_iter().map(|pod| pod.name)).await?;
    Ok(waits)
}

pub async fn delete_all(cluster: &Cluster, names: impl Iterator<Item = String>) -> Result<()> {
    let delete = |name: String| async move { cluster.delete(&name).await };
    stream::iter(names).map(delete).buffer_unordered(CONCURRENT_DELETES).try_collect().await
}

pub fn fresh_prefix() -> String {
    format!("trainer-{:08x}", rand::random::<u32>())
}

async fn schedule(cluster: &Cluster, name: String) -> Result<PodRecord> {
    cluster.create(&fixtures::pod(name.clone(), 1)).await?;
    cluster.wait_for(&name, "be bound", STARTUP, |pod| pod.bound_at.map(|_| pod.clone())).await
}

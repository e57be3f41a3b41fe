//! Offers one-GPU pods to whichever scheduler runs, and takes them away again.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::sleep;

use super::fixtures;
use crate::cluster::Cluster;
use crate::ledger::PodRecord;
use crate::objects::Pod;
use crate::replay::Scheduler;
use crate::wait::STARTUP;

const CONCURRENT_WRITES: usize = 16;

/// Pods bound per second, when so many are created as fast as the API server takes them.
pub async fn binding_rate(cluster: &Cluster, scheduler: Scheduler, count: usize) -> Result<f64> {
    // The first pod pays for the scheduler's first snapshot of the nodes.
    let first = run_singly(cluster, scheduler, 1).await?;
    let start = Instant::now();
    let pods = run_singly(cluster, scheduler, count).await?;
    let took = last_binding(&pods)? - start;
    delete_all(cluster, pods.into_iter().chain(first).map(|pod| pod.name)).await?;
    Ok(count as f64 / took.as_secs_f64())
}

/// From the creation of a gang's last pod to its last binding.
pub async fn gang_start(cluster: &Cluster, scheduler: Scheduler, size: u32) -> Result<Duration> {
    let first = run_singly(cluster, scheduler, 1).await?;
    let gang = fresh_prefix();
    let member = |index| fixtures::pod(format!("{gang}-{index}"), 1).in_gang(&gang, size);
    scheduler.announce(cluster, &gang, size, &member(0)).await?;
    let members = (0..size).map(|index| scheduler.member_of(&gang, member(index)));
    let members = run(cluster, members.collect()).await?;
    let complete = members.iter().map(|pod| pod.seen_at).max().context("the gang is empty")?;
    let took = last_binding(&members)? - complete;
    delete_all(cluster, members.into_iter().chain(first).map(|pod| pod.name)).await?;
    Ok(took)
}

/// Milliseconds from creation to binding, for pods that arrive ten a second.
pub async fn waits(cluster: &Cluster, count: u32) -> Result<Vec<f64>> {
    let prefix = &fresh_prefix();
    let arrive = |index| async move {
        sleep(Duration::from_millis(100) * index).await;
        run(cluster, vec![fixtures::pod(format!("{prefix}-{index}"), 1)]).await
    };
    let pods = futures::future::try_join_all((0..count).map(arrive)).await?.concat();
    let waits = pods.iter().filter_map(|pod| Some(pod.wait()?.as_secs_f64() * 1000.0)).collect();
    delete_all(cluster, pods.into_iter().map(|pod| pod.name)).await?;
    Ok(waits)
}

pub async fn delete_all(cluster: &Cluster, names: impl Iterator<Item = String>) -> Result<()> {
    let delete = |name: String| async move { cluster.delete(&name).await };
    stream::iter(names).map(delete).buffer_unordered(CONCURRENT_WRITES).try_collect().await
}

pub fn fresh_prefix() -> String {
    format!("trainer-{:08x}", rand::random::<u32>())
}

/// Creates so many jobs of one pod, and returns once all are bound.
async fn run_singly(
    cluster: &Cluster,
    scheduler: Scheduler,
    count: usize,
) -> Result<Vec<PodRecord>> {
    let prefix = fresh_prefix();
    let names: Vec<String> = (0..count).map(|index| format!("{prefix}-{index}")).collect();
    let create = |name: String| async move {
        let pod = fixtures::pod(name.clone(), 1);
        scheduler.announce(cluster, &name, 1, &pod).await?;
        cluster.create(&scheduler.member_of(&name, pod)).await
    };
    stream::iter(names.clone())
        .map(create)
        .buffer_unordered(CONCURRENT_WRITES)
        .try_collect::<()>()
        .await?;
    bound(cluster, names).await
}

/// Creates the pods, and returns once all are bound.
async fn run(cluster: &Cluster, pods: Vec<Pod>) -> Result<Vec<PodRecord>> {
    let names: Vec<String> = pods.iter().map(|pod| pod.name.clone()).collect();
    cluster.create_all(pods).await?;
    bound(cluster, names).await
}

async fn bound(cluster: &Cluster, names: Vec<String>) -> Result<Vec<PodRecord>> {
    let mut records = Vec::new();
    for name in names {
        records.push(
            cluster
                .wait_for(&name, "be bound", STARTUP, |pod| pod.bound_at.map(|_| pod.clone()))
                .await?,
        );
    }
    Ok(records)
}

fn last_binding(pods: &[PodRecord]) -> Result<Instant> {
    pods.iter().filter_map(|pod| pod.bound_at).max().context("no pod was bound")
}

//! The time to work off a long queue of short jobs, where capacity turns over all the time.

use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::json;

use super::comparison::Comparison;
use super::load::{delete_all, fresh_prefix};
use super::{Args, fixtures};
use crate::baseline::start_tuned_scheduler;
use crate::cluster::{Cluster, Options};
use crate::wait::STARTUP;

const JOBS: usize = 600;
const RUN: Duration = Duration::from_secs(1);
const NODES: usize = 4;

pub async fn measure(args: &Args) -> Result<()> {
    let cluster = Cluster::start("bench-drain", Options::default()).await?;
    cluster.add_nodes((0..NODES).map(fixtures::node)).await?;
    let title = format!("Seconds to drain {JOBS} one-GPU jobs of {RUN:?} on {NODES} nodes of 8");
    let mut times = Comparison::new(title, "kube-scheduler", "Stowage");
    for _ in 0..args.repeats {
        let tuned = start_tuned_scheduler(&cluster, &json!({})).await?;
        let baseline = drain(&cluster).await?;
        drop(tuned);

        cluster.install(&args.chart_values(&json!({}))).await?;
        cluster.policy_status("default", |_| true).await?;
        times.record(baseline, drain(&cluster).await?);
        cluster.scale_to_zero().await?;
    }
    println!("{times}");
    Ok(())
}

/// From the first pod's creation to the last one's end.
async fn drain(cluster: &Cluster) -> Result<f64> {
    let (prefix, start) = (fresh_prefix(), Instant::now());
    let names: Vec<String> = (0..JOBS).map(|index| format!("{prefix}-{index}")).collect();
    cluster
        .create_all(names.iter().map(|name| fixtures::pod(name.clone(), 1).runs_for(RUN)))
        .await?;
    for name in &names {
        cluster
            .wait_for(name, "end", STARTUP, |pod| (pod.status.phase == "Succeeded").then_some(()))
            .await?;
    }
    let took = start.elapsed();
    delete_all(cluster, names.into_iter()).await?;
    Ok(took.as_secs_f64())
}

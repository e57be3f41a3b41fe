//! Pods bound per second on an empty pool, under the default policy.

use anyhow::Result;
use serde_json::json;

use super::comparison::Comparison;
use super::load::binding_rate;
use super::{Args, fixtures};
use crate::baseline::start_tuned_scheduler;
use crate::cluster::{Cluster, Options, PodHandling};
use crate::replay::Scheduler;

/// Both schedulers search `percentage` of the nodes, where 0 is kube-scheduler's default.
pub async fn measure(args: &Args, nodes: usize, percentage: u32) -> Result<()> {
    let cluster = Cluster::start(
        "bench-throughput",
        Options { pods: PodHandling::Record, ..Options::default() },
    )
    .await?;
    cluster.add_nodes((0..nodes).map(fixtures::node)).await?;
    let search = json!({"percentageOfNodesToScore": percentage});
    let title =
        format!("Pods bound per second, {nodes} nodes, percentageOfNodesToScore {percentage}");
    let mut rates = Comparison::new(title, "kube-scheduler", "Stowage");
    // About ten seconds' worth, and at most half the pool.
    let pods = if nodes > 1000 && percentage == 100 { 400 } else { 1000.min(nodes * 4) };
    for _ in 0..args.repeats {
        let tuned = start_tuned_scheduler(&cluster, &search).await?;
        let baseline = binding_rate(&cluster, Scheduler::Tuned, pods).await?;
        drop(tuned);

        cluster.install(&args.chart_values(&json!({"scheduler": search}))).await?;
        cluster.policy_status("default", |_| true).await?;
        rates.record(baseline, binding_rate(&cluster, Scheduler::Stowage, pods).await?);
        cluster.scale_to_zero().await?;
    }
    println!("{rates}");
    Ok(())
}

//! What waiting pods cost the others. Without gates, kube-scheduler retries each after every binding.

use anyhow::Result;
use serde_json::json;

use super::comparison::{Comparison, quantile};
use super::load::{binding_rate, delete_all, fresh_prefix, waits};
use super::{Args, fixtures};
use crate::cluster::{Cluster, Options, PodHandling};
use crate::replay::Scheduler;
use crate::wait::STARTUP;

const NODES: usize = 1000;
const EMPTY_NODES: usize = 200;
const HELD: usize = 5000;

/// The worst wait of 100 new pods, just after many are held.
pub async fn measure_waits(args: &Args) -> Result<()> {
    let worst = async |cluster: &Cluster| Ok(quantile(&waits(cluster, 100).await?, 1.0));
    compare(args, "A new pod's worst wait in ms", worst).await
}

/// Throughput while they are held.
pub async fn measure_rate(args: &Args) -> Result<()> {
    let rate =
        async |cluster: &Cluster| binding_rate(cluster, Scheduler::Stowage, 5 * EMPTY_NODES).await;
    compare(args, "Pods bound per second", rate).await
}

async fn compare(
    args: &Args,
    title: &str,
    figure: impl AsyncFn(&Cluster) -> Result<f64>,
) -> Result<()> {
    let cluster = nearly_full_pool(args, NODES).await?;
    let title = format!("{title}, {NODES} nodes of which {EMPTY_NODES} have room, {HELD} pods");
    let mut figures = Comparison::new(title, "none held", "held");
    // The first pods pay for kube-scheduler's first snapshot of the nodes.
    waits(&cluster, 10).await?;
    for _ in 0..args.repeats {
        let unhindered = figure(&cluster).await?;
        let names = hold(&cluster, HELD).await?;
        figures.record(unhindered, figure(&cluster).await?);
        delete_all(&cluster, names.into_iter()).await?;
        cluster.until_quiet().await?;
    }
    println!("{figures}");
    Ok(())
}

async fn nearly_full_pool(args: &Args, nodes: usize) -> Result<Cluster> {
    let options = Options { pods: PodHandling::Record, ..Options::default() };
    let cluster = Cluster::start("bench-held", options).await?;
    cluster.add_nodes((0..nodes).map(fixtures::node)).await?;
    let resident =
        |index| fixtures::pod(format!("resident-{index}"), 8).on(&fixtures::node_name(index));
    cluster.create_all((EMPTY_NODES..nodes).map(resident)).await?;
    cluster.install(&args.chart_values(&json!({}))).await?;
    cluster.policy_status("default", |_| true).await?;
    // An epoch that never leaves its sampling phase holds pods that fit, for as long as needed.
    let sampling = json!({
        "algorithm": "VMKP",
        "expectedArrivals": 1_000_000,
        "maxHold": "24h",
        "precedence": 1,
        "podSelector": {"matchLabels": {"held": "true"}},
    });
    cluster.apply_policy("sampling", &sampling).await?;
    Ok(cluster)
}

/// Returns their names as soon as the last shows its hold, and is gated or has been tried.
async fn hold(cluster: &Cluster, count: usize) -> Result<Vec<String>> {
    let prefix = fresh_prefix();
    let names: Vec<String> = (0..count).map(|index| format!("{prefix}-{index}")).collect();
    let pods = names.iter().map(|name| fixtures::pod(name.clone(), 1).label("held", "true"));
    cluster.create_all(pods).await?;
    let mut ungated = 0;
    for name in &names {
        let is_gated = cluster
            .wait_for(name, "be held", STARTUP, |pod| {
                pod.hold()
                    .filter(|_| pod.is_unschedulable() || !pod.gates.is_empty())
                    .map(|_| !pod.gates.is_empty())
            })
            .await?;
        ungated += usize::from(!is_gated);
    }
    println!("Of {count} held pods, {ungated} have no gate.");
    Ok(names)
}

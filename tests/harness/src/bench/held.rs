//! What held pods cost the others: kube-scheduler retries each after every binding.

use anyhow::Result;
use serde_json::json;

use super::comparison::{Comparison, quantile};
use super::load::{binding_rate, delete_all, fresh_prefix, waits};
use super::{Args, fixtures};
use crate::cluster::{Cluster, Options, PodHandling};
use crate::wait::STARTUP;

const HELD: usize = 500;
const EMPTY_NODES: usize = 200;

pub async fn measure(args: &Args, nodes: usize) -> Result<()> {
    let cluster =
        Cluster::start("bench-held", Options { pods: PodHandling::Record, ..Options::default() })
            .await?;
    cluster.add_nodes((0..nodes).map(fixtures::node)).await?;
    let resident =
        |index| fixtures::pod(format!("resident-{index}"), 8).on(&fixtures::node_name(index));
    cluster.create_all((EMPTY_NODES..nodes).map(resident)).await?;
    cluster.install(&args.chart_values(&json!({}))).await?;
    cluster.policy_status("default", |_| true).await?;
    // An epoch that never leaves its sampling phase holds pods that fit, for as long as needed.
    let sampling = json!({"algorithm": "VMKP", "expectedArrivals": 10_000, "precedence": 1, "podSelector": {"matchLabels": {"held": "true"}}});
    cluster.apply_policy("sampling", &sampling).await?;

    let comparison = |what| {
        Comparison::new(
            format!("{what}, {nodes} nodes of which {EMPTY_NODES} have room"),
            "none held",
            "500 held",
        )
    };
    let (mut rates, mut p99) =
        (comparison("Pods bound per second"), comparison("Wait to be bound, p99 in ms"));
    let trial = async || {
        let p99 = quantile(&waits(&cluster, 100).await?, 0.99);
        anyhow::Ok((binding_rate(&cluster, EMPTY_NODES * 5).await?, p99))
    };
    for _ in 0..args.repeats {
        let free = trial().await?;
        let prefix = fresh_prefix();
        let names = || (0..HELD).map(|index| format!("{prefix}-{index}"));
        cluster
            .create_all(names().map(|name| fixtures::pod(name, 1).label("held", "true")))
            .await?;
        for name in names() {
            cluster
                .wait_for(&name, "be held", STARTUP, |pod| {
                    pod.hold().filter(|_| pod.is_unschedulable()).map(drop)
                })
                .await?;
        }
        let held = trial().await?;
        delete_all(&cluster, names()).await?;
        rates.record(free.0, held.0);
        p99.record(free.1, held.1);
    }
    println!("{rates}\n{p99}");
    Ok(())
}

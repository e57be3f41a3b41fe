//! What held pods cost the others: kube-scheduler retries each after every binding.

use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::json;
use tokio::time::{sleep, timeout};

use super::comparison::{Comparison, quantile};
use super::load::{binding_rate, delete_all, fresh_prefix, waits};
use super::{Args, fixtures};
use crate::cluster::{Cluster, Options, PodHandling};
use crate::wait::STARTUP;

const HELD: usize = 500;
const EMPTY_NODES: usize = 200;
/// After this many attempts a pod's backoff has doubled from one second to the chart's longest.
const ATTEMPTS_TO_SETTLE: f64 = 7.0;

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
    let mut rates = comparison("Pods bound per second");
    let mut at_first = comparison("Wait to be bound just after all were held, p99 in ms");
    let mut settled = comparison("Wait to be bound once their backoff has grown, p99 in ms");
    let p99 = async || anyhow::Ok(quantile(&waits(&cluster, 100).await?, 0.99));
    let trial = async || anyhow::Ok((p99().await?, binding_rate(&cluster, EMPTY_NODES * 5).await?));
    let holds = async || {
        let labels = [r#"policy="sampling""#, r#"verdict="hold""#];
        cluster.leader().await?.metrics().await?.sum("stowage_verdicts_total", &labels)
    };
    for _ in 0..args.repeats {
        let free = trial().await?;
        let (prefix, earlier_holds) = (fresh_prefix(), holds().await?);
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
        at_first.record(free.0, p99().await?);
        let settle = async {
            while holds().await? - earlier_holds < ATTEMPTS_TO_SETTLE * HELD as f64 {
                waits(&cluster, 10).await?;
                sleep(Duration::from_secs(2)).await;
            }
            anyhow::Ok(())
        };
        timeout(Duration::from_mins(10), settle).await.context("held pods are not retried")??;
        let held = trial().await?;
        delete_all(&cluster, names()).await?;
        settled.record(free.0, held.0);
        rates.record(free.1, held.1);
    }
    println!("{rates}\n{at_first}\n{settled}");
    Ok(())
}

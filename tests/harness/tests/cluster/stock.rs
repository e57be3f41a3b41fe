//! The simulator's model of the stock kube-scheduler, beside the real one.

use std::fmt::Write;

use anyhow::Result;
use harness::baseline::start_stock_scheduler;
use harness::cluster::Cluster;
use harness::ledger::PodRecord;
use harness::objects::Pod;
use harness::resources::{CPU, GPU, MEMORY};
use harness::tools;
use harness::wait::SOON;
use serde_json::{Value, json};

use crate::support::bare_pool;

/// GPUs and priority. The small pods are spread, so the next finds no whole node. The others
/// preempt, each on the node whose victims matter least, until the last finds none to evict.
/// Victims of one priority have one size, as the real one's choice among them is left to chance.
const STORY: [(u64, i32); 10] =
    [(2, 0), (2, 0), (2, 0), (2, 0), (8, 0), (8, 1000), (4, 100), (2, 50), (4, 500), (8, 100)];

/// Waits until the pod runs, or has been tried in vain and nothing is being evicted for it.
async fn place(cluster: &Cluster, pod: &Pod) -> Result<()> {
    cluster.create(pod).await?;
    let is_settled = |it: &PodRecord| {
        it.node.is_some() || (it.is_unschedulable() && it.status.nominated.is_none())
    };
    cluster
        .wait_for(&pod.name, "be placed or refused", SOON, |it| is_settled(it).then_some(()))
        .await
}

#[tokio::test]
async fn the_model_spreads_and_preempts_as_the_real_one_does() -> Result<()> {
    let cluster = bare_pool(&["a", "b"]).await?;
    let _scheduler = start_stock_scheduler(&cluster).await?;
    let mut csv = "name,arrival,priority,cpu,memory,nvidia.com/gpu\n".to_owned();
    let (mut pods, mut evictions): (Vec<Pod>, usize) = Default::default();
    for (nth, (gpus, priority)) in STORY.into_iter().enumerate() {
        writeln!(csv, "pod-{nth},{nth},{priority},{},{}Gi,{gpus}", 8 * gpus, 32 * gpus)?;
        let pod = Pod::new(format!("pod-{nth}"), gpus).priority(priority);
        pods.push(pod.requests(CPU, 8 * gpus).requests(MEMORY, (32 * gpus) << 30));
        place(&cluster, &pods[nth]).await?;
        // A victim's controller would make it again, as the simulator does.
        let is_gone =
            |pod: &&mut Pod| cluster.ledger().pod(&pod.name).is_ok_and(|it| it.was_evicted());
        while let Some(victim) = pods.iter_mut().find(is_gone) {
            evictions += 1;
            victim.name += "-again";
            place(&cluster, victim).await?;
        }
    }

    let sandbox = &cluster.control_plane.sandbox;
    let nodes = sandbox
        .write("nodes.csv", "name,cpu,memory,nvidia.com/gpu\na,64,256Gi,8\nb,64,256Gi,8\n")?;
    let args =
        ["simulate", "-o", "json", "--nodes", &nodes, "--pods", &sandbox.write("pods.csv", csv)?];
    let result: Value = serde_json::from_str(&tools::run("stowage", &args).await?)?;
    let model = &result["runs"][1];
    let runs = |pod: &&Pod| cluster.ledger().pod(&pod.name).is_ok_and(|it| it.occupies().is_some());
    // By the default prices, for a GPU with its 8 cores and 32 GiB.
    let value =
        |pod: &Pod| 1.384 * pod.requests.units(GPU) * (1.0 + f64::from(1 + pod.priority).log10());
    let running: f64 = pods.iter().filter(runs).map(value).sum();
    assert!(evictions >= 4 && model["evictions"] == json!(evictions), "{evictions}: {model:#}");
    assert!((model["finalValue"].as_f64().unwrap() - running).abs() < 1e-6, "{running}: {model:#}");
    Ok(())
}

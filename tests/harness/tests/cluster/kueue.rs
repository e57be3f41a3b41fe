//! Under the real Kueue, which keeps the quotas.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use harness::cluster::Cluster;
use harness::objects::{EXITS_CLEANLY, Pod};
use harness::wait::{SOON, eventually};
use serde_json::{Value, json};

use crate::support::{
    all_wait, check_nothing_was_counted, condition, fill, members, running, sampled,
    sampling_policy, started, until_members, zonal_pool,
};

const WORKLOADS: &str = "/apis/kueue.x-k8s.io/v1beta2/namespaces/default/workloads";

/// A Job that says nothing of gangs.
fn queued(pod: &Pod, size: usize) -> Value {
    let mut job = pod.gang_job(size);
    job["metadata"] = json!({"name": pod.name, "namespace": "default", "labels": {"kueue.x-k8s.io/queue-name": "research"}});
    job
}

async fn until_kueue_sees(cluster: &Cluster, job: &str, kind: &str, status: &str) -> Result<()> {
    eventually(&format!("{kind} to be {status} for {job}"), SOON, || async {
        let list = cluster.api.get(WORKLOADS).await?;
        let mut workloads = list["items"].as_array().into_iter().flatten();
        let own = workloads.find(|it| it["metadata"]["ownerReferences"][0]["name"] == job);
        let shown = &own.context("it has no Workload")?["status"];
        ensure!(condition(shown, kind)["status"] == status, "{shown}");
        Ok(())
    })
    .await
}

#[tokio::test]
#[ignore = "it needs Kueue, which `make kueue` builds"]
async fn a_job_that_kueue_admits_starts_whole_and_is_held_for_20_minutes_at_most() -> Result<()> {
    let cluster = zonal_pool(json!({})).await?;
    let _kueue = harness::kueue::start(&cluster).await?;
    cluster.run("kubectl", &["create", "-f", "examples/kueue/quota.yaml"]).await?;

    // The quota is 16 GPUs, but another scheduler's pod has half of them.
    fill(&cluster, "a").await?;
    cluster.create_objects([queued(&Pod::new("first", 8), 2)]).await?;
    all_wait(&cluster, "first", 2, "GangNoRoom").await?;
    cluster.delete("on-a").await?;
    started(&cluster, "first", 2).await?;
    until_kueue_sees(&cluster, "first", "PodsReady", "True").await?;

    cluster.apply_policy("sampling", &sampling_policy("1h")).await?;
    cluster.create_objects([queued(&sampled("second"), 1)]).await?;
    until_kueue_sees(&cluster, "second", "QuotaReserved", "False").await?;
    assert!(members(&cluster, "second").is_empty());

    cluster.run("kubectl", &["delete", "job", "first"]).await?;
    let held = until_members(&cluster, "second", 1, |pod| pod.deadline().is_some()).await?;
    let left = held[0].deadline().context("it is held")?.duration_since(jiff::Timestamp::now());
    assert!(
        (Duration::from_mins(19)..=Duration::from_mins(20)).contains(&left.unsigned_abs()),
        "{left}"
    );
    cluster.ledger().audit()
}

#[tokio::test]
#[ignore = "it needs Kueue, which `make kueue` builds"]
async fn a_paused_job_keeps_its_admission_and_resumes() -> Result<()> {
    let cluster = zonal_pool(json!({"eviction": true})).await?;
    let _kueue = harness::kueue::start(&cluster).await?;
    cluster.run("kubectl", &["create", "-f", "examples/kueue/quota.yaml"]).await?;
    cluster.apply_policy("default", &json!({"pausing": {}})).await?;
    let saver = Pod::new("saver", 8).saves_when_told().annotation(EXITS_CLEANLY, "true");
    cluster.create_objects([queued(&saver, 2)]).await?;
    until_kueue_sees(&cluster, "saver", "PodsReady", "True").await?;

    cluster.create(&Pod::new("urgent", 8).priority(1000)).await?;
    cluster.bound("urgent").await?;
    until_members(&cluster, "saver", 2, |pod| pod.hold().is_some()).await?;
    until_kueue_sees(&cluster, "saver", "Admitted", "True").await?;
    cluster.delete("urgent").await?;
    running(&cluster, "saver", 2).await?;
    until_kueue_sees(&cluster, "saver", "PodsReady", "True").await?;
    check_nothing_was_counted(&cluster, "saver").await
}

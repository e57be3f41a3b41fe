//! `stowage usage` against the pods' own times.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use harness::cluster::{Cluster, PODS};
use harness::objects::{Node, Pod};
use harness::resources::GPU;
use harness::wait::{SOON, eventually};
use jiff::Timestamp;
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::support::{bare_pool, install, prints};

const RECORDS: &str = "/apis/stowage.dev/v1alpha1/usagerecords";

/// Ends a pod as a kubelet does, and returns for how many seconds it has had its node.
async fn finish(cluster: &Cluster, pod: &str) -> Result<f64> {
    let (path, now) = (format!("{PODS}/{pod}"), Timestamp::now());
    let ended = json!({"terminated": {"exitCode": 0, "finishedAt": format!("{now:.0}")}});
    let object = cluster.api.get(&path).await?;
    let container = json!({"name": object["spec"]["containers"][0]["name"], "state": ended});
    let status = json!({"status": {"phase": "Succeeded", "containerStatuses": [container]}});
    cluster.api.patch(&format!("{path}/status"), &status).await?;
    let mut conditions = object["status"]["conditions"].as_array().into_iter().flatten();
    let bound = conditions.find(|it| it["type"] == "PodScheduled").context("it is not bound")?;
    let bound: Timestamp = bound["lastTransitionTime"].as_str().unwrap_or_default().parse()?;
    Ok((now.as_second() - bound.as_second()) as f64)
}

#[tokio::test]
async fn totals_agree_with_the_pods_own_times_through_a_time_without_stowage() -> Result<()> {
    let cluster = bare_pool(&[]).await?;
    cluster.add_nodes([Node::new("a", 8).label("nvidia.com/gpu.product", "L40S")]).await?;
    install(&cluster, json!({})).await?;
    cluster
        .apply_policy("default", &json!({"fairShare": {"guarantees": {"default": {GPU: 4}}}}))
        .await?;
    let spec = json!({"scheduler": "stowage", "from": "2020-01-01T00:00:00Z", "to": "2020-01-02T00:00:00Z", "jobs": [], "pool": []});
    let metadata = json!({"name": "expired", "labels": {"stowage.dev/month": "202001"}});
    let expired = json!({"apiVersion": "stowage.dev/v1alpha1", "kind": "UsageRecord", "metadata": metadata, "spec": spec});
    for (pod, gpus) in [("long", 4), ("short", 2), ("unseen", 1)] {
        cluster.submit(&Pod::new(pod, gpus)).await?;
    }
    sleep(Duration::from_secs(3)).await;
    let mut expected = 2.0 * finish(&cluster, "short").await?;
    let admin = &cluster.control_plane.kubeconfig;
    prints(admin, "usage --since 30d", &["default", "L40S", "Total"]).await?;
    let metrics = cluster.leader().await?.metrics().await?;
    assert!(
        metrics
            .sum("stowage_usage_seconds_total", &[r#"standing="guaranteed""#, r#"model="L40S""#])?
            > 0.0
    );

    cluster.scale_to_zero().await?;
    cluster.api.post(RECORDS, &expired).await?;
    expected += finish(&cluster, "unseen").await?;
    install(&cluster, json!({})).await?;
    expected += 4.0 * finish(&cluster, "long").await?;
    eventually("the totals", SOON, || async {
        let report: Value =
            serde_json::from_str(&cluster.run("stowage", &["usage", "-o", "json"]).await?)?;
        let seconds =
            |row: &str, field: &str| report[row][0][field].as_f64().unwrap_or_default() * 3600.0;
        let time = |field: &str| report[field].as_str().unwrap_or_default().parse::<Timestamp>();
        let (used, capacity) = (
            seconds("jobs", "gpuHours"),
            8.0 * time("to")?.duration_since(time("from")?).as_secs_f64(),
        );
        ensure!((used / expected - 1.0).abs() < 0.01, "{expected} s are expected in {report}");
        ensure!(
            seconds("jobs", "guaranteed") > seconds("jobs", "borrowed")
                && seconds("jobs", "borrowed") > 0.0,
            "{report}"
        );
        ensure!(((used + seconds("pool", "idle")) / capacity - 1.0).abs() < 0.01, "{report}");
        ensure!(
            cluster.api.get(&format!("{RECORDS}/expired")).await.is_err(),
            "the old record is kept"
        );
        Ok(())
    })
    .await?;
    prints(
        admin,
        "usage -o csv",
        &["team,namespace,resource,model,gpu_hours", "default,default,nvidia.com/gpu,L40S,0.0"],
    )
    .await
    .map(drop)
}

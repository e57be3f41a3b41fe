//! `NodeReservation`s, and asking when a job would start.

use std::time::Duration;

use anyhow::{Result, ensure};
use harness::cluster::{Cluster, NODES};
use harness::objects::{Pod, ZONE, namespace};
use harness::wait::{SOON, eventually};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::support::{
    check_nothing_was_counted, condition, event, evicted, free_gpus, running, told, until_members,
    zonal_pool,
};

const RESERVATIONS: &str = "/apis/stowage.dev/v1alpha1/nodereservations";

async fn reserve(cluster: &Cluster, name: &str, spec: Value) -> Result<()> {
    let object = json!({"apiVersion": "stowage.dev/v1alpha1", "kind": "NodeReservation", "metadata": {"name": name}, "spec": spec});
    cluster.api.post(RESERVATIONS, &object).await.map(drop)
}

/// Waits until the condition Holds has this reason, and returns the status.
async fn holds(cluster: &Cluster, name: &str, reason: &str) -> Result<Value> {
    eventually(&format!("{name} to be {reason}"), SOON, || async {
        let status = cluster.api.get(&format!("{RESERVATIONS}/{name}")).await?["status"].take();
        ensure!(condition(&status, "Holds")["reason"] == reason, "it is {status:#}");
        Ok(status)
    })
    .await
}

fn from_now(time: Duration) -> String {
    (Timestamp::now() + time).to_string()
}

fn in_zone(zone: &str, pod: Pod) -> Pod {
    pod.spec(json!({"nodeSelector": {ZONE: zone}}))
}

fn limited(seconds: u64, pod: Pod) -> Pod {
    pod.spec(json!({"activeDeadlineSeconds": seconds}))
}

#[tokio::test]
async fn a_window_keeps_its_nodes_busy_and_then_empty_through_a_failover() -> Result<()> {
    let cluster = zonal_pool(json!({"eviction": true, "replicas": 2})).await?;
    cluster.apply_policy("default", &json!({"pausing": {}})).await?;
    for duration in ["0s", "-1h", "soon"] {
        let refusal = reserve(&cluster, "bad", json!({"duration": duration})).await.unwrap_err();
        assert!(format!("{refusal:#}").contains("spec.duration"), "{refusal:#}");
    }
    cluster.submit(&in_zone("a", Pod::new("resident", 1))).await?;
    let zone = json!({"matchLabels": {ZONE: "a"}});
    let spec =
        json!({"nodeSelector": zone, "start": from_now(Duration::from_hours(2)), "duration": "4h"});
    reserve(&cluster, "repair", spec).await?;
    let status = holds(&cluster, "repair", "PodsMayStay").await?;
    assert_eq!(
        [&status["nodes"], &status["stayingPods"]],
        [&json!(["a"]), &json!(["default/resident"])]
    );
    assert_eq!(event(&cluster, "ReservationAhead").await?["involvedObject"]["name"], "resident");

    cluster.fail_over().await?;
    cluster.create(&in_zone("a", Pod::new("endless", 1))).await?;
    assert_eq!(told(&cluster, "endless", "cause repair").await?, "NodeReserved");
    assert!(event(&cluster, "ExpectedStart").await?["message"].to_string().contains("number 1"));
    cluster.create(&in_zone("a", limited(3600, Pod::new("short", 1)))).await?;
    cluster.bound("short").await?;
    cluster.create_objects([in_zone("a", Pod::new("saver", 1)).saves_when_told().job(1)]).await?;
    running(&cluster, "saver", 1).await?;
    cluster.delete("short").await?;

    // It is brought forward, and now evicts what cannot be paused.
    let path = format!("{RESERVATIONS}/repair");
    cluster.api.patch(&path, &json!({"spec": {"start": from_now(Duration::from_mins(4))}})).await?;
    until_members(&cluster, "saver", 1, |pod| pod.hold().is_some()).await?;
    assert_eq!(evicted(&cluster).len(), 1);
    cluster.api.patch(&path, &json!({"spec": {"evict": true}})).await?;
    free_gpus(&cluster, 16).await?;
    holds(&cluster, "repair", "OnTime").await?;

    cluster.api.delete(&path).await?;
    cluster.bound("endless").await?;
    running(&cluster, "saver", 1).await?;
    check_nothing_was_counted(&cluster, "saver").await
}

#[tokio::test]
async fn a_team_s_booking_holds_through_a_failover_and_the_loss_of_its_node() -> Result<()> {
    let cluster = zonal_pool(json!({"eviction": true, "replicas": 2})).await?;
    cluster.apply_policy("default", &json!({"pausing": {}})).await?;
    cluster.create_objects([namespace("red")]).await?;
    cluster.submit(&in_zone("a", Pod::new("resident", 8))).await?;
    reserve(&cluster, "notebooks", json!({"nodes": 1, "teams": ["red"]})).await?;
    assert_eq!(holds(&cluster, "notebooks", "OnTime").await?["nodes"], json!(["b"]));
    reserve(&cluster, "second", json!({"nodes": 2, "teams": ["blue"]})).await?;
    holds(&cluster, "second", "Overlaps").await?;
    cluster.api.delete(&format!("{RESERVATIONS}/second")).await?;
    cluster.create_objects([Pod::new("guest", 8).saves_when_told().job(1)]).await?;
    running(&cluster, "guest", 1).await?;

    cluster.fail_over().await?;
    cluster.create(&Pod::new("owner", 4).in_namespace("red")).await?;
    assert_eq!(cluster.bound("owner").await?, "b");
    cluster.create(&Pod::new("other", 4).priority(1000)).await?;
    told(&cluster, "other", "cause notebooks").await?;

    cluster.api.delete(&format!("{NODES}/b")).await?;
    assert_eq!(holds(&cluster, "notebooks", "PodsMayStay").await?["nodes"], json!(["a"]));
    Ok(())
}

#[tokio::test]
async fn explain_says_when_a_manifest_would_start_and_what_would_make_that_sooner() -> Result<()> {
    let cluster = zonal_pool(json!({})).await?;
    let ask = async || -> Result<Value> {
        let said = cluster
            .run("stowage", &["explain", "-f", "examples/jobs/job.yaml", "-o", "json"])
            .await?;
        Ok(serde_json::from_str(&said)?)
    };
    assert_eq!(
        ask().await?,
        json!({"pods": 2, "reason": "Placed", "summary": "There is room for it", "cause": null, "atOnce": true, "expectedStart": null, "sooner": []})
    );

    reserve(
        &cluster,
        "repair",
        json!({"start": from_now(Duration::from_hours(6)), "duration": "4h"}),
    )
    .await?;
    let said = cluster.run("stowage", &["explain", "-f", "examples/jobs/job.yaml"]).await?;
    assert!(said.contains("repair") && said.contains("With a time limit of 4h: at once"), "{said}");
    cluster.api.delete(&format!("{RESERVATIONS}/repair")).await?;

    cluster.submit(&Pod::new("endless", 8)).await?;
    let said = cluster.run("stowage", &["explain", "-f", "examples/jobs/job.yaml"]).await?;
    assert!(said.contains("cannot tell"), "{said}");
    cluster.delete("endless").await?;
    cluster.submit(&limited(7200, Pod::new("timed", 8))).await?;
    let answer = ask().await?;
    assert!(
        answer["atOnce"] == false && answer["expectedStart"]["likely"].is_string(),
        "{answer:#}"
    );
    assert_eq!(cluster.ledger().pods().count(), 2);
    Ok(())
}

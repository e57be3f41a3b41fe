//! Two replicas, restarts, and the choice of what happens while Stowage is down.

use std::time::Duration;

use anyhow::Result;
use harness::ledger::PodRecord;
use harness::objects::Pod;
use harness::proxy::Link;
use harness::wait::SOON;
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::support::{bare_pool, install, parked, pool, proxied_pool, sampled, sampling_policy};

#[tokio::test]
async fn the_standby_writes_nothing_until_the_leader_loses_its_extender() -> Result<()> {
    let cluster = proxied_pool(&["a"], json!({"replicas": 2})).await?;
    let leader = cluster.leader().await?;
    let standby = cluster
        .replicas()
        .into_iter()
        .find(|replica| replica.name != leader.name)
        .expect("there are two");
    cluster.submit(&Pod::new("resident", 8)).await?;
    cluster.create(&Pod::new("waiting", 8)).await?;
    parked(&cluster, "waiting").await?;
    cluster.policy_status("default", |status| status["running"] == 1).await?;
    assert!(leader.proxy().writes() > 0);
    assert_eq!(standby.proxy().writes(), 0);

    leader.stowage.keep_down();
    cluster.delete("resident").await?;
    cluster.wait_for("waiting", "be bound", 2 * SOON, |pod| pod.bound_at).await?;
    assert_eq!(cluster.leader().await?.name, standby.name);
    cluster.apply_policy("default", &json!({"maxHold": "2m"})).await.map(drop)
}

#[tokio::test]
async fn a_restart_never_moves_a_deadline_later() -> Result<()> {
    let cluster = pool(&["a", "b"]).await?;
    cluster.apply_policy("sampling", &sampling_policy("25s")).await?;
    let deadline = cluster.submit(&sampled("patient")).await?.deadline().expect("it is held");
    // Late enough that a clock started afresh would run well past the deadline.
    sleep(Duration::from_secs(12)).await;
    cluster.leader().await?.stowage.crash();
    cluster.wait_for("patient", "be bound", 2 * SOON, |pod| pod.bound_at).await?;
    let late = jiff::Timestamp::now().duration_since(deadline).as_secs_f64();
    assert!(late < 8.0, "it started {late} s after its deadline");
    Ok(())
}

#[tokio::test]
async fn pods_wait_while_stowage_is_down_and_it_stops_cleanly() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    let leader = cluster.leader().await?;
    assert!(leader.stowage.stop().await?.success());
    cluster.create(&Pod::new("waiting", 1)).await?;
    let failed =
        |pod: &PodRecord| pod.condition("PodScheduled").map(|condition| condition.reason.clone());
    assert_eq!(cluster.wait_for("waiting", "be tried", SOON, failed).await?, "SchedulerError");
    leader.stowage.revive();
    cluster.bound("waiting").await.map(drop)
}

#[tokio::test]
async fn with_bypass_pods_are_scheduled_while_stowage_is_down() -> Result<()> {
    let cluster = bare_pool(&["a", "b"]).await?;
    install(&cluster, json!({"failurePolicy": "Bypass"})).await?;
    cluster.apply_policy("sampling", &sampling_policy("1h")).await?;
    let leader = cluster.leader().await?;
    leader.stowage.keep_down();
    // Longer than the probe that would stop kube-scheduler if pods were to wait.
    sleep(Duration::from_secs(9)).await;
    cluster.create(&sampled("unjudged")).await?;
    cluster.bound("unjudged").await?;
    assert_eq!(leader.scheduler.restarts(), 0);
    Ok(())
}

#[tokio::test]
async fn a_restart_carries_on_from_the_saved_forecast() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    for index in 0..4 {
        cluster.submit(&Pod::new(format!("before-{index}"), 1)).await?;
    }
    let counts = |status: &Value| -> Vec<_> {
        let kinds = status["forecast"]["kinds"].as_array().into_iter().flatten();
        kinds.filter_map(|kind| kind["count"].as_u64()).collect()
    };
    cluster.policy_status("default", |status| counts(status) == [4]).await?;

    cluster.leader().await?.stowage.crash();
    cluster.wait_for_rollout().await?;
    cluster.create(&Pod::new("after", 2)).await?;
    cluster.policy_status("default", |status| counts(status) == [4, 1]).await.map(drop)
}

#[tokio::test]
async fn a_leader_that_cannot_sync_leaves_the_lease_to_the_standby() -> Result<()> {
    let cluster = proxied_pool(&["a"], json!({"replicas": 2})).await?;
    let leader = cluster.leader().await?;
    leader.proxy().set(Link::WatchesCut);
    leader.stowage.crash();
    cluster.create(&Pod::new("waiting", 1)).await?;
    cluster.wait_for("waiting", "be bound", 3 * SOON, |pod| pod.bound_at).await?;
    assert_ne!(cluster.leader().await?.name, leader.name);
    Ok(())
}

//! A held pod costs nothing while it waits, harms nobody, and is woken when its verdict changes.

use std::time::Duration;

use anyhow::{Result, ensure};
use harness::cluster::POLICIES;
use harness::objects::Pod;
use harness::wait::{SOON, eventually};
use serde_json::json;
use tokio::time::sleep;

use crate::support::{
    bare_pool, condition, events, held, install, parked, pool, proxied_pool, sampled,
    sampling_policy,
};

#[tokio::test]
async fn fifty_pods_held_for_a_minute_cause_no_calls_writes_or_events() -> Result<()> {
    let cluster = proxied_pool(&["a", "b"], json!({})).await?;
    cluster.apply_policy("sampling", &sampling_policy("1h")).await?;
    let pods: Vec<_> = (0..50).map(|index| sampled(&format!("pod-{index}"))).collect();
    cluster.create_all(pods.clone()).await?;
    for pod in &pods {
        cluster
            .wait_for(&pod.name, "be parked or gated", SOON, |pod| {
                pod.hold().filter(|_| pod.is_unschedulable() || !pod.gates.is_empty()).map(drop)
            })
            .await?;
    }
    cluster.policy_status("sampling", |status| status["held"] == 50).await?;
    let leader = cluster.leader().await?;
    let activity = async || {
        let versions: Vec<_> = cluster.ledger().pods().map(|pod| pod.version.clone()).collect();
        anyhow::Ok((
            leader.metrics().await?.filter_calls()?,
            leader.proxy().writes(),
            events(&cluster).await?.len(),
            versions,
        ))
    };
    // Each hold is followed by one repeat call, and its event is recorded in the background.
    sleep(Duration::from_secs(5)).await;

    let before = activity().await?;
    sleep(Duration::from_secs(60)).await;
    assert_eq!(activity().await?, before, "filter calls, writes, events and pod versions");

    let name = events(&cluster).await?[0]["involvedObject"]["name"].take();
    let described = cluster.run("kubectl", &["describe", "pod", name.as_str().unwrap()]).await?;
    assert!(described.contains("Sampled") && described.contains("; deadline "), "{described}");
    Ok(())
}

#[tokio::test]
async fn a_held_pod_starts_at_its_deadline_on_a_quiet_cluster() -> Result<()> {
    let cluster = pool(&["a", "b"]).await?;
    cluster.apply_policy("sampling", &sampling_policy("5s")).await?;
    let deadline = cluster.submit(&sampled("patient")).await?.deadline().expect("it is held");
    cluster.bound("patient").await?;
    let late = jiff::Timestamp::now().duration_since(deadline).as_secs_f64();
    assert!((-1.0..10.0).contains(&late), "it started {late} s after its deadline");
    Ok(())
}

#[tokio::test]
async fn with_preemption_on_nothing_is_evicted_for_a_held_pod() -> Result<()> {
    let cluster = bare_pool(&["empty", "full"]).await?;
    install(&cluster, json!({"preemption": true})).await?;
    cluster.apply_policy("sampling", &sampling_policy("1h")).await?;
    cluster.create_all((0..8).map(|index| Pod::new(format!("low-{index}"), 1).on("full"))).await?;

    cluster.create(&sampled("held").priority(1000)).await?;
    parked(&cluster, "held").await?;
    sleep(Duration::from_secs(3)).await;
    cluster.ledger().audit()?;

    // Preemption does work, for a pod that then starts.
    let urgent = Pod::new("urgent", 1)
        .priority(1000)
        .spec(json!({"nodeSelector": {"kubernetes.io/hostname": "full"}}));
    cluster.create(&urgent).await?;
    assert_eq!(cluster.bound("urgent").await?, "full");
    assert_eq!(cluster.ledger().pods().filter(|pod| pod.was_evicted()).count(), 1);
    Ok(())
}

#[tokio::test]
async fn held_pods_are_judged_again_when_their_policy_is_edited_deleted_or_broken() -> Result<()> {
    let cluster = pool(&["a", "b"]).await?;
    let hold = async |name| {
        cluster.apply_policy("sampling", &sampling_policy("1h")).await?;
        cluster.create(&sampled(name)).await?;
        held(&cluster, name, &["Sampled"]).await?;
        parked(&cluster, name).await
    };

    hold("edited").await?;
    cluster.apply_policy("sampling", &sampling_policy("0s")).await?;
    cluster.bound("edited").await?;

    hold("deleted").await?;
    cluster.api.delete(&format!("{POLICIES}/sampling")).await?;
    cluster.bound("deleted").await?;

    hold("broken").await?;
    let mut unusable = sampling_policy("1h");
    unusable["nodeSelector"] = json!({"matchExpressions": [{"key": "zone", "operator": "In"}]});
    let status = cluster.apply_policy("sampling", &unusable).await?;
    let ready = condition(&status, "Ready");
    assert_eq!(ready["status"], "False");
    assert!(ready["message"].to_string().contains("nodeSelector"), "{ready}");
    cluster.bound("broken").await?;

    assert!(cluster.submit(&Pod::new("bystander", 1)).await?.node.is_some());
    cluster
        .policy_status("default", |status| condition(status, "Ready")["status"] == "True")
        .await
        .map(drop)
}

#[tokio::test]
async fn an_unreadable_value_is_ignored_with_one_event() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    cluster.apply_policy("default", &json!({"value": {"annotationLimit": 100}})).await?;
    for (index, value) in ["NaN", "-1", "1e999", "a lot", "2.5"].into_iter().enumerate() {
        let name = format!("pod-{index}");
        cluster.create(&Pod::new(&name, 1).value(value)).await?;
        cluster
            .wait_for(&name, "run", SOON, |pod| (pod.status.phase == "Running").then_some(()))
            .await?;
    }
    let warned = async || {
        let events = events(&cluster).await?;
        let warnings = events
            .iter()
            .filter(|event| event["reason"] == "InvalidValue" && event["type"] == "Warning");
        let mut pods: Vec<_> =
            warnings.filter_map(|event| event["involvedObject"]["name"].as_str()).collect();
        pods.sort_unstable();
        ensure!(pods == ["pod-0", "pod-1", "pod-2", "pod-3"], "there are warnings for {pods:?}");
        Ok(())
    };
    eventually("the warnings", SOON, warned).await?;
    sleep(Duration::from_secs(2)).await;
    warned().await
}

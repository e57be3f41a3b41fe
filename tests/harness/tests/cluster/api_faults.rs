//! Broken watches, and an API server that is slow, throttling or restarting.

use std::time::Duration;

use anyhow::{Result, ensure};
use harness::cluster::{Cluster, NODES, POLICIES};
use harness::devices::DEVICES_SINCE;
use harness::faults::{self, Plan};
use harness::kubelet::replica::Replica;
use harness::objects::Pod;
use harness::proxy::Link;
use harness::resources::GPU;
use harness::tools::kubernetes_is_at_least;
use harness::wait::{SOON, eventually};
use serde_json::json;
use tokio::time::sleep;

use crate::support::{
    GATES_SINCE, filter_request, free_gpus, held, parked, proxied_pool, sampled, sampling_policy,
    since, test_name,
};

/// One node, filled by `resident`, and `waiting` behind it.
async fn full_node() -> Result<Cluster> {
    let cluster = proxied_pool(&["a"], json!({})).await?;
    cluster.submit(&Pod::new("resident", 8)).await?;
    cluster.create(&Pod::new("waiting", 8)).await?;
    parked(&cluster, "waiting").await?;
    Ok(cluster)
}

async fn cut_watches(leader: &Replica) -> Result<()> {
    leader.proxy().set(Link::WatchesCut);
    eventually("the broken watch to show", SOON, || async {
        ensure!(
            leader.metrics().await?.sum("stowage_watch_healthy", &[r#"resource="pods""#])? == 0.0,
            "it looks healthy"
        );
        Ok(())
    })
    .await
}

#[tokio::test]
async fn a_pod_that_was_retried_before_our_watch_showed_the_room_is_woken() -> Result<()> {
    let cluster = full_node().await?;
    let leader = cluster.leader().await?;
    let calls = leader.metrics().await?.filter_calls()?;
    leader.proxy().set(Link::WatchesStalled);
    cluster.delete("resident").await?;
    eventually("kube-scheduler's retry", SOON, || async {
        ensure!(leader.metrics().await?.filter_calls()? > calls, "there was none");
        Ok(())
    })
    .await?;
    sleep(Duration::from_secs(2)).await;

    leader.proxy().set(Link::Healthy);
    cluster
        .wait_for("waiting", "be bound", Duration::from_secs(10), |pod| pod.bound_at)
        .await
        .map(drop)
}

#[tokio::test]
async fn a_relist_frees_the_room_of_a_pod_deleted_while_the_watch_was_broken() -> Result<()> {
    let cluster = full_node().await?;
    let leader = cluster.leader().await?;
    cut_watches(&leader).await?;
    cluster.delete("resident").await?;
    leader.proxy().expire_versions();
    leader.proxy().set(Link::Healthy);

    cluster.bound("waiting").await?;
    cluster.delete("waiting").await?;
    free_gpus(&cluster, 8).await
}

#[tokio::test]
async fn a_relist_frees_the_room_of_a_pod_that_came_and_went_while_the_watch_was_broken()
-> Result<()> {
    let cluster = proxied_pool(&["a"], json!({})).await?;
    let leader = cluster.leader().await?;
    cut_watches(&leader).await?;
    cluster.create(&Pod::new("unseen", 8)).await?;
    cluster.bound("unseen").await?;
    cluster.delete("unseen").await?;
    cluster.create(&Pod::new("next", 8)).await?;
    leader.proxy().expire_versions();
    leader.proxy().set(Link::Healthy);

    // Without a list, Stowage forgets such a pod after half a minute.
    cluster
        .wait_for("next", "be bound", Duration::from_secs(15), |pod| pod.bound_at)
        .await
        .map(drop)
}

#[tokio::test]
async fn a_binding_that_was_stored_is_reported_as_made_however_long_its_answer_is_missing()
-> Result<()> {
    let cluster = proxied_pool(&["a"], json!({})).await?;
    let leader = cluster.leader().await?;
    let answers = async || {
        leader.metrics().await?.sum("stowage_request_duration_seconds_count", &[r#"verb="bind""#])
    };

    for (nth, link) in
        (1..).zip([Link::BindingUnanswered, Link::OutageAfterBinding, Link::BindingSwallowed])
    {
        let is_outage = link == Link::OutageAfterBinding;
        leader.proxy().set(link);
        cluster.create(&Pod::new(format!("pod-{nth}"), 1)).await?;
        cluster.bound(&format!("pod-{nth}")).await?;
        if is_outage {
            sleep(Duration::from_secs(10)).await;
            leader.proxy().set(Link::Healthy);
        }

        eventually("the answer", 2 * SOON, || async {
            ensure!(answers().await? >= f64::from(nth), "it is missing");
            Ok(())
        })
        .await?;
        assert_eq!(
            leader.metrics().await?.sum("stowage_request_errors_total", &[r#"verb="bind""#])?,
            0.0
        );
    }
    Ok(())
}

#[tokio::test]
async fn no_verdict_comes_from_a_view_that_has_not_synced() -> Result<()> {
    let cluster = proxied_pool(&["a"], json!({})).await?;
    let leader = cluster.leader().await?;
    leader.proxy().set(Link::WatchesCut);
    leader.stowage.crash();
    let request = filter_request(&Pod::new("early", 1), &["a"]);
    let reply =
        eventually("the restart", SOON, || leader.extender.post("/filter", &request)).await?;
    assert!(reply["Error"].as_str().is_some_and(|error| !error.is_empty()), "{reply}");
    assert!(leader.stowage.check_ready().await.is_err());

    cluster.create(&Pod::new("patient", 1)).await?;
    leader.proxy().set(Link::Healthy);
    cluster.bound("patient").await.map(drop)
}

#[tokio::test]
async fn filter_answers_from_memory_and_no_write_is_lost_to_a_struggling_api_server() -> Result<()>
{
    const THROTTLED_FOR: u64 = 6;
    let cluster = proxied_pool(&["a", "b"], json!({})).await?;
    cluster.apply_policy("sampling", &sampling_policy("1h")).await?;
    let leader = cluster.leader().await?;

    // Longer than kube-scheduler waits for its extender.
    leader.proxy().set(Link::Slow(Duration::from_secs(6)));
    cluster.create(&sampled("slowed")).await?;
    assert!(cluster.submit(&Pod::new("during-slowness", 1)).await?.node.is_some());
    held(&cluster, "slowed", &["Sampled"]).await?;

    leader.proxy().set(Link::Throttled);
    let writes = leader.proxy().writes();
    cluster.create(&sampled("throttled")).await?;
    assert!(cluster.submit(&Pod::new("during-throttling", 1)).await?.node.is_some());
    sleep(Duration::from_secs(THROTTLED_FOR)).await;
    assert_eq!(cluster.ledger().pod("throttled")?.admitted(), None);
    let attempts = leader.proxy().writes() - writes;
    assert!(
        (1..=60).contains(&attempts),
        "{attempts} attempts at three writes in {THROTTLED_FOR} s"
    );
    leader.proxy().set(Link::Healthy);
    held(&cluster, "throttled", &["Sampled"]).await?;
    cluster.policy_status("sampling", |status| status["held"] == 2).await.map(drop)
}

#[tokio::test]
async fn a_deadline_that_passes_while_the_api_server_is_down_is_kept_afterwards() -> Result<()> {
    let cluster = proxied_pool(&["a", "b"], json!({})).await?;
    cluster.apply_policy("sampling", &sampling_policy("4s")).await?;
    assert!(cluster.submit(&sampled("patient")).await?.hold().is_some());
    cluster.control_plane.kill_api_server();
    sleep(Duration::from_secs(4)).await;
    cluster.control_plane.start_api_server().await?;
    cluster.wait_for("patient", "be bound", 2 * SOON, |pod| pod.bound_at).await.map(drop)
}

fn one_fault_of_each_kind(algorithm: &str, seed: u64) -> Plan<'_> {
    Plan { algorithm, seed, faults: 4, pods: 100, devices: false, gates: false, slack: SOON }
}

#[tokio::test]
async fn adaptive_strands_no_pod_through_one_fault_of_each_kind() -> Result<()> {
    let devices = kubernetes_is_at_least(DEVICES_SINCE);
    faults::run(&test_name(), &Plan { devices, ..one_fault_of_each_kind("Adaptive", 1) })
        .await
        .map(drop)
}

#[tokio::test]
async fn vgap_strands_no_pod_through_one_fault_of_each_kind() -> Result<()> {
    faults::run(&test_name(), &one_fault_of_each_kind("VGAP", 2)).await.map(drop)
}

#[tokio::test]
async fn gates_strand_no_pod_through_one_fault_of_each_kind() -> Result<()> {
    since!(GATES_SINCE);
    let plan = Plan { devices: true, gates: true, ..one_fault_of_each_kind("Adaptive", 3) };
    faults::run(&test_name(), &plan).await.map(drop)
}

#[tokio::test]
async fn a_pod_whose_booked_node_is_lost_before_it_is_woken_starts_elsewhere() -> Result<()> {
    let cluster = proxied_pool(&["a", "b"], json!({})).await?;
    cluster.apply_policy("sampling", &sampling_policy("1h")).await?;
    cluster.apply_policy("default", &json!({"resources": [GPU]})).await?;
    cluster.create(&sampled("patient")).await?;
    parked(&cluster, "patient").await?;

    // The pod is booked on the first node, but cannot be told.
    let leader = cluster.leader().await?;
    leader.proxy().set(Link::Throttled);
    cluster.api.patch(&format!("{POLICIES}/sampling"), &json!({"spec": {"maxHold": "0s"}})).await?;
    free_gpus(&cluster, 15).await?;
    cluster.api.delete(&format!("{NODES}/a")).await?;
    free_gpus(&cluster, 7).await?;
    leader.proxy().set(Link::Healthy);
    assert_eq!(cluster.bound("patient").await?, "b");
    Ok(())
}

//! Between filter and the binding, a booking lasts as long as kube-scheduler's own.

use std::time::Duration;

use anyhow::{Result, ensure};
use harness::ledger::PodRecord;
use harness::objects::Pod;
use harness::proxy::Link;
use harness::storage::Disk;
use harness::wait::{SOON, eventually};
use serde_json::json;
use tokio::time::sleep;

use crate::support::{fill, free_gpus, pool, proxied_pool, refuse_bindings, told, zonal_pool};

#[tokio::test]
async fn a_pod_keeps_its_booking_while_its_volume_is_made() -> Result<()> {
    let cluster = zonal_pool(json!({})).await?;
    fill(&cluster, "b").await?;
    let disk = Disk::new("data", "default").waiting_for_its_pod("slow.harness.stowage.dev");
    cluster.create_objects(disk.without_volume()).await?;
    cluster.create(&Pod::new("patient", 8).claims("data")).await?;
    eventually("the pod to reach PreBind", SOON, || async {
        let claim =
            cluster.api.get("/api/v1/namespaces/default/persistentvolumeclaims/data").await?;
        ensure!(
            claim["metadata"]["annotations"]["volume.kubernetes.io/selected-node"] == "a",
            "{claim}"
        );
        Ok(())
    })
    .await?;
    cluster.submit(&Pod::new("next", 8)).await?;

    sleep(Duration::from_secs(35)).await;
    free_gpus(&cluster, 0).await?;
    assert!(cluster.ledger().pod("next")?.booked_on.is_empty());
    assert_eq!(cluster.ledger().pod("patient")?.admitted(), None);
    cluster.create_objects([disk.volume()]).await?;
    assert_eq!(cluster.bound("patient").await?, "a");
    Ok(())
}

#[tokio::test]
async fn a_binding_that_is_always_refused_gives_its_room_to_the_next_pod() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    refuse_bindings(&cluster, "true").await?;
    cluster.create(&Pod::new("doomed", 8).priority(1000)).await?;
    let has_failed = |pod: &PodRecord| pod.condition("PodScheduled").map(|it| it.reason.clone());
    assert_eq!(cluster.wait_for("doomed", "fail", SOON, has_failed).await?, "SchedulerError");
    cluster.create(&Pod::new("next", 8)).await?;
    assert_eq!(cluster.bound("next").await?, "a");
    told(&cluster, "doomed", "").await.map(drop)
}

#[tokio::test]
async fn a_binding_that_is_refused_on_one_node_moves_to_another() -> Result<()> {
    let cluster = pool(&["a", "b"]).await?;
    refuse_bindings(&cluster, "object.target.name == 'a'").await?;
    cluster.create(&Pod::new("resident", 7).on("a").scheduler("stowage")).await?;
    free_gpus(&cluster, 9).await?;
    cluster.create(&Pod::new("doomed", 1)).await?;
    assert_eq!(cluster.bound("doomed").await?, "b");
    Ok(())
}

#[tokio::test]
async fn a_binding_that_is_throttled_is_tried_again_without_an_error() -> Result<()> {
    let cluster = proxied_pool(&["a"], json!({})).await?;
    let leader = cluster.leader().await?;
    leader.proxy().set(Link::BindingsThrottled);
    cluster.create(&Pod::new("patient", 1)).await?;
    free_gpus(&cluster, 7).await?;
    sleep(Duration::from_millis(500)).await;
    assert_eq!(cluster.ledger().pod("patient")?.node, None);
    leader.proxy().set(Link::Healthy);
    cluster.bound("patient").await?;
    assert_eq!(leader.metrics().await?.filter_calls()?, 1.0);
    Ok(())
}

//! kube-scheduler knows things that Stowage does not, and no pod loses its turn by that.

use std::time::Duration;

use anyhow::Result;
use harness::cluster::Cluster;
use harness::ledger::PodRecord;
use harness::objects::{HOSTNAME, Node, Pod, ZONE};
use harness::storage::Disk;
use harness::wait::SOON;
use serde_json::json;
use tokio::time::sleep;

use crate::support::{bare_pool, fill, held, install, parked, pool, told, zonal_pool};

/// `choosy` can use only `b`, but room opens on `a` first.
async fn keeps_its_only_node(cluster: &Cluster, choosy: Pod) -> Result<()> {
    fill(cluster, "a").await?;
    fill(cluster, "b").await?;
    let cheap = Pod::new("cheap", 8).spec(json!({"nodeSelector": {ZONE: "b"}}));
    for pod in [cheap, choosy.priority(1000)] {
        cluster.create(&pod).await?;
        parked(cluster, &pod.name).await?;
    }
    cluster.delete("on-a").await?;
    sleep(Duration::from_millis(300)).await;
    cluster.delete("on-b").await?;
    assert_eq!(cluster.bound("choosy").await?, "b");
    assert!(cluster.ledger().pod("cheap")?.is_pending());
    Ok(())
}

#[tokio::test]
async fn a_pod_with_a_zonal_volume_keeps_its_only_node_and_is_woken_for_no_other() -> Result<()> {
    let cluster = zonal_pool(json!({})).await?;
    cluster.create_objects(Disk::new("data", "default").in_zone("b").objects()).await?;
    keeps_its_only_node(&cluster, Pod::new("choosy", 8).claims("data")).await?;
    assert!(!cluster.ledger().pod("choosy")?.booked_on.contains("a"));
    Ok(())
}

#[tokio::test]
async fn a_pod_with_anti_affinity_keeps_its_only_node() -> Result<()> {
    let cluster = zonal_pool(json!({})).await?;
    cluster.create(&Pod::bare("agent").label("app", "agent").on("a")).await?;
    keeps_its_only_node(&cluster, Pod::new("choosy", 8).avoids("agent", HOSTNAME)).await
}

#[tokio::test]
async fn a_pod_whose_affinity_is_too_large_to_keep_still_keeps_its_only_node() -> Result<()> {
    let cluster = zonal_pool(json!({})).await?;
    let names: Vec<_> = (0..20_000).map(|n| format!("node-{n}")).chain(["b".into()]).collect();
    let term = json!({"matchExpressions": [{"key": HOSTNAME, "operator": "In", "values": names}]});
    keeps_its_only_node(&cluster, Pod::new("choosy", 8).node_affinity(&term)).await
}

#[tokio::test]
async fn a_refused_pod_gets_the_node_when_the_obstacle_ends() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    cluster.create(&Pod::new("agent", 4).label("app", "agent").on("a")).await?;
    cluster.submit(&Pod::new("cheap", 8)).await?;
    cluster.create(&Pod::new("choosy", 4).priority(1000).avoids("agent", HOSTNAME)).await?;
    assert_eq!(told(&cluster, "choosy", "has refused it").await?, "Unclaimed");
    cluster.delete("agent").await?;
    assert_eq!(cluster.bound("choosy").await?, "a");
    Ok(())
}

#[tokio::test]
async fn a_pod_whose_claim_is_missing_keeps_no_room_until_it_has_one() -> Result<()> {
    let cluster = zonal_pool(json!({})).await?;
    fill(&cluster, "a").await?;
    fill(&cluster, "b").await?;
    cluster.create(&Pod::new("early", 8).priority(1000).claims("data")).await?;
    assert_eq!(told(&cluster, "early", "PersistentVolumeClaims is missing").await?, "Unclaimed");
    cluster.submit(&Pod::new("sound", 8).priority(1000)).await?;
    cluster.delete("on-a").await?;
    assert_eq!(cluster.bound("sound").await?, "a");
    assert!(cluster.ledger().pod("early")?.booked_on.is_empty());

    cluster.create_objects(Disk::new("data", "default").objects()).await?;
    held(&cluster, "early", &["NoRoom"]).await?;
    cluster.delete("on-b").await?;
    assert_eq!(cluster.bound("early").await?, "b");
    Ok(())
}

#[tokio::test]
async fn one_attempt_speaks_for_all_the_pods_that_repel_each_other() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    fill(&cluster, "a").await?;
    let loner = |n| Pod::new(format!("loner-{n}"), 4).priority(1000).label("app", "loner");
    let mut pods: Vec<_> = (0..40).map(|n| loner(n).avoids("loner", HOSTNAME)).collect();
    pods.push(Pod::new("cheap", 4));
    cluster.create_all(pods.clone()).await?;
    for pod in &pods {
        parked(&cluster, &pod.name).await?;
    }
    cluster.delete("on-a").await?;
    cluster.bound("cheap").await?;
    let ledger = cluster.ledger();
    assert_eq!(ledger.pods().filter(|pod| pod.occupies().is_some()).count(), 2);
    let attempts =
        ledger.pods().filter(|pod| pod.is_pending() && !pod.booked_on.is_empty()).count();
    assert!(attempts <= 4, "{attempts} pods had an attempt of their own");
    Ok(())
}

#[tokio::test]
async fn priority_decides_between_policies_that_share_a_node() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    let first = json!({"precedence": 10, "podSelector": {"matchLabels": {"app": "cheap"}}});
    cluster.apply_policy("first", &first).await?;
    fill(&cluster, "a").await?;
    cluster.submit(&Pod::new("cheap", 8).label("app", "cheap")).await?;
    cluster.submit(&Pod::new("urgent", 8).priority(1000)).await?;
    cluster.delete("on-a").await?;
    assert_eq!(cluster.bound("urgent").await?, "a");
    Ok(())
}

#[tokio::test]
async fn a_soft_taint_steers_a_pod_and_never_holds_it() -> Result<()> {
    let cluster = pool(&["roomy"]).await?;
    cluster.add_nodes([Node::new("snug", 1).taint("spot", "PreferNoSchedule")]).await?;
    cluster.policy_status("default", |status| status["nodes"] == 2).await?;
    for (name, gpus, node) in [("first", 1, "roomy"), ("rest", 7, "roomy"), ("last", 1, "snug")] {
        cluster.create(&Pod::new(name, gpus)).await?;
        assert_eq!(cluster.bound(name).await?, node);
    }
    Ok(())
}

#[tokio::test]
async fn a_policy_that_is_made_late_reserves_for_a_pod_that_already_waits() -> Result<()> {
    let cluster = bare_pool(&["a"]).await?;
    install(&cluster, json!({"defaultPolicy": false})).await?;
    for name in ["first", "second"] {
        cluster.submit(&Pod::new(name, 1)).await?;
    }
    cluster.create(&Pod::new("large", 8).priority(1000)).await?;
    let is_tried = |pod: &PodRecord| pod.is_unschedulable().then_some(());
    cluster.wait_for("large", "be tried", SOON, is_tried).await?;
    cluster.apply_policy("late", &json!({})).await?;
    assert_eq!(held(&cluster, "large", &["Draining"]).await?.reserved_node(), Some("a"));
    Ok(())
}

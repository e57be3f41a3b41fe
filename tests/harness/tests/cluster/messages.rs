//! What a waiting pod and its policy say is true, and stays so.

use anyhow::Result;
use harness::cluster::Cluster;
use harness::objects::{Node, Pod};
use serde_json::json;

use crate::support::{condition, held, parked, pool, sampled, sampling_policy, told};

#[tokio::test]
async fn a_pod_stops_saying_that_a_node_is_reserved_once_none_is() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    for name in ["first", "second"] {
        cluster.create(&Pod::new(name, 1).on("a").scheduler("stowage")).await?;
    }
    cluster.create(&Pod::new("large", 8).priority(1000)).await?;
    held(&cluster, "large", &["Draining"]).await?;
    cluster.create(&Pod::new("small", 1)).await?;
    held(&cluster, "small", &["NodeReserved"]).await?;
    for name in ["first", "second"] {
        cluster.delete(name).await?;
    }
    cluster.bound("large").await?;
    held(&cluster, "small", &["NoRoom"]).await.map(drop)
}

#[tokio::test]
async fn a_pod_stops_saying_that_it_fits_once_it_does_not() -> Result<()> {
    let cluster = pool(&["a", "b", "c", "d"]).await?;
    // The hint keeps the pool contested for as long as the test takes.
    let values = json!({"expectedArrivals": 1000, "value": {"annotationLimit": 100}});
    cluster.apply_policy("default", &values).await?;
    cluster.create_all((0..24).map(|n| Pod::new(format!("dear-{n}"), 1).value(10))).await?;
    cluster.create(&Pod::new("cheap", 1).value(1)).await?;
    held(&cluster, "cheap", &["Outbid"]).await?;
    for node in ["a", "b", "c", "d"] {
        cluster.create(&Pod::new(format!("on-{node}"), 8).on(node)).await?;
    }
    let record = held(&cluster, "cheap", &["NoRoom"]).await?;
    assert!(record.deadline().is_some(), "{record:#?}");
    Ok(())
}

#[tokio::test]
async fn a_pod_that_can_use_none_of_its_policys_nodes_says_so() -> Result<()> {
    let cluster = pool(&["outside"]).await?;
    let in_pool = |name| Node::new(name, 8).label("pool", "gpu");
    cluster.add_nodes([in_pool("inside")]).await?;
    cluster
        .apply_policy("default", &json!({"nodeSelector": {"matchLabels": {"pool": "gpu"}}}))
        .await?;
    let elsewhere = json!({"nodeSelector": {"kubernetes.io/hostname": "outside"}});
    cluster.create_all([Pod::new("stray", 1).spec(elsewhere), Pod::new("huge", 9)]).await?;
    assert_eq!(
        told(&cluster, "stray", "the policy's nodeSelector leaves no node").await?,
        "NoRoom"
    );
    assert_eq!(told(&cluster, "huge", "even when empty").await?, "NoRoom");
    let status = cluster.policy_status("default", |status| status["unplaceable"] == 2).await?;
    assert_eq!(condition(&status, "PodsPlaceable")["status"], "False");
    assert!(cluster.run("stowage", &["status"]).await?.contains("none of the policy's nodes: 2"));

    cluster.delete("stray").await?;
    cluster.add_nodes([in_pool("larger").offers("nvidia.com/gpu", 16)]).await?;
    assert_eq!(cluster.bound("huge").await?, "larger");
    let is_well = |status: &_| condition(status, "PodsPlaceable")["status"] == "True";
    cluster.policy_status("default", is_well).await.map(drop)
}

#[tokio::test]
async fn held_pods_on_a_sampled_pool_of_mixed_nodes_are_not_written_to() -> Result<()> {
    let cluster = pool(&[]).await?;
    // Which nodes a sample must pass over depends on where it starts.
    let gpus = |n: usize| if n * n % 7 < 2 { 0 } else { 8 };
    cluster.add_nodes((0..400).map(|n| Node::new(format!("node-{n}"), gpus(n)))).await?;
    check_that_a_binding_changes_no_held_pod(&cluster).await
}

#[tokio::test]
async fn held_pods_are_not_written_to_as_nodes_fill_up() -> Result<()> {
    check_that_a_binding_changes_no_held_pod(&pool(&["a", "b", "c"]).await?).await
}

async fn check_that_a_binding_changes_no_held_pod(cluster: &Cluster) -> Result<()> {
    cluster.apply_policy("sampling", &sampling_policy("1h")).await?;
    let pods: Vec<_> = (0..20).map(|n| sampled(&format!("held-{n}"))).collect();
    cluster.create_all(pods.clone()).await?;
    for pod in &pods {
        parked(cluster, &pod.name).await?;
    }
    cluster.until_quiet().await?;

    let (_, calls, before) = cluster.activity().await?;
    assert!(cluster.submit(&Pod::new("passing", 8)).await?.node.is_some());
    cluster.until_quiet().await?;
    let (_, later_calls, after) = cluster.activity().await?;
    assert!(later_calls > calls + 20.0, "the binding should have every held pod tried again");
    assert_eq!(after[..20], before);
    Ok(())
}

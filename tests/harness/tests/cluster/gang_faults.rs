//! A gang whose bindings are cut short is finished before any other pod gets its room.

use std::time::Duration;

use anyhow::Result;
use harness::cluster::Cluster;
use harness::objects::Pod;
use harness::proxy::Link;
use serde_json::json;
use tokio::time::Instant;

use crate::support::{fill, gang, members, pool, proxied_pool, refuse_bindings, started};

/// Stops the leader's bindings after the first of a gang that fills the pool.
async fn half_started(replicas: usize) -> Result<Cluster> {
    let cluster = proxied_pool(&["a", "b", "c"], json!({"replicas": replicas})).await?;
    cluster.leader().await?.proxy().set(Link::OneMoreBinding);
    cluster.create_all(gang("job", 3, 8)).await?;
    started(&cluster, "job", 1).await?;
    cluster.submit(&Pod::new("urgent-0", 8).priority(1000)).await?;
    Ok(cluster)
}

/// Checks that the gang is whole within moments of the first pod that is scheduled afresh.
async fn check_finished_first(cluster: &Cluster) -> Result<()> {
    cluster.create(&Pod::bare("canary-0")).await?;
    started(cluster, "canary", 1).await?;
    let resumed = Instant::now();
    started(cluster, "job", 3).await?;
    assert!(resumed.elapsed() < Duration::from_secs(20), "it took {:?} more", resumed.elapsed());
    assert!(members(cluster, "urgent")[0].is_pending());
    cluster.ledger().audit()
}

#[tokio::test]
async fn a_kill_between_two_bindings_leaves_no_gang_half_started() -> Result<()> {
    let cluster = half_started(1).await?;
    let leader = cluster.leader().await?;
    leader.stowage.crash();
    leader.proxy().set(Link::Healthy);
    check_finished_first(&cluster).await
}

#[tokio::test]
async fn a_failover_between_two_bindings_leaves_no_gang_half_started() -> Result<()> {
    let cluster = half_started(2).await?;
    let leader = cluster.leader().await?;
    leader.scheduler.keep_down();
    leader.stowage.keep_down();
    check_finished_first(&cluster).await
}

#[tokio::test]
async fn a_member_whose_binding_is_refused_goes_elsewhere_before_any_priority() -> Result<()> {
    let cluster = pool(&["a", "b", "c"]).await?;
    refuse_bindings(&cluster, "object.target.name != 'c'").await?;
    fill(&cluster, "c").await?;
    cluster.create_all(["job-0", "doomed"].map(|name| Pod::new(name, 8).in_gang("job", 2))).await?;
    started(&cluster, "job", 1).await?;
    let on_c = json!({"nodeSelector": {"kubernetes.io/hostname": "c"}});
    cluster.submit(&Pod::new("urgent", 8).priority(1000).spec(on_c)).await?;
    cluster.delete("on-c").await?;
    assert_eq!(cluster.bound("doomed").await?, "c");
    Ok(())
}

//! Pausing and moving, with the real Job controller.

use anyhow::Result;
use harness::cluster::Cluster;
use harness::objects::{EXITS_CLEANLY, Pod, ZONE};
use serde_json::json;

use crate::support::{
    check_nothing_was_counted, event, events, evicted, gang, running, started, until_members,
    zonal_pool,
};

async fn pausing_pool(replicas: u32) -> Result<Cluster> {
    let cluster = zonal_pool(json!({"eviction": true, "replicas": replicas})).await?;
    cluster.apply_policy("default", &json!({"pausing": {}})).await?;
    Ok(cluster)
}

#[tokio::test]
async fn a_paused_job_is_back_in_the_queue_and_resumes_after_a_failover() -> Result<()> {
    let cluster = pausing_pool(2).await?;
    let saver = Pod::new("saver", 2).saves_when_told().annotation(EXITS_CLEANLY, "true");
    let mut job = saver.gang_job(8);
    job["spec"]["backoffLimit"] = json!(0);
    cluster.create_objects([job]).await?;
    running(&cluster, "saver", 8).await?;

    cluster.create_all(gang("urgent", 2, 8).map(|pod| pod.priority(1000))).await?;
    started(&cluster, "urgent", 2).await?;
    until_members(&cluster, "saver", 8, |pod| pod.hold().is_some()).await?;
    let message = event(&cluster, "Paused").await?["message"].to_string();
    assert!(message.contains("of priority 1000") && message.contains("resume"), "{message}");
    cluster.policy_status("default", |it| it["eviction"]["paused"] == 8).await?;

    cluster.fail_over().await?;
    for pod in ["urgent-0", "urgent-1"] {
        cluster.delete(pod).await?;
    }
    running(&cluster, "saver", 8).await?;
    check_nothing_was_counted(&cluster, "saver").await?;
    // The new leader knows that it has only just resumed.
    cluster.submit(&Pod::new("again", 8).priority(1000)).await?;
    cluster.until_quiet().await?;
    assert_eq!(evicted(&cluster).len(), 8);
    Ok(())
}

#[tokio::test]
async fn a_job_moves_to_make_a_node_whole() -> Result<()> {
    let cluster = pausing_pool(1).await?;
    for name in ["silent", "filler"] {
        cluster.submit(&Pod::new(name, 4).spec(json!({"nodeSelector": {ZONE: "a"}}))).await?;
    }
    cluster.create_objects([Pod::new("mover", 4).saves_when_told().job(1)]).await?;
    running(&cluster, "mover", 1).await?;
    cluster.delete("filler").await?;

    cluster.create(&Pod::new("large", 8).priority(1000)).await?;
    assert_eq!(cluster.bound("large").await?, "b");
    until_members(&cluster, "mover", 1, |pod| pod.occupies() == Some("a")).await?;
    assert!(event(&cluster, "Moved").await?["message"].to_string().contains("at once on a"));
    check_nothing_was_counted(&cluster, "mover").await
}

#[tokio::test]
async fn what_could_not_come_back_is_never_paused_and_is_told_so() -> Result<()> {
    let cluster = pausing_pool(1).await?;
    cluster.submit(&Pod::new("bare", 4).saves_when_told()).await?;
    let mut timed = Pod::new("timed", 4).saves_when_told().job(1);
    timed["spec"]["activeDeadlineSeconds"] = json!(3600);
    let vague = Pod::new("vague", 4).annotation("stowage.dev/checkpoint-interval", "often").job(1);
    cluster.create_objects([timed, vague, Pod::new("silent", 4).job(1)]).await?;
    for job in ["timed", "vague", "silent"] {
        running(&cluster, job, 1).await?;
    }

    cluster.submit(&Pod::new("urgent", 4).priority(1000)).await?;
    cluster.until_quiet().await?;
    assert_eq!(evicted(&cluster), [""; 0]);
    let said = json!(events(&cluster).await?).to_string();
    for words in ["no controller", "activeDeadlineSeconds", "often"] {
        assert!(said.contains(words), "{words} is not in {said}");
    }
    Ok(())
}

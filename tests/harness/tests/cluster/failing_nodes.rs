//! Nodes on which every pod fails, and jobs that fail on every node.

use std::time::Duration;

use anyhow::{Result, ensure};
use harness::cluster::Cluster;
use harness::ledger::PodRecord;
use harness::objects::{CRASHING, Pod, REJECTING, namespace};
use harness::wait::{SOON, eventually};
use serde_json::json;

use crate::support::{event, events, pool, pool_with_jobs, until_members};

/// So many of the tests' pods fill a node.
const NODEFUL: usize = 4;

fn work(name: &str) -> Pod {
    Pod::new(name, 2).runs_for(Duration::from_secs(3))
}

fn sent_to(cluster: &Cluster, node: &str) -> usize {
    cluster.ledger().pods().filter(|pod| pod.node.as_deref() == Some(node)).count()
}

fn has_ended(pod: &PodRecord) -> bool {
    ["Succeeded", "Failed"].contains(&pod.status.phase.as_str())
}

#[tokio::test]
async fn a_node_that_rejects_pods_is_avoided_shown_and_tried_again_with_one() -> Result<()> {
    let cluster = pool(&["a", "b", REJECTING]).await?;
    cluster.create_all((0..40).map(|nth| work(&format!("job-{nth}")))).await?;
    let warning = event(&cluster, "NodeAvoided").await?;
    assert_eq!(
        (&warning["involvedObject"]["name"], &warning["type"]),
        (&json!(REJECTING), &json!("Warning"))
    );
    cluster
        .policy_status("default", |status| status["avoidedNodes"][0]["name"] == REJECTING)
        .await?;
    assert_eq!(cluster.leader().await?.metrics().await?.sum("stowage_avoided_nodes", &[])?, 1.0);
    let text = cluster.run("stowage", &["status"]).await?;
    assert!(text.contains("Avoided") && text.contains("UnexpectedAdmissionError"), "{text}");
    until_members(&cluster, "job", 40, has_ended).await?;
    let lost = sent_to(&cluster, REJECTING);
    assert!(lost <= 2 * NODEFUL, "{lost} pods were lost");

    cluster.create_all((0..20).map(|nth| Pod::new(format!("later-{nth}"), 2))).await?;
    eventually("a second pause", 2 * SOON, || async {
        let pauses =
            events(&cluster).await?.iter().filter(|it| it["reason"] == "NodeAvoided").count();
        ensure!(pauses == 2, "there were {pauses}");
        Ok(())
    })
    .await?;
    cluster.until_quiet().await?;
    assert_eq!(sent_to(&cluster, REJECTING), lost + 1);
    Ok(())
}

#[tokio::test]
async fn a_node_on_which_the_pods_of_several_jobs_crash_is_avoided() -> Result<()> {
    let cluster = pool_with_jobs(&["a", "b", CRASHING]).await?;
    let jobs = (0..40).map(|nth| {
        let mut job = work(&format!("job-{nth}")).job(1);
        job["spec"]["backoffLimit"] = json!(0);
        job
    });
    cluster.create_objects(jobs).await?;
    assert_eq!(event(&cluster, "NodeAvoided").await?["involvedObject"]["name"], CRASHING);
    until_members(&cluster, "job", 40, has_ended).await?;
    let lost = sent_to(&cluster, CRASHING);
    assert!(lost <= 2 * NODEFUL + 1, "{lost} pods were lost");
    Ok(())
}

#[tokio::test]
async fn jobs_that_fail_everywhere_discredit_no_node() -> Result<()> {
    let cluster = pool(&["a", "b", "c"]).await?;
    cluster.create_objects([namespace("other")]).await?;
    let broken = (0..40).map(|nth| {
        let pod = Pod::new(format!("broken-{nth}"), 2).fails_after(Duration::from_millis(300));
        pod.in_namespace(["default", "other"][nth % 2])
    });
    cluster.create(&Pod::new("sound", 2)).await?;
    cluster.create_all(broken).await?;
    until_members(&cluster, "broken", 40, has_ended).await?;
    cluster.create_all((0..11).map(|nth| Pod::new(format!("next-{nth}"), 2))).await?;
    until_members(&cluster, "next", 11, |pod| pod.node.is_some()).await?;
    assert!(events(&cluster).await?.iter().all(|event| event["reason"] != "NodeAvoided"));
    Ok(())
}

//! What earlier releases stored, from `tests/fixtures`, is accepted by today's CRD and put to use.

use std::fs;

use anyhow::Result;
use harness::cluster::{NAMESPACE, POLICIES};
use harness::objects::Pod;
use harness::resources::GPU;
use harness::tools;
use harness::wait::{SOON, eventually};
use serde_json::{Value, json};

use crate::support::{
    all_wait, bare_pool, condition, fill, gang, install, sampled, sampling_policy, started,
};

#[tokio::test]
async fn stored_policies_and_their_status_are_kept_whole_and_stay_in_use() -> Result<()> {
    for release in ["1e620d0", "2533d5a"] {
        check_policies_of(release).await?;
    }
    Ok(())
}

async fn check_policies_of(release: &str) -> Result<()> {
    let list = fs::read(tools::repository(&format!("tests/fixtures/{release}/policies.json")))?;
    let policies: Vec<Value> =
        serde_json::from_value(serde_json::from_slice::<Value>(&list)?["items"].take())?;
    let name = |policy: &Value| policy["metadata"]["name"].as_str().unwrap().to_owned();

    let cluster = bare_pool(&["a"]).await?;
    cluster.scale_to_zero().await?;
    for stored in &policies {
        let (mut policy, path) = (stored.clone(), format!("{POLICIES}/{}", name(stored)));
        policy["metadata"] = json!({"name": name(stored)});
        eventually("the CRD", SOON, || cluster.api.post(POLICIES, &policy)).await?;
        cluster.api.patch(&format!("{path}/status"), &json!({"status": stored["status"]})).await?;
        let kept = cluster.api.get(&path).await?;
        assert_eq!((&kept["spec"], &kept["status"]), (&stored["spec"], &stored["status"]));
    }

    install(&cluster, json!({})).await?;
    for stored in &policies {
        let is_rewritten = |status: &Value| status["unplaceable"] == 0;
        let status = cluster.policy_status(&name(stored), is_rewritten).await?;
        assert_eq!(condition(&status, "Ready")["status"], "True");
    }
    Ok(())
}

#[tokio::test]
#[ignore = "it needs a build of the last release: run `make upgrade`"]
async fn an_upgrade_and_a_rollback_strand_no_waiting_pod() -> Result<()> {
    let cluster = bare_pool(&["a", "b", "c"]).await?;
    let released = json!({"image": {"tag": "released"}});
    cluster.install_chart("target/released/charts/stowage", &released).await?;
    cluster.wait_for_rollout().await?;
    cluster.apply_policy("sampling", &sampling_policy("40s")).await?;

    cluster.apply_policy("default", &json!({"fairShare": {}})).await?;
    fill(&cluster, "c").await?;
    cluster.create_all(gang("early", 2, 8)).await?;
    started(&cluster, "early", 2).await?;
    cluster.submit(&Pod::new("lone", 8).priority(1000)).await?;
    cluster.create_all(gang("waiting", 2, 8)).await?;
    cluster.submit(&sampled("held").requests(GPU, 0)).await?;

    let used = |status: &Value| status["fairShare"]["teams"][0]["use"].as_f64().unwrap_or(0.0);
    let before = cluster.policy_status("default", |status| used(status) > 0.0).await?;

    cluster.install(&json!({"image": {"tag": ""}})).await?;
    let after = cluster.apply_policy("default", &json!({"fairShare": {}, "maxHold": "1m"})).await?;
    assert!(used(&after) >= used(&before), "{before:#} became {after:#}");
    cluster.delete("on-c").await?;
    cluster.bound("lone").await?;
    for pod in ["early-0", "early-1"] {
        cluster.delete(pod).await?;
    }
    started(&cluster, "waiting", 2).await?;
    cluster.wait_for("held", "be bound", 2 * SOON, |pod| pod.bound_at).await?;
    cluster.create_all(gang("whole", 3, 8).chain(gang("incomplete", 2, 0).take(1))).await?;
    all_wait(&cluster, "whole", 3, "Draining").await?;
    all_wait(&cluster, "incomplete", 1, "GangIncomplete").await?;

    cluster.run("helm", &["rollback", "stowage", "1", "-n", NAMESPACE]).await?;
    cluster.wait_for_rollout().await?;
    cluster.create_all(gang("incomplete", 2, 0).skip(1)).await?;
    started(&cluster, "incomplete", 2).await?;
    for pod in ["lone", "waiting-0", "waiting-1"] {
        cluster.delete(pod).await?;
    }
    started(&cluster, "whole", 3).await?;
    cluster.policy_status("default", |status| status["waiting"] == 0).await.map(drop)
}

//! Time limits are read, and what is learnt of run times outlasts the process.

use std::time::Duration;

use anyhow::{Result, ensure};
use harness::cluster::Options;
use harness::objects::Pod;
use harness::wait::{SOON, eventually};
use serde_json::{Value, json};

use crate::support::{events, install, members, pool, start, told};

const TIME_LIMIT: &str = "stowage.dev/time-limit";

#[tokio::test]
async fn a_job_with_a_short_deadline_goes_before_a_pod_with_a_long_limit() -> Result<()> {
    let cluster = start(&["a"], Options::with_controllers()).await?;
    install(&cluster, json!({})).await?;
    cluster.submit(&Pod::new("running", 8)).await?;
    let long = Pod::new("long", 8).annotation(TIME_LIMIT, "720h");
    cluster.create(&long).await?;
    cluster.wait_for("long", "wait", SOON, |pod| pod.reasons.get("NoRoom").map(drop)).await?;
    let mut job = Pod::new("short", 8).gang_job(1);
    job["spec"]["activeDeadlineSeconds"] = json!(600);
    cluster.create_objects([job]).await?;
    let waits = async || {
        let pods = members(&cluster, "short");
        ensure!(pods.iter().any(|pod| pod.reasons.contains_key("NoRoom")));
        Ok(pods[0].name.clone())
    };
    let short = eventually("the Job's pod to wait", SOON, waits).await?;
    cluster.delete("running").await?;
    cluster.bound(&short).await.map(drop)
}

#[tokio::test]
async fn a_time_limit_that_cannot_be_read_gets_an_event_and_the_pod_starts() -> Result<()> {
    let cluster = start(&["a"], Options::with_controllers()).await?;
    install(&cluster, json!({})).await?;
    cluster.create(&Pod::new("vague", 1).annotation(TIME_LIMIT, "a while")).await?;
    let mut job = Pod::new("vaguer", 1).gang_job(1);
    job["metadata"]["annotations"][TIME_LIMIT] = json!("ages");
    cluster.create_objects([job]).await?;
    cluster.bound("vague").await?;
    let warned = async || {
        let events = events(&cluster).await?;
        for (kind, text) in [("Pod", "\"a while\""), ("Job", "\"ages\"")] {
            ensure!(events.iter().any(|event| {
                event["reason"] == "InvalidTimeLimit"
                    && event["involvedObject"]["kind"] == kind
                    && event["message"].as_str().is_some_and(|it| it.contains(text))
            }));
        }
        Ok(())
    };
    eventually("the warnings", SOON, warned).await
}

#[tokio::test]
async fn the_runs_of_a_cron_job_are_a_class_of_their_own() -> Result<()> {
    let cluster = start(&["a"], Options::with_controllers()).await?;
    install(&cluster, json!({})).await?;
    let mut job = Pod::new("nightly-1", 1).runs_for(Duration::from_secs(1)).gang_job(1);
    let spec = json!({"schedule": "@daily", "suspend": true, "jobTemplate": {"spec": job["spec"]}});
    let cron_job = json!({"metadata": {"name": "nightly"}, "spec": spec});
    let made = cluster.api.post("/apis/batch/v1/namespaces/default/cronjobs", &cron_job).await?;
    job["metadata"]["ownerReferences"] = json!([
        {"apiVersion": "batch/v1", "kind": "CronJob", "name": "nightly", "uid": made["metadata"]["uid"]}
    ]);
    cluster.create_objects([job]).await?;
    // The skew of all runs, and then its size, its namespace, both of those, and its CronJob.
    let has_five = |status: &Value| status["runTimes"].as_array().is_some_and(|it| it.len() == 5);
    cluster.policy_status("default", has_five).await.map(drop)
}

#[tokio::test]
async fn explain_and_status_say_when_a_pod_should_start() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    cluster.submit(&Pod::new("running", 8).annotation(TIME_LIMIT, "20h")).await?;
    cluster.create(&Pod::new("next", 8)).await?;
    told(&cluster, "next", "should start by").await?;
    for args in [&["explain", "next"][..], &["status"]] {
        let printed = cluster.run("stowage", args).await?;
        assert!(printed.contains("in about 7.3h, within 4"), "{printed}");
    }
    Ok(())
}

#[tokio::test]
async fn run_times_are_carried_over_a_restart() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    let have_ended = |runs: f64| {
        move |status: &Value| {
            status["runTimes"][0]["runs"].as_f64().is_some_and(|it| (it - runs).abs() < 0.1)
        }
    };
    let brief = |name: &str| Pod::new(name, 1).runs_for(Duration::from_secs(1));
    cluster.create_all([brief("first"), brief("second")]).await?;
    cluster.policy_status("default", have_ended(2.0)).await?;

    cluster.leader().await?.stowage.crash();
    cluster.wait_for_rollout().await?;
    cluster.create(&brief("third")).await?;
    cluster.policy_status("default", have_ended(3.0)).await.map(drop)
}

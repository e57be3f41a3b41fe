//! `stowage queue`, `bump`, `hold` and `release`, and what a user with one namespace is told.

use anyhow::{Result, ensure};
use harness::cluster::Cluster;
use harness::objects::{Pod, namespace};
use harness::tools;
use harness::wait::{SOON, eventually};
use serde_json::{Value, json};

use crate::support::{
    JOBS, all_wait, event, fill, held, members, pool, pool_with_jobs, prints, restart, started,
    tenant,
};

const WAITING: [&str; 3] = ["NoRoom", "Draining", "NodeReserved"];

async fn until_in_order(cluster: &Cluster, expected: &[(&str, Option<u64>)]) -> Result<()> {
    eventually("the order of the queue", SOON, || async {
        let queue: Value =
            serde_json::from_str(&cluster.run("stowage", &["queue", "-A", "-o", "json"]).await?)?;
        let jobs = queue["jobs"].as_array().into_iter().flatten();
        let order: Vec<_> = jobs
            .map(|it| (it["name"].as_str().unwrap_or_default(), it["place"].as_u64()))
            .collect();
        ensure!(order == expected, "it is {order:?}");
        Ok(())
    })
    .await
}

#[tokio::test]
async fn a_researcher_with_one_namespace_learns_why_a_job_waits_and_when_it_should_start()
-> Result<()> {
    let cluster = pool_with_jobs(&["a"]).await?;
    let researcher = &tenant(&cluster, "get,list,watch").await?;
    cluster.submit(&Pod::new("resident", 8).spec(json!({"activeDeadlineSeconds": 7200}))).await?;
    cluster.create_objects([namespace("secret")]).await?;
    eventually("the namespace", SOON, || async {
        cluster.create(&Pod::new("rival", 8).priority(9).in_namespace("secret")).await
    })
    .await?;
    held(&cluster, "rival", &WAITING).await?;
    cluster.api.post(JOBS, &Pod::new("train", 4).gang_job(2)).await?;
    all_wait(&cluster, "train", 2, "Draining").await?;

    let queue = prints(researcher, "queue", &["\n2 ", "train", "Draining", "in about"]).await?;
    assert!(!queue.contains("rival") && !queue.contains("out of date"), "{queue}");
    prints(researcher, "queue -A", &["forbidden", "-n"]).await?;
    prints(researcher, "status -n default", &["default/train", "Draining", "Cannot show the pool"])
        .await?;
    for name in ["train", "job/train", "job.batch/train", "default/train"] {
        prints(
            researcher,
            &format!("explain {name}"),
            &["Draining", "Should start", "2 pods of train"],
        )
        .await?;
    }
    prints(
        researcher,
        "explain job/absent",
        &["no pod in namespace `default` is of a job `absent`"],
    )
    .await?;
    prints(researcher, "bump train", &["QueueOverrides", "forbidden"]).await?;

    let sandbox = &cluster.control_plane.sandbox;
    let _watch = sandbox.spawn(
        "watch",
        tools::command("stowage")?.args(["queue", "--watch"]).env("KUBECONFIG", researcher),
    )?;
    let watch_says = async |words: &str| {
        eventually(words, SOON, || async {
            let printed = std::fs::read_to_string(sandbox.logs().join("watch.log"))?;
            ensure!(printed.contains(words), "{printed}");
            Ok(())
        })
        .await
    };
    watch_says("train").await?;
    cluster.create(&Pod::new("latecomer", 8)).await?;
    watch_says("latecomer").await?;

    cluster.scale_to_zero().await?;
    for args in ["queue", "status -n default", "explain train"] {
        let printed = prints(researcher, args, &["Stowage is not running"]).await?;
        assert!(!printed.contains("Draining") && !printed.contains("in about"), "{printed}");
    }
    watch_says("Stowage is not running").await
}

#[tokio::test]
async fn a_bump_outranks_every_priority_through_a_restart_and_leaves_an_event() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    let admin = &cluster.control_plane.kubeconfig;
    fill(&cluster, "a").await?;
    for pod in [Pod::new("urgent", 8).priority(1000), Pod::new("first", 8), Pod::new("second", 8)] {
        cluster.create(&pod).await?;
        held(&cluster, &pod.name, &WAITING).await?;
    }
    until_in_order(&cluster, &[("urgent", Some(1)), ("first", Some(2)), ("second", Some(3))])
        .await?;
    prints(admin, "bump on-a", &["error", "on-a"]).await?;
    prints(admin, "release second", &["neither on hold nor bumped"]).await?;
    prints(admin, "bump second --reason deadline", &["bumped to the front"]).await?;
    let message = event(&cluster, "Bumped").await?["message"].to_string();
    assert!(message.contains("By admin") && message.contains("deadline"), "{message}");

    restart(&cluster).await?;
    until_in_order(&cluster, &[("second", Some(1)), ("urgent", Some(2)), ("first", Some(3))])
        .await?;
    cluster.delete("on-a").await?;
    cluster.bound("second").await?;
    cluster.ledger().audit()
}

#[tokio::test]
async fn a_hold_follows_a_job_to_its_new_pods_until_it_is_released() -> Result<()> {
    let cluster = pool_with_jobs(&["a"]).await?;
    let admin = &cluster.control_plane.kubeconfig;
    fill(&cluster, "a").await?;
    let mut job = Pod::new("sweep", 1).job(2);
    job["spec"]["backoffLimit"] = json!(6);
    cluster.api.post(JOBS, &job).await?;
    prints(admin, "hold job/sweep", &["with 2 waiting pods, was put on hold"]).await?;
    all_wait(&cluster, "sweep", 2, "OnHold").await?;
    prints(admin, "bump sweep", &["release it first"]).await?;

    let deleted = members(&cluster, "sweep").remove(0).name;
    prints(admin, &format!("release pod/{deleted}"), &["as a part of sweep"]).await?;
    cluster.delete(&deleted).await?;
    cluster.delete("on-a").await?;
    cluster.create(&Pod::new("other", 2)).await?;
    cluster.bound("other").await?;
    cluster.wait_for(&deleted, "go", SOON, |pod| pod.deleted.then_some(())).await?;
    all_wait(&cluster, "sweep", 2, "OnHold").await?;

    prints(admin, "release sweep", &["was released"]).await?;
    started(&cluster, "sweep", 2).await?;
    event(&cluster, "Released").await.map(drop)
}

#[tokio::test]
async fn a_hold_does_not_outlive_its_job() -> Result<()> {
    let cluster = pool_with_jobs(&["a"]).await?;
    let admin = &cluster.control_plane.kubeconfig;
    fill(&cluster, "a").await?;
    for order in ["hold", "bump"] {
        cluster.create(&Pod::new("again", 1)).await?;
        prints(admin, &format!("{order} again"), &["with 1 waiting pod, was"]).await?;
        cluster.delete("again").await?;
    }
    Ok(())
}

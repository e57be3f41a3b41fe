//! What a tenant writes on its pods gains it nothing at the cost of others.

use std::time::Duration;

use anyhow::Result;
use harness::cluster::PODS;
use harness::objects::{GANG, Pod, ZONE, namespace, quota};
use harness::resources::GPU;
use harness::wait::SOON;
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::support::{all_wait, fill, free_gpus, gang, held, pool, pool_with_jobs, started};

#[tokio::test]
async fn room_for_pods_that_do_not_exist_is_within_quota_shown_charged_and_yields() -> Result<()> {
    let cluster = pool_with_jobs(&["a", "b", "c", "d"]).await?;
    cluster
        .apply_policy(
            "default",
            &json!({"fairShare": {}, "value": {"prices": {"cpu": 0, "memory": 0, GPU: 1}}}),
        )
        .await?;
    cluster
        .create_objects([
            namespace("greedy"),
            quota("greedy", &json!({"requests.nvidia.com/gpu": 16})),
        ])
        .await?;
    cluster.create(&Pod::new("leader", 8).leading(4).in_namespace("greedy")).await?;
    cluster.bound("leader").await?;
    let gpus = |status: &Value| {
        let room = status["room"].as_array().into_iter().flatten();
        room.filter(|it| it["resource"] == GPU).map(|it| it["kept"].clone()).collect::<Vec<_>>()
    };
    let status =
        cluster.policy_status("default", |it| it["kept"]["pods"] == 1 && gpus(it) == ["8"]).await?;
    let until: jiff::Timestamp = status["kept"]["until"].as_str().unwrap().parse()?;
    assert!(until <= jiff::Timestamp::now() + Duration::from_mins(15), "{until}");
    let teams = status["fairShare"]["teams"].as_array().unwrap();
    let greedy = teams.iter().find(|team| team["name"] == "greedy").unwrap();
    assert_eq!(greedy["running"], 16.0, "{greedy}");

    cluster.create_all((0..3).map(|nth| Pod::new(format!("honest-{nth}"), 8))).await?;
    started(&cluster, "honest", 2).await?;
    cluster.submit(&Pod::new("last", 8)).await?;
    for args in [&["status"][..], &["explain", "last"]] {
        let text = cluster.run("stowage", args).await?;
        assert!(text.contains("It is kept for 1 pod that started gangs lack"), "{text}");
    }
    cluster.create(&Pod::new("urgent", 8).priority(1000)).await?;
    cluster.bound("urgent").await?;
    cluster.policy_status("default", |status| status["kept"].is_null()).await.map(drop)
}

#[tokio::test]
async fn a_running_pod_that_is_labelled_as_a_gang_gets_no_later_pod_ahead() -> Result<()> {
    let cluster = pool(&["a", "b"]).await?;
    fill(&cluster, "b").await?;
    cluster.submit(&Pod::new("anchor", 1)).await?;
    cluster.bound("anchor").await?;
    let marks = json!({"labels": {GANG: "fake"}, "annotations": {"stowage.dev/gang-size": "4096"}});
    cluster.api.patch(&format!("{PODS}/anchor"), &json!({"metadata": marks})).await?;
    cluster.submit(&Pod::new("urgent", 8).priority(1000)).await?;
    cluster.submit(&Pod::new("fake", 8).in_gang("fake", 4096)).await?;
    cluster.delete("on-b").await?;
    assert_eq!(cluster.bound("urgent").await?, "b");
    assert!(cluster.ledger().pod("fake")?.is_pending());
    Ok(())
}

#[tokio::test]
async fn only_a_like_pod_gets_the_place_of_a_lost_member() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    cluster.create_all(gang("job", 2, 1).chain([Pod::new("resident", 6)])).await?;
    free_gpus(&cluster, 0).await?;
    started(&cluster, "job", 2).await?;
    cluster.submit(&Pod::new("urgent", 6).priority(1000)).await?;
    cluster.delete("job-1").await?;
    cluster.submit(&Pod::new("larger", 7).in_gang("job", 2)).await?;
    cluster.delete("resident").await?;
    cluster.bound("urgent").await?;
    assert!(cluster.ledger().pod("larger")?.is_pending());
    Ok(())
}

#[tokio::test]
async fn a_stream_of_pods_that_can_never_run_gets_nobody_held() -> Result<()> {
    let cluster = pool(&["a", "b"]).await?;
    cluster.create_objects([namespace("noisy")]).await?;
    let stream = async {
        for nth in 0.. {
            let pod = Pod::new(format!("never-{nth}"), 8).priority(1000).value(1000);
            cluster.create(&pod.seeks("nobody", ZONE).in_namespace("noisy")).await?;
            sleep(Duration::from_millis(300)).await;
            cluster.api.delete(&format!("/api/v1/namespaces/noisy/pods/never-{nth}")).await?;
        }
        anyhow::Ok(())
    };
    let honest = async {
        cluster.wait_for("never-30", "appear", SOON, |_| Some(())).await?;
        cluster.create_all((0..16).map(|nth| Pod::new(format!("honest-{nth}"), 1))).await?;
        started(&cluster, "honest", 16).await
    };
    let honest =
        tokio::select! { Err(error) = stream => return Err(error), honest = honest => honest? };
    assert!(honest.iter().all(|pod| !pod.reasons.contains_key("Outbid")), "{honest:#?}");
    Ok(())
}

#[tokio::test]
async fn an_urgent_gang_that_waits_for_a_pod_that_never_ends_gives_the_pool_back() -> Result<()> {
    let cluster = pool(&["a", "b", "c", "d"]).await?;
    cluster.submit(&Pod::new("endless", 1)).await?;
    cluster.create_all(gang("whole", 4, 8).map(|pod| pod.priority(1000))).await?;
    all_wait(&cluster, "whole", 4, "Draining").await?;
    cluster.create(&Pod::new("small", 1)).await?;
    held(&cluster, "small", &["NodeReserved"]).await?;
    cluster.wait_for("small", "be bound", 4 * SOON, |pod| pod.bound_at).await?;

    for pod in ["endless", "small"] {
        cluster.delete(pod).await?;
    }
    started(&cluster, "whole", 4).await.map(drop)
}

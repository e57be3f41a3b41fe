//! Gangs start whole or not at all, and stay whole.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;

use harness::ledger::PodRecord;
use harness::objects::{HOSTNAME, Node, Pod, ZONE};
use harness::resources::GPU;
use harness::storage::Disk;
use harness::tools::kubernetes_is_at_least;
use harness::wait::SOON;
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::support::{
    all_wait, end, event, fill, free_gpus, gang, members, pool, pool_with_jobs, started,
    until_members, zonal_pool,
};

#[tokio::test]
async fn two_jobs_that_each_need_three_quarters_of_the_pool_take_turns() -> Result<()> {
    let cluster = pool_with_jobs(&["a", "b", "c", "d"]).await?;
    let run = Duration::from_secs(4);
    cluster
        .create_objects(["x", "y"].map(|job| Pod::new(job, 4).runs_for(run).gang_job(6)))
        .await?;
    let bound_at =
        |pods: Vec<PodRecord>| pods.iter().filter_map(|pod| pod.bound_at).collect::<BTreeSet<_>>();
    let mut turns =
        [bound_at(started(&cluster, "x", 6).await?), bound_at(started(&cluster, "y", 6).await?)];
    turns.sort();
    let [first, second] =
        turns.map(|turn| turn.first().copied().zip(turn.last().copied()).unwrap());
    assert!(first.1 < second.0 && first.0 + run <= second.0, "{first:?} overlaps {second:?}");
    cluster.ledger().audit()
}

#[tokio::test]
async fn a_job_of_64_starts_under_a_stream_of_small_pods() -> Result<()> {
    let cluster = pool_with_jobs(&["a", "b", "c", "d", "e", "f", "g", "h", "i"]).await?;
    // They come faster than the pool can run them, so 64 GPUs are never free by chance.
    let stream = async {
        for nth in 0.. {
            let run = Duration::from_millis(5000 + 250 * (nth % 8));
            cluster.create(&Pod::new(format!("small-{nth}"), 2).runs_for(run)).await?;
            sleep(Duration::from_millis(if nth < 40 { 0 } else { 150 })).await;
        }
        anyhow::Ok(())
    };
    let job = async {
        cluster.wait_for("small-40", "appear", SOON, |_| Some(())).await?;
        cluster.create_objects([Pod::new("large", 1).gang_job(64)]).await?;
        started(&cluster, "large", 64).await
    };
    let large = tokio::select! { Err(error) = stream => return Err(error), large = job => large? };
    let reserved = large.iter().filter_map(|pod| pod.reasons.get("Draining")).next();
    assert!(reserved.is_some_and(|message| message.contains("nodes reserved 8")), "{large:#?}");
    assert!(members(&cluster, "small").iter().any(PodRecord::is_pending));
    cluster.ledger().audit()
}

#[tokio::test]
async fn members_that_cannot_all_run_leave_their_room_to_others() -> Result<()> {
    for failure_policy in ["Wait", "Bypass"] {
        let cluster = zonal_pool(json!({"failurePolicy": failure_policy})).await?;
        let repel = |pod: Pod| pod.label("app", "apart").avoids("apart", HOSTNAME);
        cluster.create_all(gang("apart", 3, 1).map(repel)).await?;
        let with_volume =
            |pod: Pod| if pod.name.ends_with('1') { pod.claims("missing") } else { pod };
        cluster.create_all(gang("blocked", 2, 8).map(with_volume)).await?;
        let seeks =
            |pod: Pod| if pod.name.ends_with('1') { pod.seeks("nobody", ZONE) } else { pod };
        cluster.create_all(gang("refused", 2, 8).map(seeks)).await?;

        all_wait(&cluster, "apart", 3, "GangTooLarge").await?;
        assert!(
            all_wait(&cluster, "refused", 2, "GangBlocked").await?.contains("cause pod refused-1")
        );
        let is_blocked = |pod: &PodRecord| {
            pod.hold().is_some_and(|it| it.message.contains("PersistentVolumeClaim"))
        };
        until_members(&cluster, "blocked", 2, is_blocked).await?;
        cluster
            .create_all(gang("next", 2, 4).map(|pod| pod.label("app", "next").avoids("next", ZONE)))
            .await?;
        let next = started(&cluster, "next", 2).await?;
        assert_ne!(next[0].node, next[1].node);
        assert_eq!(cluster.ledger().bindings, 2);
    }
    Ok(())
}

#[tokio::test]
async fn members_that_clash_only_once_they_are_placed_spread_out_or_are_all_stopped() -> Result<()>
{
    // In 1.33 the backoff after a denied binding doubles with every earlier attempt.
    let backoff =
        if kubernetes_is_at_least(34) { json!({}) } else { json!({"podMaxBackoffSeconds": 4}) };
    let cluster = zonal_pool(json!({"scheduler": backoff})).await?;
    let spread = json!({"topologySpreadConstraints": [{
        "maxSkew": 1, "topologyKey": ZONE, "whenUnsatisfiable": "DoNotSchedule",
        "labelSelector": {"matchLabels": {"stowage.dev/gang": "spread"}},
    }]});
    cluster.create_all(gang("spread", 4, 1).map(|pod| pod.spec(spread.clone()))).await?;
    let spread = started(&cluster, "spread", 4).await?;
    assert_eq!(spread.iter().filter(|pod| pod.node.as_deref() == Some("a")).count(), 2);

    // Each could have the volume, but not both.
    cluster.create_objects(Disk::new("shared", "default").exclusive().objects()).await?;
    cluster.create_all(gang("rivals", 2, 6).map(|pod| pod.claims("shared"))).await?;
    let was_stopped = |pod: &PodRecord| {
        pod.reasons.get("GangBlocked").is_some_and(|it| it.contains("has refused"))
    };
    until_members(&cluster, "rivals", 2, was_stopped).await?;
    cluster.create_all(gang("next", 2, 6)).await?;
    started(&cluster, "next", 2).await?;
    assert_eq!(cluster.ledger().bindings, 6);
    Ok(())
}

#[tokio::test]
async fn no_member_is_bound_while_the_volume_of_one_is_being_made() -> Result<()> {
    let cluster = zonal_pool(json!({})).await?;
    let disk = Disk::new("data", "default").waiting_for_its_pod("slow.harness.stowage.dev");
    cluster.create_objects(disk.without_volume()).await?;
    cluster
        .create_all(
            gang("job", 2, 8).map(|pod| if pod.name == "job-1" { pod.claims("data") } else { pod }),
        )
        .await?;
    // Longer than an attempt, and than the timeout of the other verbs.
    sleep(Duration::from_secs(15)).await;
    assert_eq!(cluster.ledger().bindings, 0);
    cluster.create_objects([disk.volume()]).await?;
    started(&cluster, "job", 2).await?;
    let errors = cluster.api.get("/api/v1/events?fieldSelector=reason=FailedScheduling").await?;
    assert!(!errors.to_string().contains("not bound, as"), "{errors:#}");
    Ok(())
}

#[tokio::test]
async fn a_lost_member_is_replaced_first_and_a_gang_that_stays_short_is_reported() -> Result<()> {
    let cluster = pool_with_jobs(&["a", "b", "c", "d", "e", "f"]).await?;
    cluster.create_objects([Pod::new("job", 8).gang_job(2)]).await?;
    cluster.create_all(gang("short", 2, 8).chain(gang("done", 2, 8))).await?;
    let (job, short) = (started(&cluster, "job", 2).await?, started(&cluster, "short", 2).await?);
    let done = started(&cluster, "done", 2).await?;
    for nth in 0..3 {
        cluster.submit(&Pod::new(format!("urgent-{nth}"), 8).priority(1000)).await?;
    }

    cluster.delete(&short[0].name).await?;
    cluster.delete(&job[0].name).await?;
    let replacement =
        until_members(&cluster, "job", 1, |pod| pod.node == job[0].node && pod.uid != job[0].uid);
    replacement.await?;
    end(&cluster, "done-0", "Succeeded").await?;
    assert_eq!(started(&cluster, "urgent", 1).await?[0].node, done[0].node);

    let warning = event(&cluster, "GangBelowSize").await?;
    assert_eq!(
        (&warning["involvedObject"]["name"], &warning["type"]),
        (&json!("short-1"), &json!("Warning"))
    );
    started(&cluster, "urgent", 2).await?;
    assert_eq!(cluster.leader().await?.metrics().await?.sum("stowage_gangs_below_size", &[])?, 1.0);
    Ok(())
}

#[tokio::test]
async fn a_faulty_size_is_named_and_namespaces_keep_their_gangs_apart() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    let member =
        |name: &str, size: &str| Pod::new(name, 1).in_gang(name.split('-').next().unwrap(), size);
    let no_size = Pod::new("missing-0", 1).label("stowage.dev/gang", "missing");
    let faulty = [
        member("word-0", "two"),
        member("huge-0", "4097"),
        member("torn-0", "2"),
        member("torn-1", "3"),
    ];
    cluster.create_all(faulty.into_iter().chain([no_size])).await?;
    for (gang, count, cause) in [
        ("missing", 1, "gang-size is missing"),
        ("word", 1, r#"is "two", which is not a whole number"#),
        ("huge", 1, "above the limit of 4096"),
        ("torn", 2, "different sizes"),
    ] {
        let message = all_wait(&cluster, gang, count, "GangInvalid").await?;
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(event(&cluster, "GangInvalid").await?["type"], "Warning");

    cluster
        .create_objects([
            json!({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": "other"}}),
        ])
        .await?;
    let mut namesake = member("twin-1", "2");
    namesake.namespace = "other".into();
    cluster.create_all([member("twin-0", "2"), namesake]).await?;
    all_wait(&cluster, "twin", 2, "GangIncomplete").await?;
    assert!(cluster.submit(&Pod::new("lone", 8)).await?.node.is_some());
    Ok(())
}

#[tokio::test]
async fn the_commands_show_a_gang_and_its_topology_is_kept() -> Result<()> {
    let cluster = pool_with_jobs(&[]).await?;
    let nodes =
        ["a0", "a1", "b0", "b1", "c0"].map(|name| Node::new(name, 8).label("rack", &name[..1]));
    cluster.add_nodes(nodes).await?;
    cluster.apply_policy("default", &json!({"gangs": {"topology": ["rack"]}})).await?;
    fill(&cluster, "a0").await?;
    cluster.create_objects([Pod::new("near", 8).gang_job(2)]).await?;
    assert!(
        started(&cluster, "near", 2).await?.iter().all(|pod| pod
            .node
            .as_ref()
            .unwrap()
            .starts_with('b'))
    );

    let in_one_rack = |pod: Pod| pod.annotation("stowage.dev/gang-topology", "rack");
    cluster
        .create_all(gang("strict", 2, 8).map(in_one_rack).chain(gang("half", 4, 1).skip(1)))
        .await?;
    all_wait(&cluster, "strict", 2, "Draining").await?;
    all_wait(&cluster, "half", 3, "GangIncomplete").await?;
    let expected = json!({"incomplete": 1, "waiting": 1, "running": 1, "belowSize": 0});
    cluster.policy_status("default", |status| status["gangs"] == expected).await?;
    until_members(&cluster, "half", 3, |pod| {
        pod.hold().is_some_and(|it| it.message.contains("present 3"))
    })
    .await?;

    for (args, parts) in [
        (
            &["explain", "half-1"][..],
            &["half: 3 of 4 members exist", "It lacks 1 member", "No node is reserved"][..],
        ),
        (&["explain", "strict-0"], &["strict: 2 of 2 members exist", "reservation on 2 nodes"]),
        (&["status"], &["1 running, 0 of them below", "default/half     3 of 4    GangIncomplete"]),
    ] {
        let text = cluster.run("stowage", args).await?;
        assert!(parts.iter().all(|part| text.contains(part)), "{text}");
    }

    let folder = cluster.control_plane.sandbox.path("snapshot");
    cluster.run("stowage", &["snapshot", "--out", &folder]).await?;
    let pods = std::fs::read_to_string(format!("{folder}/pods.csv"))?;
    assert!(
        ["gang,gang_size,gang_topology,recorded_wait\n", ",near,2,,", ",strict,2,rack,\n"]
            .iter()
            .all(|it| pods.contains(it)),
        "{pods}"
    );
    let files = [
        "simulate",
        "--nodes",
        &format!("{folder}/nodes.csv"),
        "--pods",
        &format!("{folder}/pods.csv"),
        "-o",
        "json",
    ];
    assert_eq!(
        serde_json::from_str::<Value>(&harness::tools::run("stowage", &files).await?)?["gangs"],
        3
    );
    Ok(())
}

#[tokio::test]
async fn in_observe_mode_the_figures_tell_of_a_gang_that_started_in_part() -> Result<()> {
    let cluster = pool(&["a", "b"]).await?;
    cluster.apply_policy("default", &json!({"resources": [GPU]})).await?;
    fill(&cluster, "b").await?;
    free_gpus(&cluster, 8).await?;
    cluster.create_all(gang("job", 2, 8)).await?;
    all_wait(&cluster, "job", 2, "GangNoRoom").await?;

    cluster.apply_policy("default", &json!({"mode": "Observe"})).await?;
    started(&cluster, "job", 1).await?;
    cluster.policy_status("default", |status| status["gangs"]["belowSize"] == 1).await?;
    cluster
        .create_all(
            [Pod::new("next-0", 0), Pod::new("next-1", 9)].map(|pod| pod.in_gang("next", 2)),
        )
        .await?;
    let status =
        cluster.policy_status("default", |status| status["gangs"]["belowSize"] == 2).await?;
    assert!(
        status["observed"]["wouldPlace"] == 0 && status["observed"]["wouldHold"].as_u64() > Some(0),
        "{status:#}"
    );

    cluster.delete("on-b").await?;
    started(&cluster, "job", 2).await?;
    cluster.policy_status("default", |status| status["gangs"]["belowSize"] == 1).await.map(drop)
}

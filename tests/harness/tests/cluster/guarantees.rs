//! Guarantees and limits, from the policy's fields to what is taken back. `make compare` times
//! that.

use std::time::Duration;

use anyhow::Result;
use harness::cluster::{Cluster, Options, PODS};
use harness::ledger::PodRecord;
use harness::objects::{HOSTNAME, Pod, namespace};
use harness::resources::GPU;
use harness::wait::SOON;
use serde_json::{Value, json};

use crate::support::{
    condition, event, evicted, free_gpus, gang, held, install, pool, start, started, until_members,
};

fn guaranteeing(gpus: u32) -> Value {
    json!({"fairShare": {"guarantees": {"red": {GPU: gpus}}}})
}

async fn shows(cluster: &Cluster, pod: &str, standing: &str) -> Result<()> {
    let wanted = |pod: &PodRecord| {
        pod.condition("stowage.dev/Guaranteed").filter(|it| it.reason == standing).map(drop)
    };
    cluster.wait_for(pod, &format!("be {standing}"), SOON, wanted).await
}

#[tokio::test]
async fn a_gang_of_32_gpus_starts_among_scattered_borrowers_through_a_failover() -> Result<()> {
    let nodes = ["a", "b", "c", "d", "e", "f"];
    let cluster = start(&nodes, Options::with_controllers()).await?;
    install(&cluster, json!({"eviction": true, "replicas": 2})).await?;
    cluster.create_objects([namespace("red")]).await?;
    cluster.apply_policy("default", &guaranteeing(32)).await?;
    let borrower = |nth: usize| {
        let pod = Pod::new(format!("borrower-{nth}"), 4).priority(1000);
        pod.spec(json!({"nodeSelector": {HOSTNAME: nodes[nth % 6]}}))
            .lingers_for(Duration::from_hours(1))
    };
    cluster.create_all((0..12).map(borrower)).await?;
    shows(&cluster, "borrower-11", "Borrowed").await?;
    free_gpus(&cluster, 0).await?;
    cluster.submit(&Pod::new("next", 4).priority(2000)).await?;

    cluster.create_all(gang("owner", 4, 8).map(|pod| pod.in_namespace("red"))).await?;
    let victims = until_members(&cluster, "borrower", 8, |pod| pod.terminating).await?;
    let message = event(&cluster, "Evicted").await?["message"].to_string();
    assert!(message.contains("guarantee") && !message.contains("owner"), "{message}");
    cluster.api.delete(&format!("{PODS}/{}", victims[0].name)).await?;
    cluster.fail_over().await?;
    for victim in &victims[1..] {
        cluster.delete(&victim.name).await?;
    }
    started(&cluster, "owner", 4).await?;
    shows(&cluster, "owner-0", "Guaranteed").await?;
    cluster.until_quiet().await?;
    assert_eq!(evicted(&cluster).len(), 8);
    assert!(cluster.ledger().pod("next")?.is_pending());
    Ok(())
}

#[tokio::test]
async fn bad_amounts_are_refused_by_name_and_the_status_says_what_does_not_hold() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    for (shares, words) in [
        (json!({"guarantees": {"red": {GPU: -1}}}), "guarantees.red"),
        (json!({"limits": {"red": {GPU: "-1"}}}), "limits.red"),
        (json!({"guarantees": {"red": {GPU: 8}}, "limits": {"red": {GPU: "4"}}}), "red"),
    ] {
        let refusal = cluster.apply_policy("bad", &json!({"fairShare": shares})).await.unwrap_err();
        assert!(format!("{refusal:#}").contains(words), "{refusal:#}");
    }

    let reason_becomes = async |kind: &str, reason: &str| {
        cluster.policy_status("default", |it| condition(it, kind)["reason"] == reason).await
    };
    cluster.apply_policy("default", &guaranteeing(16)).await?;
    reason_becomes("NamesMatch", "UnknownTeam").await?;
    cluster.create_objects([namespace("red")]).await?;
    let of_model = json!({"fairShare": {"guarantees": {"red": {format!("{GPU}:none"): 1}}}});
    cluster.apply_policy("default", &of_model).await?;
    reason_becomes("NamesMatch", "UnknownResource").await?;
    cluster.apply_policy("default", &guaranteeing(8)).await?;
    reason_becomes("GuaranteesHold", "CannotTakeBack").await?;

    cluster.submit(&Pod::new("secret", 8)).await?;
    cluster.submit(&Pod::new("owner", 8).in_namespace("red")).await?;
    let is_counted = |it: &Value| it["fairShare"].to_string().contains(r#""borrowed":"8""#);
    cluster.policy_status("default", is_counted).await?;
    let said = cluster.run("stowage", &["explain", "red/owner"]).await?;
    let said = said.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(said.contains("jobs of default (8 of") && said.contains("eviction is false"), "{said}");
    assert!(!said.contains("secret") && !said.contains("its team's share"), "{said}");

    install(&cluster, json!({"eviction": true})).await?;
    cluster.bound("owner").await?;
    cluster.apply_policy("default", &guaranteeing(16)).await?;
    reason_becomes("GuaranteesHold", "ExceedPool").await.map(drop)
}

#[tokio::test]
async fn a_limit_and_a_refusal_to_borrow_hold_pods_that_fit() -> Result<()> {
    let cluster = pool(&["a", "b"]).await?;
    let shares = json!({"guarantees": {"default": {GPU: 4}}, "limits": {"default": {GPU: 6}}});
    cluster.apply_policy("default", &json!({"fairShare": shares})).await?;
    cluster.submit(&Pod::new("first", 4)).await?;
    for (pod, reason) in [
        (Pod::new("service", 1).annotation("stowage.dev/borrow", "false"), "WillNotBorrow"),
        (Pod::new("second", 4), "AtLimit"),
        (Pod::new("huge", 8), "AboveLimit"),
    ] {
        cluster.create(&pod).await?;
        held(&cluster, &pod.name, &[reason]).await?;
    }
    let is_kept_from_autoscalers = async |pod: &str, expected: bool| {
        harness::wait::eventually("the scale-up delay", harness::wait::SOON, || async {
            let pod = cluster.api.get(&format!("{}/{pod}", harness::cluster::PODS)).await?;
            let delay = &pod["metadata"]["annotations"]["cluster-autoscaler.kubernetes.io/pod-scale-up-delay"];
            anyhow::ensure!(delay.is_null() != expected, "it is {delay}");
            Ok(())
        })
        .await
    };
    is_kept_from_autoscalers("second", true).await?;
    cluster.delete("first").await?;
    cluster.bound("service").await?;
    shows(&cluster, "service", "Guaranteed").await?;
    cluster.create(&Pod::new("giant", 16)).await?;
    is_kept_from_autoscalers("giant", true).await?;
    cluster.apply_policy("default", &json!({})).await?;
    is_kept_from_autoscalers("giant", false).await
}

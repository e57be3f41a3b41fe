//! Where pods go, and whose room is counted.

use std::collections::HashSet;

use anyhow::Result;
use harness::cluster::PODS;
use harness::objects::{Node, Pod};
use harness::wait::SOON;
use serde_json::json;

use crate::support::{bare_pool, free_gpus, held, install, pool, sampled, sampling_policy};

#[tokio::test]
async fn one_install_packs_pods_and_keeps_whole_nodes_whole() -> Result<()> {
    let cluster = pool(&["a", "b", "c"]).await?;
    let first = cluster.submit(&Pod::new("first", 1)).await?;
    let second = cluster.submit(&Pod::new("second", 1)).await?;
    assert!(first.node.is_some());
    assert_eq!(first.node, second.node);
    let metrics = cluster.leader().await?.metrics().await?;
    assert_eq!(metrics.sum("stowage_verdicts_total", &[r#"verdict="place""#])?, 2.0);
    assert_eq!(second.admitted(), None);
    cluster
        .policy_status("default", |status| {
            status["algorithm"] == "Adaptive" && status["running"] == 2
        })
        .await?;
    Ok(())
}

#[tokio::test]
async fn a_backlog_on_a_large_cluster_is_nominated_and_still_obeys_kube_scheduler() -> Result<()> {
    let cluster = pool(&[]).await?;
    cluster.scale_to_zero().await?;
    let node = |n| Node::new(format!("node-{n}"), 8).label("host", &format!("node-{n}"));
    cluster.add_nodes((0..1000).map(node)).await?;
    // Stowage cannot see anti-affinity, so it nominates one node for several of these.
    let term = json!({"topologyKey": "host", "labelSelector": {"matchLabels": {"loner": "true"}}});
    let apart = json!({"requiredDuringSchedulingIgnoredDuringExecution": [term]});
    let apart = json!({"affinity": {"podAntiAffinity": apart}});
    let pod = |n: usize| match Pod::new(format!("pod-{n}"), 1) {
        pod if n % 10 == 9 => pod.label("loner", "true").spec(apart.clone()),
        pod => pod,
    };
    cluster.create_all((0..300).map(pod)).await?;
    // A sample of an empty pool is found too quickly for nominating to pay.
    install(&cluster, json!({"scheduler": {"percentageOfNodesToScore": 100}})).await?;

    let mut nodes = Vec::new();
    for n in 0..300 {
        nodes.push(cluster.bound(&format!("pod-{n}")).await?);
    }
    let loners: HashSet<_> = nodes.iter().skip(9).step_by(10).collect();
    assert_eq!(loners.len(), 30);
    let ledger = cluster.ledger();
    assert!(ledger.pods().any(|pod| pod.admitted().is_some_and(|it| it.reason == "Placed")));
    ledger.audit()
}

#[tokio::test]
async fn a_policy_keeps_its_pods_on_its_nodes_and_leaves_other_pods_alone() -> Result<()> {
    let cluster = bare_pool(&["outside"]).await?;
    cluster.add_nodes([Node::new("inside", 1).label("pool", "small")]).await?;
    install(&cluster, json!({"defaultPolicy": false})).await?;
    let selector = json!({"matchLabels": {"pool": "small"}});
    cluster
        .apply_policy("small", &json!({"podSelector": selector, "nodeSelector": selector}))
        .await?;

    let member = |name| Pod::new(name, 1).label("pool", "small");
    assert_eq!(cluster.submit(&member("first")).await?.node.as_deref(), Some("inside"));
    cluster.create(&member("second")).await?;
    held(&cluster, "second", &["NoRoom"]).await?;

    let unmatched = cluster.submit(&Pod::new("unmatched", 1)).await?;
    assert_eq!(unmatched.node.as_deref(), Some("outside"));
    assert_eq!(unmatched.admitted(), None);
    Ok(())
}

#[tokio::test]
async fn observe_mode_holds_nothing() -> Result<()> {
    let cluster = pool(&["a", "b"]).await?;
    let mut policy = sampling_policy("1h");
    policy["mode"] = json!("Observe");
    cluster.apply_policy("sampling", &policy).await?;
    assert!(cluster.submit(&sampled("watched")).await?.node.is_some());
    let metrics = cluster.leader().await?.metrics().await?;
    assert!(metrics.sum("stowage_verdicts_total", &[r#"verdict="would_hold""#])? >= 1.0);
    Ok(())
}

#[tokio::test]
async fn at_startup_terminating_pods_take_room_and_ended_ones_do_not() -> Result<()> {
    let cluster = bare_pool(&["terminating", "succeeded", "failed"]).await?;
    let finalizer = json!({"metadata": {"finalizers": ["harness.stowage.dev/linger"]}});
    cluster.create(&Pod::new("terminating", 8).on("terminating").with(&finalizer)).await?;
    cluster.delete("terminating").await?;
    for (name, phase) in [("succeeded", "Succeeded"), ("failed", "Failed")] {
        cluster.create(&Pod::new(name, 8).on(name)).await?;
        cluster
            .wait_for(name, "run", SOON, |pod| (pod.status.phase == "Running").then_some(()))
            .await?;
        cluster
            .api
            .patch(&format!("{PODS}/{name}/status"), &json!({"status": {"phase": phase}}))
            .await?;
    }
    install(&cluster, json!({})).await?;

    for name in ["first", "second"] {
        cluster.create(&Pod::new(name, 8)).await?;
        assert_ne!(cluster.bound(name).await?, "terminating");
    }
    free_gpus(&cluster, 0).await?;
    cluster
        .api
        .patch(&format!("{PODS}/terminating"), &json!({"metadata": {"finalizers": null}}))
        .await?;
    free_gpus(&cluster, 8).await
}

#[tokio::test]
async fn a_pod_is_placed_when_only_a_sample_of_the_nodes_is_offered() -> Result<()> {
    let cluster = bare_pool(&[]).await?;
    // kube-scheduler never offers fewer than 100.
    cluster.add_nodes((0..400).map(|index| Node::new(format!("node-{index}"), 8))).await?;
    install(&cluster, json!({"scheduler": {"percentageOfNodesToScore": 5}})).await?;
    for index in 0..20 {
        let pod = cluster.submit(&Pod::new(format!("pod-{index}"), 1)).await?;
        assert!(pod.node.is_some(), "{pod:#?}");
    }
    cluster.ledger().audit()
}

#[tokio::test]
async fn a_new_policy_takes_over_the_pods_that_already_run() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    cluster.submit(&Pod::new("plain", 1)).await?;
    cluster.submit(&Pod::new("research", 1).label("team", "research")).await?;
    let selector = json!({"matchLabels": {"team": "research"}});
    cluster.apply_policy("research", &json!({"podSelector": selector})).await?;
    for policy in ["research", "default"] {
        cluster.policy_status(policy, |status| status["running"] == 1).await?;
    }
    Ok(())
}

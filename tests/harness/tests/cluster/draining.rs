//! Keeping room for a valuable pod, and knowing when not to.

use anyhow::Result;
use harness::baseline::start_tuned_scheduler;
use harness::cluster::{Cluster, NODES};
use harness::objects::{Node, Pod};
use harness::resources::GPU;
use harness::wait::SOON;
use serde_json::json;

use crate::support::{bare_pool, free_gpus, held, large_pod_starts, pool};

#[tokio::test]
async fn a_large_pod_starts_under_stowage_and_starves_under_kube_scheduler() -> Result<()> {
    let cluster = bare_pool(&["a", "b"]).await?;
    let tuned = start_tuned_scheduler(&cluster, &json!({})).await?;
    assert!(!large_pod_starts(&cluster, |pod| pod).await?);
    drop((tuned, cluster));

    let cluster = pool(&["a", "b"]).await?;
    assert!(large_pod_starts(&cluster, |pod| pod).await?);
    cluster.ledger().audit()
}

/// Leaves `node` being drained for the pod `large-<node>`, which can run only in its zone.
async fn drain(cluster: &Cluster, node: &str) -> Result<String> {
    cluster.add_nodes([Node::new(node, 8).label("zone", node)]).await?;
    // Only Stowage's own pods are expected to end, and one end alone would be worth no drain.
    let resident = |nth| Pod::new(format!("{nth}-on-{node}"), 1).on(node).scheduler("stowage");
    cluster.create_all(["first", "second"].map(resident)).await?;
    let large = Pod::new(format!("large-{node}"), 8)
        .priority(1000)
        .spec(json!({"nodeSelector": {"zone": node}}));
    cluster.create(&large).await?;
    held(cluster, &large.name, &["Draining"]).await?;
    Ok(large.name)
}

#[tokio::test]
async fn a_pod_gets_a_new_verdict_when_its_node_is_lost() -> Result<()> {
    let cluster = pool(&[]).await?;
    for (node, change) in [
        ("deleted", None),
        ("cordoned", Some(("", json!({"spec": {"unschedulable": true}})))),
        (
            "tainted",
            Some(("", json!({"spec": {"taints": [{"key": "broken", "effect": "NoSchedule"}]}}))),
        ),
        ("shrunk", Some(("/status", json!({"status": {"allocatable": {GPU: "4"}}})))),
    ] {
        let large = drain(&cluster, node).await?;
        match change {
            Some((part, patch)) => {
                cluster.api.patch(&format!("{NODES}/{node}{part}"), &patch).await?
            }
            None => cluster.api.delete(&format!("{NODES}/{node}")).await?,
        }
        held(&cluster, &large, &["NoRoom"]).await?;
        let spare = format!("spare-for-{node}");
        cluster.add_nodes([Node::new(&spare, 8).label("zone", node)]).await?;
        assert_eq!(cluster.bound(&large).await?, spare);
    }
    Ok(())
}

#[tokio::test]
async fn another_scheduler_may_take_reserved_room_and_overdraw_a_node() -> Result<()> {
    let cluster = pool(&[]).await?;
    let large = drain(&cluster, "a").await?;
    cluster.create(&Pod::new("small", 1)).await?;
    held(&cluster, "small", &["NodeReserved"]).await?;
    cluster.delete("small").await?;

    cluster.create(&Pod::new("intruder", 4).on("a")).await?;
    free_gpus(&cluster, 2).await?;
    cluster.create(&Pod::new("overdraft", 5).on("a")).await?;
    free_gpus(&cluster, 0).await?;
    cluster.delete("intruder").await?;
    free_gpus(&cluster, 1).await?;

    for pod in ["overdraft", "first-on-a", "second-on-a"] {
        cluster.delete(pod).await?;
    }
    assert_eq!(cluster.bound(&large).await?, "a");
    Ok(())
}

#[tokio::test]
async fn no_room_is_kept_for_hundreds_of_pods_that_kube_scheduler_will_not_place() -> Result<()> {
    let cluster = pool(&["a", "b"]).await?;
    let obstacles = [
        json!({"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": "missing"}}]}),
        json!({"schedulingGates": [{"name": "harness.stowage.dev/never"}]}),
        json!({"affinity": {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [
            {"topologyKey": "kubernetes.io/hostname", "labelSelector": {"matchLabels": {"app": "agent"}}},
        ]}}}),
    ];
    cluster
        .create_all(
            ["a", "b"]
                .map(|node| Pod::bare(format!("agent-{node}")).label("app", "agent").on(node)),
        )
        .await?;
    let stuck = |index: usize| {
        Pod::new(format!("stuck-{index}"), 8).priority(1000).spec(obstacles[index % 3].clone())
    };
    cluster.create_all((0..300).map(stuck)).await?;

    let cheap: Vec<_> = (0..16).map(|index| Pod::new(format!("cheap-{index}"), 1)).collect();
    cluster.create_all(cheap.clone()).await?;
    for pod in &cheap {
        cluster.wait_for(&pod.name, "be bound", 2 * SOON, |pod| pod.bound_at).await?;
    }
    Ok(())
}

#[tokio::test]
async fn a_group_label_opens_a_reserved_node_only_to_the_job_that_it_waits_for() -> Result<()> {
    const JOB: &str = "jobset.sigs.k8s.io/jobset-name";
    let cluster = pool(&[]).await?;
    cluster.add_nodes([Node::new("cpu-only", 0)]).await?;
    let large = drain(&cluster, "a").await?;
    let member = |name, gpus, job| Pod::new(name, gpus).label(JOB, job);
    cluster.create(&member("far-0", 0, "far").on("cpu-only").scheduler("stowage")).await?;
    cluster.create(&member("near-0", 1, "near").on("a").scheduler("stowage")).await?;

    cluster.create(&member("far-1", 1, "far")).await?;
    held(&cluster, "far-1", &["NodeReserved"]).await?;
    cluster.create(&member("near-1", 1, "near")).await?;
    assert_eq!(cluster.bound("near-1").await?, "a");
    held(&cluster, &large, &["Draining"]).await?;
    assert!(cluster.ledger().pod("far-1")?.is_pending());
    Ok(())
}

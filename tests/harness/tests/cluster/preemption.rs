//! With `preemption: true`, kube-scheduler evicts once for a pod, and that pod gets the room.

use std::time::Duration;

use anyhow::Result;
use harness::cluster::Cluster;
use harness::objects::{HOSTNAME, Pod};
use harness::storage::Disk;
use serde_json::json;

use crate::support::{free_gpus, told, zonal_pool};

fn evicted_from(cluster: &Cluster) -> Vec<String> {
    cluster
        .ledger()
        .pods()
        .filter(|pod| pod.was_evicted())
        .filter_map(|pod| pod.node.clone())
        .collect()
}

#[tokio::test]
async fn victims_that_end_one_by_one_lead_to_no_second_eviction() -> Result<()> {
    let cluster = zonal_pool(json!({"preemption": true})).await?;
    let victim = |node: &str, nth: u64| {
        Pod::new(format!("{node}-{nth}"), 2)
            .on(node)
            .scheduler("stowage")
            .lingers_for(Duration::from_secs(1 + nth))
    };
    cluster.create_all((0..4).flat_map(|nth| [victim("a", nth), victim("b", nth)])).await?;
    free_gpus(&cluster, 0).await?;
    for nth in 0..4 {
        cluster.submit(&Pod::new(format!("cheap-{nth}"), 2)).await?;
    }
    cluster.create(&Pod::new("urgent", 8).priority(1000)).await?;
    assert_eq!(told(&cluster, "urgent", "evicting pods").await?, "Nominated");
    let node = cluster.bound("urgent").await?;
    assert_eq!(evicted_from(&cluster), [node.as_str(); 4]);
    Ok(())
}

#[tokio::test]
async fn a_pod_preempts_although_a_node_that_it_cannot_use_has_room() -> Result<()> {
    let cluster = zonal_pool(json!({"preemption": true})).await?;
    cluster.create_objects(Disk::new("data", "default").in_zone("b").objects()).await?;
    cluster.create(&Pod::bare("agent").label("app", "agent").priority(2000).on("a")).await?;
    let urgent = |name| Pod::new(name, 8).priority(1000);
    for pod in [urgent("zonal").claims("data"), urgent("averse").avoids("agent", HOSTNAME)] {
        cluster
            .create(&Pod::new(format!("before-{}", pod.name), 8).on("b").scheduler("stowage"))
            .await?;
        free_gpus(&cluster, 8).await?;
        cluster.create(&pod).await?;
        assert_eq!(cluster.bound(&pod.name).await?, "b");
        cluster.delete(&pod.name).await?;
    }
    assert_eq!(evicted_from(&cluster), ["b"; 2]);
    Ok(())
}

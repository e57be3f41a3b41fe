//! Between filter and the binding, a booking lasts as long as kube-scheduler's own.

use std::time::Duration;

use anyhow::{Result, ensure};
use harness::cluster::{Cluster, PODS};
use harness::ledger::PodRecord;
use harness::objects::Pod;
use harness::storage::Disk;
use harness::wait::{SOON, eventually};
use serde_json::json;
use tokio::time::sleep;

use crate::support::{fill, free_gpus, pool, told, zonal_pool};

#[tokio::test]
async fn a_pod_keeps_its_booking_while_its_volume_is_made() -> Result<()> {
    let cluster = zonal_pool(json!({})).await?;
    fill(&cluster, "b").await?;
    let disk = Disk::new("data", "default").waiting_for_its_pod("slow.harness.stowage.dev");
    cluster.create_objects(disk.without_volume()).await?;
    cluster.create(&Pod::new("patient", 8).claims("data")).await?;
    cluster.wait_for("patient", "reach PreBind", SOON, |pod| pod.status.nominated.clone()).await?;
    cluster.submit(&Pod::new("next", 8)).await?;

    sleep(Duration::from_secs(35)).await;
    free_gpus(&cluster, 0).await?;
    assert!(cluster.ledger().pod("next")?.booked_on.is_empty());
    assert_eq!(cluster.ledger().pod("patient")?.admitted(), None);
    cluster.create_objects([disk.volume()]).await?;
    assert_eq!(cluster.bound("patient").await?, "a");
    Ok(())
}

/// Has the API server refuse every binding of the pod `doomed` for which this is true.
async fn refuse_bindings(cluster: &Cluster, condition: &str) -> Result<()> {
    let object = |kind, spec| {
        let metadata = json!({"name": "doomed"});
        json!({"apiVersion": "admissionregistration.k8s.io/v1", "kind": kind, "metadata": metadata, "spec": spec})
    };
    let bindings = json!({"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": ["pods/binding"]});
    let policy = json!({
        "matchConstraints": {"resourceRules": [bindings]},
        "validations": [{"expression": format!("!(request.name == 'doomed' && {condition})")}],
    });
    let binding = json!({"policyName": "doomed", "validationActions": ["Deny"]});
    cluster
        .create_objects([
            object("ValidatingAdmissionPolicy", policy),
            object("ValidatingAdmissionPolicyBinding", binding),
        ])
        .await?;
    let trial = json!({"metadata": {"name": "doomed"}, "target": {"name": "a"}});
    eventually("the admission policy", SOON, || async {
        let refusal = cluster.api.post(&format!("{PODS}/doomed/binding"), &trial).await;
        ensure!(format!("{refusal:?}").contains("denied request"), "{refusal:?}");
        Ok(())
    })
    .await
}

#[tokio::test]
async fn a_binding_that_is_always_refused_gives_its_room_to_the_next_pod() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    refuse_bindings(&cluster, "true").await?;
    cluster.create(&Pod::new("doomed", 8).priority(1000)).await?;
    let has_failed = |pod: &PodRecord| pod.condition("PodScheduled").map(|it| it.reason.clone());
    assert_eq!(cluster.wait_for("doomed", "fail", SOON, has_failed).await?, "SchedulerError");
    cluster.create(&Pod::new("next", 8)).await?;
    assert_eq!(cluster.bound("next").await?, "a");
    told(&cluster, "doomed", "").await.map(drop)
}

#[tokio::test]
async fn a_binding_that_is_refused_on_one_node_moves_to_another() -> Result<()> {
    let cluster = pool(&["a", "b"]).await?;
    refuse_bindings(&cluster, "object.target.name == 'a'").await?;
    cluster.create(&Pod::new("resident", 7).on("a").scheduler("stowage")).await?;
    free_gpus(&cluster, 9).await?;
    cluster.create(&Pod::new("doomed", 1)).await?;
    assert_eq!(cluster.bound("doomed").await?, "b");
    Ok(())
}

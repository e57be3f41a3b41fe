//! The chart's `adopt.namespaceSelector`, and what an uninstall leaves.

use anyhow::{Result, ensure};
use harness::cluster::{Cluster, NAMESPACE};
use harness::objects::Pod;
use harness::wait::{SOON, eventually};
use serde_json::json;

use crate::chart::render;
use crate::support::{GATES_SINCE, bare_pool, event, held, install, since};

const DEFAULT: &str = "default-scheduler";

async fn gets(cluster: &Cluster, namespace: &str, pod: &Pod, scheduler: &str) -> Result<()> {
    eventually("the admission policy", SOON, || async {
        let path = format!("/api/v1/namespaces/{namespace}/pods?dryRun=All");
        let made = cluster.api.post(&path, &pod.clone().in_namespace(namespace).manifest()).await?;
        ensure!(made["spec"]["schedulerName"] == scheduler, "in {namespace} it is made as {made}");
        Ok(())
    })
    .await
}

#[tokio::test]
async fn a_label_adopts_new_pods_but_no_daemon_and_an_uninstall_tells_those_that_are_left()
-> Result<()> {
    since!(GATES_SINCE);
    let cluster = bare_pool(&["a"]).await?;
    install(&cluster, json!({"adopt": {"namespaceSelector": {"matchLabels": {"adopt": "yes"}}}}))
        .await?;
    let plain = Pod::new("plain", 8).scheduler("");
    gets(&cluster, "default", &plain, DEFAULT).await?;
    cluster.run("kubectl", &["label", "namespaces", "--all", "adopt=yes"]).await?;
    gets(&cluster, "default", &plain, "stowage").await?;

    let owner = json!({"apiVersion": "apps/v1", "kind": "DaemonSet", "name": "agent", "uid": "1", "controller": true});
    let daemon = plain.clone().with(&json!({"metadata": {"ownerReferences": [owner]}}));
    for (namespace, pod) in [("default", &daemon), (NAMESPACE, &plain), ("kube-system", &plain)] {
        gets(&cluster, namespace, pod, DEFAULT).await?;
    }
    gets(&cluster, "default", &plain.clone().scheduler("volcano"), "volcano").await?;

    cluster.create(&plain).await?;
    cluster.bound("plain").await?;
    cluster.create(&Pod::new("left", 8).scheduler("")).await?;
    held(&cluster, "left", &["NoRoom", "Draining"]).await?;
    cluster.run("kubectl", &["label", "namespace", "default", "adopt-"]).await?;
    gets(&cluster, "default", &Pod::new("later", 1).scheduler(""), DEFAULT).await?;

    cluster.run("helm", &["uninstall", "stowage", "-n", NAMESPACE]).await?;
    assert_eq!(event(&cluster, "SchedulerRemoved").await?["involvedObject"]["name"], "left");
    let said = cluster.run("stowage", &["ungate", "--uninstalled"]).await?;
    assert!(said.contains("Left pending: 1 pod") && said.contains("default: 1 pod"), "{said}");
    Ok(())
}

#[tokio::test]
async fn an_empty_selector_adopts_nothing_and_an_old_cluster_is_refused() -> Result<()> {
    assert!(
        !render(&[r#"--set-json=adopt.namespaceSelector={"matchLabels":{}}"#])
            .await?
            .contains("stowage-adopt")
    );
    let error = render(&["--set=adopt.namespaceSelector.matchLabels.a=b"]).await.unwrap_err();
    assert!(error.to_string().contains("needs Kubernetes 1.36"), "{error}");
    Ok(())
}

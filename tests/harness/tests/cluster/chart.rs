//! The chart and the manifests: what they render, grant and keep.

use std::fs;

use anyhow::Result;
use harness::cluster::{NAMESPACE, POLICIES};
use harness::generate::Generated;
use harness::objects::Pod;
use harness::tools;
use harness::wait::{SOON, eventually};
use serde_json::json;

use crate::support::{bare_pool, pool};

async fn render(args: &[&str]) -> Result<String> {
    tools::run("helm", &[&["template", "stowage", "charts/stowage"], args].concat()).await
}

#[tokio::test]
async fn generated_files_are_fresh() -> Result<()> {
    for file in Generated::ALL {
        let committed = fs::read_to_string(tools::repository(file.path()))?;
        assert!(
            committed == file.contents().await?,
            "{} is stale: run `make generate`",
            file.path()
        );
    }
    Ok(())
}

#[tokio::test]
async fn the_scheduler_image_follows_the_cluster_version() -> Result<()> {
    for version in
        ["v1.34.6", "v1.34.6-eks-db838b0", "v1.34.6-gke.1200", "v1.34.6+k3s1", "v1.34.6+rke2r1"]
    {
        let rendered = render(&["--kube-version", version]).await?;
        assert!(rendered.contains("image: registry.k8s.io/kube-scheduler:v1.34.6\n"), "{version}");
    }
    assert!(
        render(&["--set", "scheduler.image.tag=v1.33.1"])
            .await?
            .contains("kube-scheduler:v1.33.1\n")
    );
    Ok(())
}

#[tokio::test]
async fn a_misspelt_or_impossible_value_is_refused_by_name() {
    for (value, name) in [
        ("premption=true", "premption"),
        ("failurePolicy=Ignore", "failurePolicy"),
        ("scheduler.percentageOfNodesToScore=101", "percentageOfNodesToScore"),
        ("schedulerName=default-scheduler", "schedulerName"),
    ] {
        let error = render(&["--set", value]).await.unwrap_err().to_string();
        let (_, complaint) = error.split_once("schema").expect("the schema refuses it");
        assert!(complaint.contains(name), "{error}");
    }
}

#[tokio::test]
async fn the_plain_manifests_schedule_a_pod_with_few_privileges() -> Result<()> {
    let cluster = bare_pool(&["a"]).await?;
    cluster.run("kubectl", &["apply", "-k", "manifests"]).await?;
    cluster.wait_for_rollout().await?;
    cluster.create(&Pod::new("first", 1)).await?;
    assert_eq!(cluster.bound("first").await?, "a");

    // The namespace enforces the restricted Pod Security Standard.
    let deployment = cluster
        .api
        .get(&format!("/apis/apps/v1/namespaces/{NAMESPACE}/deployments/stowage"))
        .await?;
    let replica =
        json!({"metadata": {"name": "replica"}, "spec": deployment["spec"]["template"]["spec"]});
    cluster.api.post(&format!("/api/v1/namespaces/{NAMESPACE}/pods?dryRun=All"), &replica).await?;

    for (verb, group, resource, expected) in [
        ("watch", "", "pods", true),
        ("patch", "", "pods", false),
        ("update", "", "pods", false),
        ("create", "", "pods", false),
        ("get", "", "secrets", false),
        ("list", "", "secrets", false),
        ("patch", "", "nodes", false),
        ("patch", "stowage.dev", "placementpolicies", false),
        ("delete", "stowage.dev", "placementpolicies", false),
    ] {
        let review = json!({"spec": {
            "user": format!("system:serviceaccount:{NAMESPACE}:stowage"),
            "resourceAttributes": {"namespace": NAMESPACE, "verb": verb, "group": group, "resource": resource},
        }});
        let review =
            cluster.api.post("/apis/authorization.k8s.io/v1/subjectaccessreviews", &review).await?;
        assert_eq!(review["status"]["allowed"], expected, "{verb} {resource}");
    }
    Ok(())
}

#[tokio::test]
async fn upgrade_rollback_and_uninstall_of_the_packaged_chart_lose_no_policy() -> Result<()> {
    let cluster = bare_pool(&["a"]).await?;
    let packages = cluster.control_plane.sandbox.path("packages");
    tools::run("helm", &["package", "charts/stowage", "--version", "0.0.1", "-d", &packages])
        .await?;
    cluster
        .install_chart(&format!("{packages}/stowage-0.0.1.tgz"), &json!({"replicas": 1}))
        .await?;
    cluster.wait_for_rollout().await?;
    cluster.policy_status("default", |_| true).await?;
    cluster.apply_policy("default", &json!({"maxHold": "7m"})).await?;
    cluster.apply_policy("mine", &json!({"precedence": 3})).await?;
    let specs = async || {
        let spec = async |name| {
            anyhow::Ok(cluster.api.get(&format!("{POLICIES}/{name}")).await?["spec"].take())
        };
        anyhow::Ok([spec("default").await?, spec("mine").await?])
    };
    let original = specs().await?;
    let still_schedules = async |pod| {
        cluster.wait_for_rollout().await?;
        cluster.create(&Pod::new(pod, 1)).await?;
        cluster.bound(pod).await
    };

    cluster.install(&json!({"replicas": 1, "preemption": true})).await?;
    still_schedules("upgraded").await?;
    assert_eq!(specs().await?, original);

    cluster.run("helm", &["rollback", "stowage", "1", "-n", NAMESPACE]).await?;
    still_schedules("rolled-back").await?;
    assert_eq!(specs().await?, original);

    cluster.run("helm", &["uninstall", "stowage", "-n", NAMESPACE]).await?;
    cluster.wait_for_shutdown().await?;
    assert_eq!(specs().await?, original);

    cluster.install(&json!({"replicas": 1})).await?;
    still_schedules("reinstalled").await?;
    assert_eq!(specs().await?, original);
    Ok(())
}

#[tokio::test]
async fn the_api_server_refuses_a_bad_policy() -> Result<()> {
    let cluster = pool(&[]).await?;
    for (spec, cause) in [
        (json!({"algorithm": "VGAP", "sampling": {"q1": 0.9, "q2": 0.5}}), "q1"),
        (json!({"algorithm": "VGAP", "sampling": {"q1": 0.5, "q2": 1.5}}), "q2"),
        (json!({"algorithm": "VGAP", "sampling": {"q1": 0.5}}), "q2"),
        (json!({"sampling": {"q1": 0.5, "q2": 0.6}}), "VGAP"),
        (json!({"algorithm": "BestFit"}), "algorithm"),
        (json!({"reservation": {"maxShare": 2}}), "maxShare"),
    ] {
        let error = format!("{:#}", cluster.apply_policy("bad", &spec).await.unwrap_err());
        assert!(error.contains("is invalid") && error.contains(cause), "{spec}: {error}");
    }

    let table =
        eventually("the table", SOON, || cluster.run("kubectl", &["get", "placementpolicies"]))
            .await?;
    assert!(table.contains("ALGORITHM") && table.contains("Adaptive"), "{table}");
    Ok(())
}

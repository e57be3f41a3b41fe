//! The chart and the manifests: what they render, grant and keep.

use std::fs;

use anyhow::Result;
use harness::client::Client;
use harness::cluster::{NAMESPACE, Options, PODS, POLICIES};
use harness::generate::Generated;
use harness::metrics::Metrics;
use harness::objects::Pod;
use harness::tools;
use harness::wait::{SOON, eventually};
use serde_json::json;

use crate::support::{bare_pool, install, pool, start};

pub async fn render(args: &[&str]) -> Result<String> {
    tools::run("helm", &[&["template", "stowage", "charts/stowage"], args].concat()).await
}

#[tokio::test]
async fn generated_files_are_fresh() -> Result<()> {
    for file in Generated::all() {
        let committed = fs::read_to_string(tools::repository(&file.path()))?;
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

#[tokio::test]
async fn kubectl_refuses_a_misspelt_field_that_the_api_server_would_drop() -> Result<()> {
    let cluster = pool(&[]).await?;
    let spec = json!({"maxHolt": "5m", "reservation": {"maxShar": 0}});
    let policy = json!({"apiVersion": "stowage.dev/v1alpha1", "kind": "PlacementPolicy", "metadata": {"name": "typo"}, "spec": spec});
    let file = cluster.control_plane.sandbox.write("typo.json", policy.to_string())?;
    let apply = async |flag| cluster.run("kubectl", &["apply", flag, "-f", &file]).await;
    for (flag, field) in
        [("--server-side=false", "spec.reservation.maxShar"), ("--server-side", "maxHolt")]
    {
        let error = apply(flag).await.unwrap_err().to_string();
        assert!(error.contains(field), "{error}");
    }
    let stored = cluster.api.post(POLICIES, &policy).await?;
    assert_eq!(stored["spec"], json!({"reservation": {}}));
    Ok(())
}

#[tokio::test]
async fn the_lease_has_its_own_flow_and_kube_scheduler_takes_extra_flags() -> Result<()> {
    let cluster = bare_pool(&["a"]).await?;
    install(&cluster, json!({"scheduler": {"extraArgs": ["--v=3"]}})).await?;
    cluster.submit(&Pod::new("first", 1)).await?;
    let log = cluster.log_of(&*cluster.leader().await?, "kube-scheduler")?;
    assert!(log.contains("Add event for unscheduled pod"), "{log}");

    let flow = [r#"flow_schema="stowage-lease""#, r#"priority_level="leader-election""#];
    eventually("a renewal at the level for leader election", SOON, || async {
        let metrics = Metrics(cluster.api.text("/metrics").await?);
        metrics.sum("apiserver_flowcontrol_dispatched_requests_total", &flow).map(drop)
    })
    .await
}

#[tokio::test]
async fn critical_pods_are_admitted_where_they_need_a_quota() -> Result<()> {
    let mut options = Options::with_controllers();
    options.control_plane.guards_critical_pods = true;
    let cluster = start(&[], options).await?;
    let values = json!({"replicas": 0, "priorityClassName": "system-cluster-critical"});
    cluster.install_chart("charts/stowage", &values).await?;
    let deployment = format!("/apis/apps/v1/namespaces/{NAMESPACE}/deployments/stowage");
    let spec = &cluster.api.get(&deployment).await?["spec"]["template"]["spec"];
    let replica = json!({"metadata": {"name": "replica"}, "spec": spec});
    let create = async |namespace| {
        cluster.api.post(&format!("/api/v1/namespaces/{namespace}/pods"), &replica).await
    };
    eventually("the quota", SOON, || create(NAMESPACE)).await?;
    assert!(format!("{:#}", create("default").await.unwrap_err()).contains("insufficient quota"));
    Ok(())
}

/// `docs/security.md` says so.
#[tokio::test]
async fn the_account_can_change_labels_through_status_but_no_spec() -> Result<()> {
    let cluster = pool(&["a"]).await?;
    cluster.submit(&Pod::new("target", 1)).await?;
    let patch =
        json!({"metadata": {"labels": {"app": "other"}}, "spec": {"activeDeadlineSeconds": 1}});
    let kubeconfig = format!("{}.kubeconfig", cluster.leader().await?.name);
    let account = Client::from_kubeconfig(&cluster.control_plane.sandbox.path(&kubeconfig)).await?;
    account.patch(&format!("{PODS}/target/status"), &patch).await?;
    let pod = cluster.api.get(&format!("{PODS}/target")).await?;
    assert_eq!(pod["metadata"]["labels"]["app"], "other");
    assert!(pod["spec"]["activeDeadlineSeconds"].is_null());
    Ok(())
}

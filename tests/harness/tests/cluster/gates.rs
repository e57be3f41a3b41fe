//! The chart's `holdBehindGates`: who gets a gate, what Stowage may do to a pod, and the ways out.

use anyhow::{Result, ensure};
use harness::client::{Client, status_code};
use harness::cluster::{Cluster, NAMESPACE, PODS};
use harness::kubelet::manifest::token_of;
use harness::objects::Pod;
use harness::wait::{SOON, eventually};
use serde_json::{Value, json};

use crate::chart::render;
use crate::support::{
    GATES_SINCE, all_wait, bare_pool, event, fill, gang, held, install, sampled, sampling_policy,
    since, started,
};

const GATE: &str = "stowage.dev/stowage";

/// One node, which is full.
async fn gated_pool() -> Result<Cluster> {
    let cluster = bare_pool(&["a"]).await?;
    fill(&cluster, "a").await?;
    install(&cluster, json!({"holdBehindGates": true})).await?;
    cluster.until_new_pods_get(&Pod::new("trial", 1), &json!([{"name": GATE}])).await?;
    Ok(cluster)
}

async fn has_gates(cluster: &Cluster, pod: &str, gates: &[&str]) -> Result<()> {
    let what = format!("have the gates {gates:?}");
    cluster.wait_for(pod, &what, SOON, |pod| (pod.gates == gates).then_some(())).await
}

fn under_quota(name: &str) -> Pod {
    Pod::new(name, 1).spec(json!({"schedulingGates": [{"name": "example.com/quota"}]}))
}

#[tokio::test]
async fn pods_and_gangs_wait_unseen_and_start_in_their_turn() -> Result<()> {
    since!(GATES_SINCE);
    let cluster = gated_pool().await?;
    cluster.create(&Pod::new("later", 8)).await?;
    cluster.create_all(gang("job", 2, 4).map(|pod| pod.priority(100))).await?;
    cluster.create_all([Pod::new("huge", 16), under_quota("suspended")]).await?;
    held(&cluster, "later", &["NoRoom", "Draining", "NodeReserved"]).await?;
    all_wait(&cluster, "job", 2, "GangNoRoom").await?;
    cluster.wait_for("huge", "be tried", SOON, |pod| pod.is_unschedulable().then_some(())).await?;
    has_gates(&cluster, "job-0", &[GATE]).await?;
    let explanation = cluster.run("stowage", &["explain", "later"]).await?;
    assert!(!explanation.contains("Gated"), "{explanation}");

    cluster.delete("on-a").await?;
    started(&cluster, "job", 2).await?;
    has_gates(&cluster, "suspended", &["example.com/quota", GATE]).await?;
    cluster.delete("job-0").await?;
    cluster.delete("job-1").await?;
    cluster.bound("later").await?;
    cluster.ledger().audit()
}

#[tokio::test]
async fn an_autoscaler_sees_the_pods_that_new_nodes_would_start_and_no_others() -> Result<()> {
    since!(GATES_SINCE);
    let cluster = gated_pool().await?;
    let limits = json!({"fairShare": {"limits": {"default": {"nvidia.com/gpu": 12}}}});
    cluster.apply_policy("default", &limits).await?;
    cluster.create(&Pod::new("first", 4)).await?;
    held(&cluster, "first", &["NoRoom", "Draining"]).await?;
    cluster
        .create_all([Pod::new("second", 4), Pod::new("third", 4), Pod::new("fourth", 4)])
        .await?;
    let is_seen = |pod: &harness::ledger::PodRecord| pod.is_unschedulable().then_some(());
    cluster.wait_for("first", "be tried", SOON, is_seen).await?;
    let last = cluster.api.get(&format!("{PODS}?fieldSelector=spec.nodeName%3D")).await?;
    let gated = last["items"].as_array().into_iter().flatten();
    assert!(gated.filter(|pod| pod["spec"]["schedulingGates"].is_array()).count() >= 1);

    cluster.add_nodes([harness::objects::Node::new("new", 8)]).await?;
    cluster.bound("first").await.map(drop)
}

#[tokio::test]
async fn a_pod_that_no_policy_enforces_any_longer_loses_its_gate() -> Result<()> {
    since!(GATES_SINCE);
    let cluster = gated_pool().await?;
    cluster.delete("on-a").await?;
    cluster.apply_policy("sampling", &sampling_policy("1h")).await?;
    cluster.create(&sampled("held")).await?;
    held(&cluster, "held", &["Sampled"]).await?;
    has_gates(&cluster, "held", &[GATE]).await?;

    cluster.apply_policy("sampling", &json!({"mode": "Observe", "precedence": 10})).await?;
    cluster.bound("held").await?;
    cluster.create(&Pod::new("observed", 1)).await?;
    cluster.bound("observed").await.map(drop)
}

#[tokio::test]
async fn stowage_may_remove_its_gate_and_do_nothing_else_to_a_pod() -> Result<()> {
    since!(GATES_SINCE);
    let cluster = gated_pool().await?;
    cluster.create(&under_quota("target").label("team", "red")).await?;
    let path = format!("/apis/apps/v1/namespaces/{NAMESPACE}/deployments/stowage");
    let token = token_of(&cluster.api.get(&path).await?, &cluster.api).await?;
    let control_plane = &cluster.control_plane;
    let kubeconfig = control_plane.write_kubeconfig("as-stowage", &control_plane.url(), &token)?;
    let stowage = Client::from_kubeconfig(&kubeconfig).await?;

    let removal = json!({"spec": {"schedulingGates": [{"name": "example.com/quota"}]}});
    let mut containers =
        cluster.api.get(&format!("{PODS}/target")).await?["spec"]["containers"].take();
    containers[0]["image"] = json!("localhost/other");
    for more in [
        json!({"spec": {"schedulingGates": null}}),
        json!({"spec": {"schedulingGates": [{"name": GATE}]}}),
        json!({"spec": {"containers": containers}}),
        json!({"spec": {"nodeSelector": {"zone": "a"}}}),
        json!({"spec": {"activeDeadlineSeconds": 1}}),
        json!({"metadata": {"labels": {"team": "blue"}}}),
        json!({"metadata": {"labels": null}}),
        json!({"metadata": {"annotations": {"note": "hello"}}}),
        json!({"metadata": {"finalizers": ["example.com/for-ever"]}}),
    ] {
        let mut patch = removal.clone();
        for (part, fields) in more.as_object().unwrap() {
            fields.as_object().unwrap().iter().for_each(|(key, it)| patch[part][key] = it.clone());
        }
        eventually(&format!("the refusal of {patch}"), SOON, || async {
            let outcome = stowage.patch(&format!("{PODS}/target?dryRun=All"), &patch).await;
            let is_forbidden = outcome.as_ref().is_err_and(|it| status_code(it) == Some(403));
            ensure!(
                is_forbidden && format!("{outcome:?}").contains("may only remove"),
                "{outcome:?}"
            );
            Ok(())
        })
        .await?;
    }
    stowage.patch(&format!("{PODS}/target"), &removal).await?;
    has_gates(&cluster, "target", &["example.com/quota"]).await
}

#[tokio::test]
async fn turning_gates_off_or_uninstalling_removes_them_and_the_right_to_patch() -> Result<()> {
    since!(GATES_SINCE);
    let cluster = gated_pool().await?;
    let gate_two_pods = async |waiting: &str, suspended: &str| {
        cluster.until_new_pods_get(&Pod::new("trial", 1), &json!([{"name": GATE}])).await?;
        cluster.create_all([Pod::new(waiting, 1), under_quota(suspended)]).await?;
        has_gates(&cluster, waiting, &[GATE]).await
    };
    let check_nothing_is_left = async |waiting: &str, suspended: &str| {
        has_gates(&cluster, waiting, &[]).await?;
        has_gates(&cluster, suspended, &["example.com/quota"]).await?;
        let kinds = "clusterroles,validatingadmissionpolicies,mutatingadmissionpolicies";
        let left = cluster.run("kubectl", &["get", kinds, "-o", "name"]).await?;
        ensure!(!left.contains("stowage-gates") && !left.contains("stowage-ungate"), "{left}");
        Ok(())
    };

    gate_two_pods("first", "second").await?;
    install(&cluster, json!({"holdBehindGates": false})).await?;
    check_nothing_is_left("first", "second").await?;

    install(&cluster, json!({"holdBehindGates": true})).await?;
    gate_two_pods("third", "fourth").await?;
    cluster.run("helm", &["uninstall", "stowage", "-n", NAMESPACE]).await?;
    check_nothing_is_left("third", "fourth").await
}

#[tokio::test]
async fn by_default_new_pods_are_gated_only_while_the_queue_is_long() -> Result<()> {
    since!(GATES_SINCE);
    let cluster = bare_pool(&["a"]).await?;
    fill(&cluster, "a").await?;
    install(&cluster, json!({})).await?;
    let trial = Pod::new("trial", 1);
    cluster.create_all((0..4).map(|nth| Pod::new(format!("few-{nth}"), 1))).await?;
    cluster.until_quiet().await?;
    cluster.until_new_pods_get(&trial, &Value::Null).await?;
    cluster.create_all((0..20).map(|nth| Pod::new(format!("many-{nth}"), 1))).await?;
    cluster.until_new_pods_get(&trial, &json!([{"name": GATE}])).await?;
    cluster.add_nodes(["b", "c", "d"].map(|name| harness::objects::Node::new(name, 8))).await?;
    started(&cluster, "many", 20).await?;
    cluster.until_new_pods_get(&trial, &Value::Null).await
}

#[tokio::test]
async fn no_gate_outlasts_a_rollback_or_an_uninstall_without_hooks() -> Result<()> {
    since!(GATES_SINCE);
    let cluster = bare_pool(&["a"]).await?;
    fill(&cluster, "a").await?;
    install(&cluster, json!({"holdBehindGates": false})).await?;
    let gate = async |pod: Pod| {
        install(&cluster, json!({"holdBehindGates": true})).await?;
        cluster.until_new_pods_get(&Pod::new("trial", 1), &json!([{"name": GATE}])).await?;
        cluster.create(&pod).await?;
        held(&cluster, &pod.name, &["NoRoom", "Draining", "Sampled"]).await
    };
    gate(Pod::new("first", 8)).await?;
    cluster.run("helm", &["rollback", "stowage", "1", "--no-hooks", "-n", NAMESPACE]).await?;
    cluster.delete("on-a").await?;
    cluster.bound("first").await?;

    cluster.apply_policy("sampling", &sampling_policy("1h")).await?;
    gate(sampled("second")).await?;
    has_gates(&cluster, "second", &[GATE]).await?;
    cluster.run("helm", &["uninstall", "stowage", "--no-hooks", "-n", NAMESPACE]).await?;
    has_gates(&cluster, "second", &[]).await
}

#[tokio::test]
async fn a_chart_that_is_only_rendered_sets_no_gates_unless_it_is_told_to() -> Result<()> {
    let policies = "--api-versions=admissionregistration.k8s.io/v1/MutatingAdmissionPolicy";
    assert!(!render(&[policies]).await?.contains("stowage-gates"));
    assert!(render(&[policies, "--set=holdBehindGates=true"]).await?.contains("stowage-gates"));
    Ok(())
}

#[tokio::test]
async fn a_gate_that_stowage_may_not_remove_is_reported_and_goes_by_hand() -> Result<()> {
    let cluster = bare_pool(&["a"]).await?;
    install(&cluster, json!({"holdBehindGates": false})).await?;
    let left =
        |nth| Pod::new(format!("left-{nth}"), 0).spec(json!({"schedulingGates": [{"name": GATE}]}));
    cluster.create_all((0..60).map(left)).await?;
    let message = event(&cluster, "GateNotRemoved").await?["message"].to_string();
    assert!(message.contains("stowage ungate"), "{message}");
    assert_eq!(
        cluster.run("stowage", &["ungate"]).await?,
        format!("Removed the gate {GATE} from 60 pods.\n")
    );
    started(&cluster, "left", 60).await.map(drop)
}

#[tokio::test]
async fn with_preemption_only_pods_that_never_preempt_are_gated() -> Result<()> {
    since!(GATES_SINCE);
    let cluster = bare_pool(&[]).await?;
    let values = json!({"holdBehindGates": true, "preemption": true, "replicas": 0});
    cluster.install_chart("charts/stowage", &values).await?;
    let class = json!({"metadata": {"name": "polite"}, "value": 5, "preemptionPolicy": "Never"});
    cluster.api.post("/apis/scheduling.k8s.io/v1/priorityclasses", &class).await?;
    let polite = Pod::new("trial", 1).spec(json!({"priorityClassName": "polite"}));
    cluster.until_new_pods_get(&polite, &json!([{"name": GATE}])).await?;
    for pod in [
        Pod::new("trial", 1),
        polite.clone().scheduler("other"),
        polite.spec(json!({"nodeName": "a"})),
    ] {
        cluster.until_new_pods_get(&pod, &Value::Null).await?;
    }
    Ok(())
}

#[tokio::test]
async fn the_chart_refuses_gates_that_could_strand_a_pod() {
    let policies = "--api-versions=admissionregistration.k8s.io/v1/MutatingAdmissionPolicy";
    for (args, cause) in [
        ([policies, "--set=failurePolicy=Bypass"], "needs failurePolicy: Wait"),
        (["--kube-version=1.34.3", "--set=failurePolicy=Wait"], "needs Kubernetes 1.36"),
    ] {
        let error = render(&["--set=holdBehindGates=true", args[0], args[1]]).await.unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

//! What many tests set up or wait for.

use std::io::{Write, stderr};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use harness::cluster::{Cluster, Options, PODS};
use harness::ledger::PodRecord;
use harness::objects::{Node, Pod, ZONE};
use harness::resources::GPU;
use harness::wait::{SOON, eventually};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

/// The minor version from which a cluster can set scheduling gates itself.
pub const GATES_SINCE: u32 = 36;

pub const JOBS: &str = "/apis/batch/v1/namespaces/default/jobs";

/// Ends a test of what Kubernetes has only from this minor version on.
macro_rules! since {
    ($minor:expr) => {
        if !harness::tools::kubernetes_is_at_least($minor) {
            crate::support::skip(&format!("it needs Kubernetes 1.{}", $minor));
            return Ok(());
        }
    };
}
pub(crate) use since;

/// Says that the running test is skipped. It writes past the test runner's capture, which would hide that.
pub fn skip(cause: &str) {
    let _ = writeln!(stderr(), "skipped {}: {cause}", test_name());
}

pub fn is_installed(program: &str) -> bool {
    let found = Command::new(program)
        .arg("--version")
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .status()
        .is_ok();
    if !found {
        skip(&format!("{program} is not installed"));
    }
    found
}

/// The test runner names each thread after its test.
pub fn test_name() -> String {
    std::thread::current().name().unwrap_or("test").to_owned()
}

/// A cluster with these nodes of eight GPUs, and no scheduler yet.
pub async fn bare_pool(nodes: &[&str]) -> Result<Cluster> {
    start(nodes, Options::default()).await
}

/// The same with one replica of the chart.
pub async fn pool(nodes: &[&str]) -> Result<Cluster> {
    let cluster = bare_pool(nodes).await?;
    install(&cluster, json!({})).await?;
    Ok(cluster)
}

/// The same with kube-controller-manager.
pub async fn pool_with_jobs(nodes: &[&str]) -> Result<Cluster> {
    let cluster = start(nodes, Options::with_controllers()).await?;
    install(&cluster, json!({})).await?;
    Ok(cluster)
}

/// The same as [`pool`], with Stowage's connection to the API server in the test's hands.
pub async fn proxied_pool(nodes: &[&str], values: Value) -> Result<Cluster> {
    let cluster = start(nodes, Options { proxied: true, ..Options::default() }).await?;
    install(&cluster, values).await?;
    Ok(cluster)
}

/// Two nodes, each in a zone of its own name, with kube-controller-manager and the chart.
pub async fn zonal_pool(values: Value) -> Result<Cluster> {
    let cluster = start(&[], Options::with_controllers()).await?;
    cluster.add_nodes(["a", "b"].map(|name| Node::new(name, 8).label(ZONE, name))).await?;
    install(&cluster, values).await?;
    Ok(cluster)
}

pub async fn start(nodes: &[&str], options: Options) -> Result<Cluster> {
    let cluster = Cluster::start(&test_name(), options).await?;
    cluster.add_nodes(nodes.iter().map(|&name| Node::new(name, 8))).await?;
    Ok(cluster)
}

/// Installs one replica, unless `values` asks for more, and waits for the default policy.
pub async fn install(cluster: &Cluster, mut values: Value) -> Result<()> {
    if values["replicas"].is_null() {
        values["replicas"] = json!(1);
    }
    cluster.install(&values).await?;
    if values["defaultPolicy"] != false {
        cluster.policy_status("default", |_| true).await?;
    }
    Ok(())
}

/// A policy that holds every [`sampled`] pod for `max_hold`, although it fits.
pub fn sampling_policy(max_hold: &str) -> Value {
    json!({
        "algorithm": "VMKP",
        "expectedArrivals": 1000,
        "maxHold": max_hold,
        "precedence": 10,
        "podSelector": {"matchLabels": {"sampled": "true"}},
    })
}

pub fn sampled(name: &str) -> Pod {
    Pod::new(name, 1).label("sampled", "true")
}

/// Waits until the pod is held for one of these reasons.
pub async fn held(cluster: &Cluster, pod: &str, reasons: &[&str]) -> Result<PodRecord> {
    let wanted =
        |pod: &PodRecord| reasons.contains(&pod.hold()?.reason.as_str()).then(|| pod.clone());
    cluster.wait_for(pod, &format!("be held as {reasons:?}"), SOON, wanted).await
}

/// Waits until kube-scheduler has been told of the pod's hold as well.
pub async fn parked(cluster: &Cluster, pod: &str) -> Result<()> {
    let wanted = |pod: &PodRecord| pod.hold().filter(|_| pod.is_unschedulable()).map(drop);
    cluster.wait_for(pod, "be parked", SOON, wanted).await
}

/// Waits until Stowage's message on the pod has these words, and returns its reason.
pub async fn told(cluster: &Cluster, pod: &str, words: &str) -> Result<String> {
    let wanted = |pod: &PodRecord| {
        pod.admitted().filter(|it| it.message.contains(words)).map(|it| it.reason.clone())
    };
    cluster.wait_for(pod, &format!("be told {words:?}"), SOON, wanted).await
}

/// Fills a node with one pod of another scheduler, which is named `on-<node>`.
pub async fn fill(cluster: &Cluster, node: &str) -> Result<()> {
    cluster.create(&Pod::new(format!("on-{node}"), 8).on(node)).await
}

/// Waits until the default policy counts so many free GPUs.
pub async fn free_gpus(cluster: &Cluster, expected: u32) -> Result<()> {
    free_units(cluster, GPU, expected).await
}

pub async fn free_units(cluster: &Cluster, resource: &str, expected: u32) -> Result<()> {
    let labels = [r#"policy="default""#, &format!("resource={resource:?}"), r#"state="free""#];
    eventually(&format!("{expected} of {resource} to be free"), SOON, || async {
        let free = cluster.leader().await?.metrics().await?.sum("stowage_room", &labels)?;
        ensure!(free == f64::from(expected), "{free} are free");
        Ok(())
    })
    .await
}

pub async fn events(cluster: &Cluster) -> Result<Vec<Value>> {
    let mut list = cluster.api.get("/api/v1/namespaces/default/events").await?;
    Ok(serde_json::from_value(list["items"].take())?)
}

pub fn condition<'a>(status: &'a Value, kind: &str) -> &'a Value {
    let mut conditions = status["conditions"].as_array().into_iter().flatten();
    conditions.find(|condition| condition["type"] == kind).unwrap_or(&Value::Null)
}

/// What kube-scheduler would send for a pod that the API server does not have.
pub fn filter_request(pod: &Pod, nodes: &[&str]) -> Value {
    let pod = pod.clone().with(&json!({"metadata": {"uid": format!("uid-{}", pod.name)}}));
    json!({"Pod": pod.manifest(), "Nodes": null, "NodeNames": nodes})
}

/// Has the API server refuse every binding of the pod `doomed` for which this is true.
pub async fn refuse_bindings(cluster: &Cluster, condition: &str) -> Result<()> {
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

/// The members of a gang, named `<name>-0` and so on.
pub fn gang(name: &str, size: usize, gpus: u64) -> impl Iterator<Item = Pod> {
    (0..size).map(move |nth| Pod::new(format!("{name}-{nth}"), gpus).in_gang(name, size))
}

/// The pods whose names begin with `<job>-`.
pub fn members(cluster: &Cluster, job: &str) -> Vec<PodRecord> {
    cluster
        .ledger()
        .pods()
        .filter(|pod| pod.name.starts_with(&format!("{job}-")))
        .cloned()
        .collect()
}

/// Waits until just so many of a job's pods are as wanted, and returns those.
pub async fn until_members(
    cluster: &Cluster,
    job: &str,
    count: usize,
    wanted: impl Fn(&PodRecord) -> bool,
) -> Result<Vec<PodRecord>> {
    eventually(&format!("{count} members of {job}"), 2 * SOON, || async {
        let all = members(cluster, job);
        let found: Vec<PodRecord> = all.iter().filter(|pod| wanted(pod)).cloned().collect();
        ensure!(found.len() == count, "they are {all:#?}");
        Ok(found)
    })
    .await
}

pub async fn started(cluster: &Cluster, job: &str, count: usize) -> Result<Vec<PodRecord>> {
    until_members(cluster, job, count, |pod| pod.node.is_some()).await
}

/// Waits until so many of a job's pods wait for this reason, and checks that none has started.
pub async fn all_wait(cluster: &Cluster, job: &str, count: usize, reason: &str) -> Result<String> {
    let has_reason = |pod: &PodRecord| pod.hold().is_some_and(|hold| hold.reason == reason);
    let waiting = until_members(cluster, job, count, has_reason).await?;
    ensure!(
        members(cluster, job).iter().all(|pod| pod.node.is_none()),
        "a part of {job} has started"
    );
    Ok(waiting[0].hold().map(|hold| hold.message.clone()).unwrap_or_default())
}

/// Waits for an event with this reason, and returns it.
pub async fn event(cluster: &Cluster, reason: &str) -> Result<Value> {
    eventually(&format!("an event {reason}"), 2 * SOON, || async {
        events(cluster)
            .await?
            .into_iter()
            .find(|event| event["reason"] == reason)
            .context("there is none")
    })
    .await
}

/// Whether an 8-GPU pod starts before the pool has turned over six times with 1-GPU pods.
pub async fn large_pod_starts(cluster: &Cluster, dress: fn(Pod) -> Pod) -> Result<bool> {
    const GPUS: usize = 16;
    const BACKLOG: usize = 16;
    let mut created = 0;
    let start = Instant::now();
    loop {
        let started = cluster.ledger().bindings;
        assert!(start.elapsed() < 4 * SOON, "only {started} pods started");
        if cluster.ledger().pod("large").is_ok_and(|pod| pod.node.is_some()) {
            return Ok(true);
        } else if started >= 7 * GPUS {
            return Ok(false);
        }
        for index in created..started + BACKLOG {
            if index == GPUS + BACKLOG {
                cluster.create(&dress(Pod::new("large", 8).priority(1000))).await?;
            }
            // Uneven run times, so that a node never empties by chance.
            let time = Duration::from_millis(1500 + 270 * (index as u64 * 7 % 11));
            cluster.create(&dress(Pod::new(format!("small-{index}"), 1).runs_for(time))).await?;
        }
        created = started + BACKLOG;
        sleep(Duration::from_millis(50)).await;
    }
}

/// Ends a pod in this phase, once it runs.
pub async fn end(cluster: &Cluster, pod: &str, phase: &str) -> Result<()> {
    cluster.wait_for(pod, "run", SOON, |pod| (pod.status.phase == "Running").then_some(())).await?;
    let status = json!({"status": {"phase": phase}});
    cluster.api.patch(&format!("{PODS}/{pod}/status"), &status).await?;
    cluster.wait_for(pod, "end", SOON, |pod| (pod.status.phase == phase).then_some(())).await
}

/// Waits until just so many of a job's pods run, and returns those.
pub async fn running(cluster: &Cluster, job: &str, count: usize) -> Result<Vec<PodRecord>> {
    until_members(cluster, job, count, |pod| {
        pod.status.phase == "Running" && pod.occupies().is_some()
    })
    .await
}

pub async fn job_status(cluster: &Cluster, job: &str) -> Result<Value> {
    Ok(cluster.api.get(&format!("{JOBS}/{job}")).await?["status"].take())
}

/// Ends the leader's Stowage, and waits until it leads again, knowing only what the API server holds.
pub async fn restart(cluster: &Cluster) -> Result<()> {
    let leader = cluster.leader().await?;
    let restarts = leader.stowage.restarts();
    leader.stowage.crash();
    eventually("the restart", SOON, || async {
        ensure!(leader.stowage.restarts() > restarts, "there was none");
        Ok(())
    })
    .await?;
    cluster.wait_for_rollout().await
}

/// Defines a kind of another project, with no schema.
pub async fn install_kind(cluster: &Cluster, group: &str, version: &str, kind: &str) -> Result<()> {
    let plural = format!("{}s", kind.to_lowercase());
    let schema = json!({"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": true}});
    cluster
        .create_objects([json!({
            "apiVersion": "apiextensions.k8s.io/v1",
            "kind": "CustomResourceDefinition",
            "metadata": {"name": format!("{plural}.{group}")},
            "spec": {
                "group": group,
                "scope": "Namespaced",
                "names": {"plural": plural, "kind": kind},
                "versions": [{"name": version, "served": true, "storage": true, "schema": schema}],
            },
        })])
        .await?;
    let path = format!("/apis/{group}/{version}/{plural}");
    eventually(kind, SOON, || cluster.api.get(&path)).await.map(drop)
}

/// The names of the pods that have been evicted.
pub fn evicted(cluster: &Cluster) -> Vec<String> {
    cluster.ledger().pods().filter(|pod| pod.was_evicted()).map(|pod| pod.name.clone()).collect()
}

/// Fails if the Job has counted a failure or a success.
pub async fn check_nothing_was_counted(cluster: &Cluster, job: &str) -> Result<()> {
    let status = job_status(cluster, job).await?;
    let has_ended =
        status["conditions"].as_array().into_iter().flatten().any(|it| it["status"] == "True");
    ensure!(
        !has_ended && status["failed"].is_null() && status["succeeded"].is_null(),
        "{job}: {status:#}"
    );
    Ok(())
}

/// A user who may do these things to the pods of the namespace `default`, and nothing else. Returns
/// the path of its kubeconfig.
pub async fn tenant(cluster: &Cluster, verbs: &str) -> Result<String> {
    let create = async |what: &str| {
        cluster
            .run("kubectl", &["create"].into_iter().chain(what.split(' ')).collect::<Vec<_>>())
            .await
    };
    create("serviceaccount tenant").await?;
    create(&format!("role tenant --verb={verbs} --resource=pods")).await?;
    create("rolebinding tenant --role=tenant --serviceaccount=default:tenant").await?;
    let token = create("token tenant").await?;
    cluster.control_plane.write_kubeconfig("tenant", &cluster.control_plane.url(), token.trim())
}

/// Runs `stowage` with these arguments and this kubeconfig, until it prints all these words.
pub async fn prints(kubeconfig: &str, args: &str, words: &[&str]) -> Result<String> {
    eventually(&format!("`stowage {args}` to print {words:?}"), SOON, || async {
        let mut command = harness::tools::command("stowage")?;
        command.args(args.split(' ')).env("KUBECONFIG", kubeconfig);
        let printed = harness::tools::output(command).await.unwrap_or_else(|it| it.to_string());
        ensure!(words.iter().all(|word| printed.contains(word)), "it prints: {printed}");
        Ok(printed)
    })
    .await
}

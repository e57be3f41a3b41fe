//! Each example in `examples/jobs` is a gang. Kubernetes' own controllers are real. For the other
//! kinds the test makes the pods, with the labels that their controllers give them.

use std::fs;

use anyhow::{Context, Result};
use harness::cluster::{Cluster, Options, PODS};
use harness::objects::Pod;
use harness::resources::GPU;
use harness::tools;
use harness::tools::kubernetes_is_at_least;
use harness::wait::{SOON, eventually};
use serde_json::{Value, json};

use crate::support::{
    JOBS, all_wait, end, fill, free_gpus, install, install_kind, running, since, start, started,
};

/// The minor version that has the PodGroups of the example.
const POD_GROUPS_SINCE: u32 = 37;

/// Two nodes, of which one is full.
async fn pool() -> Result<Cluster> {
    let mut options = Options::with_controllers();
    options.control_plane.pod_groups = kubernetes_is_at_least(POD_GROUPS_SINCE);
    let cluster = start(&["a", "b"], options).await?;
    install(&cluster, json!({})).await?;
    cluster.apply_policy("default", &json!({"resources": ["cpu", GPU]})).await?;
    Ok(cluster)
}

/// Installs the example's kind if need be, while Stowage runs, and applies it with one node full.
async fn apply(cluster: &Cluster, example: &str) -> Result<Value> {
    let file = format!("examples/jobs/{example}.yaml");
    let objects: Vec<Value> =
        serde_saphyr::from_multiple(&fs::read_to_string(tools::repository(&file))?)?;
    let text = |field: &str| objects[0][field].as_str().context("an object has a type");
    if let Some((group, version)) = text("apiVersion")?.split_once('/')
        && !["batch", "scheduling.k8s.io"].contains(&group)
    {
        install_kind(cluster, group, version, text("kind")?).await?;
    }
    fill(cluster, "b").await?;
    free_gpus(cluster, 8).await?;
    eventually(&file, SOON, || async { cluster.run("kubectl", &["apply", "-f", &file]).await })
        .await?;
    Ok(objects[0].clone())
}

/// Checks that so many pods wait for the full node, and start once it is free.
async fn check_starts_whole(cluster: &Cluster, example: &str, pods: usize) -> Result<()> {
    all_wait(cluster, example, pods, "GangNoRoom").await?;
    cluster.delete("on-b").await?;
    started(cluster, example, pods).await.map(drop)
}

async fn clear(cluster: &Cluster) -> Result<()> {
    cluster.api.delete(JOBS).await?;
    cluster.api.delete(PODS).await?;
    free_gpus(cluster, 16).await
}

#[tokio::test]
async fn each_kind_whose_pods_are_made_at_once_starts_whole() -> Result<()> {
    let cluster = pool().await?;
    // Without its kind this label is what it has always been, the name of a job that starts singly.
    cluster.create(&Pod::new("early", 1).label("scheduling.x-k8s.io/pod-group", "early")).await?;
    cluster.bound("early").await?;
    let native = kubernetes_is_at_least(POD_GROUPS_SINCE).then_some("podgroup");
    for example in ["labels", "job", "kueue", "coscheduling", "volcano"].into_iter().chain(native) {
        clear(&cluster).await?;
        apply(&cluster, example).await?;
        check_starts_whole(&cluster, example, 2).await.context(example)?;
    }
    Ok(())
}

fn made(name: &str, template: &Value, labels: Value, annotations: Value) -> Value {
    let metadata =
        json!({"name": name, "namespace": "default", "labels": labels, "annotations": annotations});
    json!({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": template["spec"]})
}

/// The first stage starts only with room for all, and no job of its priority gets the rest of it.
async fn check_stages(
    cluster: &Cluster,
    example: &str,
    first: Vec<Value>,
    last: Value,
) -> Result<()> {
    let count = first.len();
    cluster.create_objects(first).await?;
    check_starts_whole(cluster, example, count).await?;
    assert_eq!(
        cluster.submit(&Pod::new(format!("rival-{example}"), 8).value(1000)).await?.node,
        None
    );
    cluster.create_objects([last]).await?;
    started(cluster, example, count + 1).await?;
    clear(cluster).await
}

#[tokio::test]
async fn each_kind_that_is_made_in_stages_starts_with_room_kept_for_the_rest() -> Result<()> {
    let cluster = pool().await?;

    let job_set = apply(&cluster, "jobset").await?;
    let [leader, worker] = [0, 1].map(|nth| {
        let job = &job_set["spec"]["replicatedJobs"][nth];
        let mut spec = job["template"]["spec"].clone();
        spec["template"]["metadata"] = json!({"labels": {
            "jobset.sigs.k8s.io/jobset-name": "jobset",
            "jobset.sigs.k8s.io/restart-attempt": "0",
            "jobset.sigs.k8s.io/replicatedjob-name": job["name"],
        }});
        let metadata = json!({"name": format!("jobset-{nth}"), "namespace": "default"});
        json!({"apiVersion": "batch/v1", "kind": "Job", "metadata": metadata, "spec": spec})
    });
    check_stages(&cluster, "jobset", vec![leader], worker).await?;

    let set = apply(&cluster, "leaderworkerset").await?;
    let [leader, worker] = ["0", "1"].map(|index| {
        let labels = json!({
            "leaderworkerset.sigs.k8s.io/name": "leaderworkerset",
            "leaderworkerset.sigs.k8s.io/group-key": "3f2a",
            "leaderworkerset.sigs.k8s.io/group-index": "0",
            "leaderworkerset.sigs.k8s.io/worker-index": index,
        });
        let template = &set["spec"]["leaderWorkerTemplate"]["workerTemplate"];
        made(
            &format!("leaderworkerset-{index}"),
            template,
            labels,
            json!({"leaderworkerset.sigs.k8s.io/size": "2"}),
        )
    });
    check_stages(&cluster, "leaderworkerset", vec![leader], worker).await?;

    let job = apply(&cluster, "mpijob").await?;
    install_kind(&cluster, "scheduling.x-k8s.io", "v1alpha1", "PodGroup").await?;
    let metadata = json!({"name": "mpijob", "namespace": "default"});
    let group = json!({"apiVersion": "scheduling.x-k8s.io/v1alpha1", "kind": "PodGroup", "metadata": metadata, "spec": {"minMember": 3}});
    cluster.create_objects([group]).await?;
    let [launcher, workers @ ..] =
        [("0", "Launcher"), ("1", "Worker"), ("2", "Worker")].map(|(name, role)| {
            let labels = json!({
                "training.kubeflow.org/operator-name": "mpi-operator",
                "training.kubeflow.org/job-name": "mpijob",
                "scheduling.x-k8s.io/pod-group": "mpijob",
            });
            made(
                &format!("mpijob-{name}"),
                &job["spec"]["mpiReplicaSpecs"][role]["template"],
                labels,
                json!({}),
            )
        });
    check_stages(&cluster, "mpijob", workers.into(), launcher).await
}

#[tokio::test]
async fn native_groups_take_turns_at_once_with_their_gate_on_and_a_basic_one_hides_no_gang()
-> Result<()> {
    since!(POD_GROUPS_SINCE);
    let cluster = pool().await?;
    install(
        &cluster,
        json!({"scheduler": {"extraArgs": ["--feature-gates=GenericWorkload=true"]}}),
    )
    .await?;
    let group = |name: &str, policy: Value| {
        let metadata = json!({"name": name, "namespace": "default"});
        json!({"apiVersion": "scheduling.k8s.io/v1beta1", "kind": "PodGroup", "metadata": metadata, "spec": {"schedulingPolicy": policy}})
    };
    let member =
        |name: &str| Pod::new(name, 8).spec(json!({"schedulingGroup": {"podGroupName": name}}));
    fill(&cluster, "b").await?;
    free_gpus(&cluster, 8).await?;
    cluster
        .create_objects([group("basic", json!({"basic": {}})), member("basic").gang_job(2)])
        .await?;
    check_starts_whole(&cluster, "basic", 2).await?;

    let mut ahead = "basic";
    for name in ["x", "y", "z"] {
        cluster
            .create_objects([group(name, json!({"gang": {"minCount": 2}})), member(name).job(2)])
            .await?;
        all_wait(&cluster, name, 2, "Draining").await?;
        for pod in running(&cluster, ahead, 2).await? {
            end(&cluster, &pod.name, "Succeeded").await?;
        }
        let members = started(&cluster, name, 2).await?;
        assert!(members.iter().all(|pod| !pod.reasons.contains_key("GangBlocked")), "{members:#?}");
        ahead = name;
    }
    Ok(())
}

#[tokio::test]
async fn on_a_pool_that_can_grow_a_leader_starts_so_that_an_autoscaler_sees_its_worker()
-> Result<()> {
    let cluster = crate::support::pool(&["a"]).await?;
    cluster
        .apply_policy("default", &json!({"maxHold": "0s", "reservation": {"maxShare": 0}}))
        .await?;
    let leader = Pod::new("leader", 8).leading(2);
    cluster.create(&leader).await?;
    cluster.bound("leader").await?;

    let mut worker = leader;
    worker.name = "worker".into();
    cluster.create(&worker).await?;
    cluster
        .wait_for("worker", "be unschedulable", SOON, |it| it.is_unschedulable().then_some(()))
        .await?;
    let shown = cluster.api.get(&format!("{}/worker", harness::cluster::PODS)).await?;
    assert!(shown["status"]["nominatedNodeName"].is_null(), "{shown:#}");
    cluster.add_nodes([harness::objects::Node::new("b", 8)]).await?;
    cluster.bound("worker").await.map(drop)
}

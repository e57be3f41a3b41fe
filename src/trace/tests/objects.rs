use std::time::Duration;

use serde_json::{Value, json};

use super::*;
use crate::{
    engine::{PodState, Time},
    trace::TracePod,
};

pub const MANIFESTS: &str = "\
# A node and its work.
apiVersion: v1
kind: Node
metadata: {name: a, annotations: {commit: 58e9999}}
status: {capacity: {cpu: 8, memory: 32Gi, nvidia.com/gpu: 4, pods: 110}}
---
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: web, namespace: shop}
spec:
  replicas: 2
  template:
    spec:
      priorityClassName: high
      containers:
        - resources: &small {requests: {cpu: 0.5}, limits: {cpu: 2, nvidia.com/gpu: 1}}
        - resources: *small
---
apiVersion: batch/v1
kind: Job
metadata: {generateName: train}
spec:
  parallelism: 4
  completions: 1
  template:
    spec:
      resources: {limits: {cpu: 4, memory: 1Gi}}
      containers: [{resources: {requests: {cpu: 1}}}]
---
apiVersion: apps/v1
kind: DaemonSet
metadata: {name: logs}
spec: {template: {spec: {containers: [{resources: {requests: {cpu: 100m}}}]}}}
---
{apiVersion: scheduling.k8s.io/v1, kind: PriorityClass, metadata: {name: high}, value: 1000}
---
{apiVersion: v1, kind: Service, metadata: {name: web}, spec: {selector: {app: web}}}
";

pub fn live(name: &str, minute: u32, node: &str) -> Value {
    json!({
        "kind": "Pod",
        "metadata": {"name": name, "uid": name, "creationTimestamp": format!("2025-03-01T09:{minute:02}:00Z")},
        "spec": {"nodeName": node, "containers": [{"resources": {"requests": {"cpu": "1"}}}]},
    })
}

#[test]
fn manifests_get_their_replicas_and_defaults() {
    let trace = try_read(MANIFESTS, MANIFESTS).unwrap();
    assert_eq!(names(&trace), ["web-0", "web-1", "train-0", "logs-a"]);
    let [web, _, train, logs] = [0, 1, 2, 3].map(|it| &trace.jobs[it].pod);
    assert_eq!(web.requests.to_string(), "cpu 1, nvidia.com/gpu 2");
    assert_eq!((web.namespace.as_str(), web.priority), ("shop", 1000));
    assert_eq!(train.requests.to_string(), "cpu 1, memory 1Gi");
    assert_eq!(logs.state, PodState::Bound { node: "a".into(), ours: false });
    assert!(trace.notes.contains(&"Objects that were skipped: 1 Service.".into()));
    assert_survives_saving(&trace);
}

#[test]
fn a_dump_is_replayed_around_its_daemons() {
    let mut daemon = live("daemon", 0, "big");
    daemon["metadata"]["ownerReferences"] = json!([{"kind": "DaemonSet"}]);
    let mut done = live("done", 10, "big");
    done["status"] = json!({
        "phase": "Succeeded",
        "conditions": [{"type": "PodScheduled", "lastTransitionTime": "2025-03-01T09:15:00Z"}],
        "containerStatuses": [{"state": {"terminated": {"finishedAt": "2025-03-01T09:45:00Z"}}}],
    });
    let owner =
        json!({"kind": "Job", "metadata": {"uid": "1"}, "spec": {"template": live("", 0, "")}});
    let items = json!([
        live("pending", 30, ""),
        live("running", 20, "small"),
        live("away", 0, "other"),
        daemon,
        done,
        owner
    ]);
    let list = json!({"apiVersion": "v1", "items": items, "kind": "List"});

    let trace = try_read(NODES, list.to_string()).unwrap();
    assert_eq!(names(&trace), ["daemon", "done", "running", "pending"]);
    let waiting: Vec<_> = trace
        .jobs
        .iter()
        .filter(|it| it.is_waiting())
        .map(|it| (it.arrival, it.duration))
        .collect();
    let half_an_hour = Some(Duration::from_mins(30));
    assert_eq!(waiting, [(Time(0), half_an_hour), (Time(600_000), None), (Time(1_200_000), None)]);
    assert_eq!(trace.jobs[1].pod.requests.get("pods"), 0);
    assert_survives_saving(&trace);

    let lines: Vec<String> = items.as_array().unwrap().iter().map(Value::to_string).collect();
    for other in [serde_saphyr::to_string(&list).unwrap(), items.to_string(), lines.join("\n")] {
        assert_eq!(try_read(NODES, other).as_ref(), Ok(&trace));
    }
}

#[test]
fn a_fault_is_named_with_its_object() {
    for (right, wrong, parts) in [
        ("cpu: 0.5", "cpu: half", ["pods, line 8: ", "Deployment web: cpu: `half`"]),
        ("cpu: 0.5", "memroy: 1Gi", ["Deployment web", "did you mean `memory`"]),
        ("replicas: 2", "replicas: two", ["Deployment web", "spec.replicas"]),
        ("replicas: 2", "replicas: 2000000000", ["Deployment web", "more pods than the limit"]),
        ("kind: Job", "kind: job", ["job train", "did you mean `Job`"]),
        ("kind: Job", "kind: 'JOB '", ["JOB  train", "did you mean `Job`"]),
        ("  replicas: 2", "\treplicas: 2", ["pods, line 12", "tab"]),
    ] {
        assert_refused(MANIFESTS, MANIFESTS.replace(right, wrong), &parts);
    }
    assert_refused(NODES, "items:\n- kind: Node\n", &["pods, line 2: Node unnamed: metadata.name"]);
    assert_refused(NODES, "items: []\n---\n---\nSaved\n", &["pods, line 4: ", "\"Saved\""]);
    assert_refused(NODES, "{\"items\": [\n{\"kind\": ", &["pods, line 2", "EOF"]);
    assert_refused(live("p", 0, "").to_string(), MANIFESTS, &["no nodes"]);
}

#[test]
fn runaway_aliases_and_nesting_are_refused() {
    let level =
        |it: usize| format!("a{}: &a{} [{}]\n", it + 1, it + 1, format!("*a{it},").repeat(9));
    let aliases = format!("kind: Pod\na0: &a0 [x]\n{}", (0..12).map(level).collect::<String>());
    assert_refused(NODES, aliases, &["limit"]);
    assert_refused(NODES, format!("kind: {}", "[".repeat(100_000)), &["limit"]);
    assert_refused(NODES, "{\"items\":".repeat(100_000), &["limit"]);
}

#[test]
fn a_job_runs_as_long_as_it_did_and_a_suspended_one_not_at_all() {
    let job = |name: &str, hour: u8, suspend: bool, status: Value| {
        json!({
            "kind": "Job",
            "metadata": {"name": name, "creationTimestamp": format!("2026-03-01T0{hour}:00:00Z")},
            "spec": {"suspend": suspend, "template": {"spec": {"containers": []}}},
            "status": status,
        })
    };
    let failed =
        json!([{"type": "Failed", "status": "True", "lastTransitionTime": "2026-03-01T01:01:00Z"}]);
    let jobs = json!([
        job(
            "done",
            0,
            false,
            json!({"startTime": "2026-03-01T00:05:00Z", "completionTime": "2026-03-01T00:15:00Z"})
        ),
        job("failed", 1, false, json!({"conditions": failed})),
        job("paused", 2, true, json!({})),
        job("live", 3, false, json!({"active": 1})),
    ]);
    let trace = try_read(NODES, jobs.to_string()).unwrap();
    let times: Vec<_> = trace
        .jobs
        .iter()
        .map(|it| (it.arrival.0 / 1000, it.duration.map(|it| it.as_secs())))
        .collect();
    assert_eq!(times, [(0, Some(600)), (3600, Some(60)), (10_800, None)]);
}

#[test]
fn a_pod_that_its_own_node_would_not_take_again_stays_there() {
    let nodes = "name,cpu,labels,taints\nopen,8,a=b,\ncordoned,8,a=b,node.kubernetes.io/unschedulable:NoSchedule\nrelabelled,8,,\nshrunk,1,a=b,\n";
    let pods = ["open", "cordoned", "relabelled", "shrunk"].map(|node| {
        let spec = json!({"nodeName": node, "nodeSelector": {"a": "b"}, "containers": [{"resources": {"requests": {"cpu": 2}}}]});
        json!({"kind": "Pod", "metadata": {"name": node, "uid": node}, "spec": spec})
    });
    let trace = try_read(nodes, json!(pods).to_string()).unwrap();
    assert_eq!(
        trace.jobs.iter().map(TracePod::is_waiting).collect::<Vec<_>>(),
        [true, false, false, false]
    );
}

#[test]
fn a_manifest_may_not_ask_for_half_a_gpu() {
    let pod = "kind: Pod\nspec: {containers: [{resources: {limits: {nvidia.com/gpu: 0.5}}}]}\n";
    assert_refused(NODES, pod, &["0.5 of `nvidia.com/gpu`", "device_share"]);
}

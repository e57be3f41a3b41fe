//! Fills a large cluster by copying real pods straight into etcd, which takes seconds where the API
//! takes many minutes.

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use futures::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};

use super::fixtures;
use crate::client::Client;
use crate::cluster::{Cluster, PODS, POLICIES};
use crate::objects::namespace;
use crate::resources::GPU;
use crate::wait::{STARTUP, eventually};

const PODS_PER_NODE: usize = 30;
const WAITING_PER_NODE: usize = 20;
const TEAMS: usize = 256;
const RESERVATIONS: usize = 100;
const SIZES: [u64; 4] = [1, 2, 4, 8];
const PRIORITIES: [i32; 3] = [0, 100, 1000];

/// Runs 30 small pods on each node. Returns a description.
pub async fn running(cluster: &Cluster, nodes: usize) -> Result<String> {
    let (template, pods) = (resident(cluster, 0).await?, nodes * PODS_PER_NODE);
    let on_a_node =
        |index| (&template, json!({"spec": {"nodeName": fixtures::node_name(index % nodes)}}));
    store(cluster, (0..pods).map(on_a_node)).await?;
    Ok(format!("{nodes} nodes and {pods} running pods"))
}

/// Fills the nodes, and queues 20 pods for each that are gated and have been told why they wait.
/// Every tenth job is a gang of four. The teams have guarantees, and some nodes are reserved.
pub async fn waiting(cluster: &Cluster, nodes: usize) -> Result<String> {
    let team = |nth: usize| format!("team-{}", nth % TEAMS);
    cluster.create_objects((0..TEAMS).map(|nth| namespace(&team(nth)))).await?;
    let each = json!({GPU: nodes * 8 * 4 / 5 / TEAMS});
    let guarantees: Value = (0..TEAMS).map(|nth| (team(nth), each.clone())).collect();
    let terms = json!({"fairShare": {"guarantees": guarantees}, "pausing": {}});
    let policy = object("PlacementPolicy", "teams", &terms);
    cluster.api.post(POLICIES, &policy).await?;
    for nth in 0..RESERVATIONS.min(nodes / 50) {
        let start = jiff::Timestamp::now() + jiff::SignedDuration::from_hours(nth as i64 + 1);
        let spec = json!({"nodes": 5, "start": start.to_string(), "duration": "4h"});
        let reservation = object("NodeReservation", &format!("window-{nth}"), &spec);
        cluster.api.post("/apis/stowage.dev/v1alpha1/nodereservations", &reservation).await?;
    }

    let (resident, mut templates) = (resident(cluster, 4).await?, Vec::new());
    for gpus in SIZES {
        templates.push(gated(cluster, gpus).await?);
    }
    let residents = (0..2 * nodes).map(|nth| {
        let spec = json!({"nodeName": fixtures::node_name(nth / 2), "priority": PRIORITIES[2]});
        (&resident, json!({"metadata": {"namespace": team(nth)}, "spec": spec}))
    });
    let members = |job: usize| {
        let kind = job / TEAMS;
        let mut fields = json!({"metadata": {"namespace": team(job)}, "spec": {"priority": PRIORITIES[kind % 3]}});
        let size = if job.is_multiple_of(10) { 4 } else { 1 };
        if size > 1 {
            fields["metadata"]["labels"] = json!({"stowage.dev/gang": format!("gang-{job}")});
            fields["metadata"]["annotations"] = json!({"stowage.dev/gang-size": size.to_string()});
            fields["status"] = waiting_for("GangNoRoom");
        }
        std::iter::repeat_n((&templates[kind % SIZES.len()], fields), size)
    };
    let pods = nodes * WAITING_PER_NODE;
    store(cluster, residents.chain((0..).flat_map(members).take(pods))).await?;
    Ok(format!("{nodes} full nodes and {pods} waiting pods"))
}

fn object(kind: &str, name: &str, spec: &Value) -> Value {
    json!({"apiVersion": "stowage.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec})
}

async fn resident(cluster: &Cluster, gpus: u64) -> Result<Value> {
    let condition = |kind| json!({"type": kind, "status": "True", "lastTransitionTime": "2026-01-01T00:00:00Z"});
    let conditions = ["PodScheduled", "Initialized", "ContainersReady", "Ready"].map(condition);
    let pod = fixtures::pod("template".to_owned(), gpus).on(&fixtures::node_name(0));
    cluster.create(&pod).await?;
    take_template(cluster, &json!({"phase": "Running", "conditions": conditions})).await
}

async fn gated(cluster: &Cluster, gpus: u64) -> Result<Value> {
    let gates = json!({"schedulingGates": [{"name": "stowage.dev/stowage"}]});
    cluster.create(&fixtures::pod("template".to_owned(), gpus).spec(gates)).await?;
    take_template(cluster, &waiting_for("NoRoom")).await
}

fn waiting_for(reason: &str) -> Value {
    json!({"conditions": [
        {"type": "PodScheduled", "status": "False", "reason": "SchedulingGated"},
        {"type": "stowage.dev/Admitted", "status": "False", "reason": reason},
    ]})
}

async fn take_template(cluster: &Cluster, status: &Value) -> Result<Value> {
    let path = format!("{PODS}/template");
    cluster.api.patch(&format!("{path}/status"), &json!({"status": status})).await?;
    let pod = cluster.api.get(&path).await?;
    cluster.delete("template").await?;
    Ok(pod)
}

/// Stores each template with the fields beside it, as `pod-0` and so on.
async fn store(cluster: &Cluster, pods: impl Iterator<Item = (&Value, Value)>) -> Result<()> {
    const BATCH: usize = 100;
    cluster.control_plane.kill_api_server();
    let put = |(index, (template, fields)): (usize, (&Value, Value))| {
        let (mut pod, name) = (template.clone(), format!("pod-{index}"));
        let uid = format!("00000000-0000-4000-8000-{index:012}");
        json_patch::merge(&mut pod, &fields);
        json_patch::merge(
            &mut pod,
            &json!({"metadata": {"name": name, "uid": uid, "resourceVersion": null}}),
        );
        let namespace = pod["metadata"]["namespace"].as_str().unwrap_or_default();
        let key = BASE64_STANDARD.encode(format!("/registry/pods/{namespace}/{name}"));
        json!({"requestPut": {"key": key, "value": BASE64_STANDARD.encode(pod.to_string())}})
    };
    let etcd = &Client::loopback("http", cluster.control_plane.etcd_port)?;
    stream::iter(pods.enumerate().map(put))
        .chunks(BATCH)
        .map(|puts: Vec<Value>| async move {
            etcd.post("/v3/kv/txn", &json!({"success": puts})).await.map(drop)
        })
        .buffer_unordered(2)
        .try_collect::<()>()
        .await?;

    cluster.control_plane.start_api_server().await?;
    // Version 0 is served from the watch cache, so this waits until that is filled.
    let cached = format!("{PODS}?resourceVersion=0&fieldSelector=metadata.name%3Dpod-0");
    eventually("the watch cache", 3 * STARTUP, || cluster.api.text(&cached)).await.map(drop)
}

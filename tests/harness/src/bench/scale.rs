//! Start-up time, memory and idle CPU on a large cluster.

use std::fs;
use std::time::Duration;

use anyhow::{Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use futures::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};
use tokio::time::Instant;

use super::comparison::Comparison;
use super::process::{idle_millicores, peak_mebibytes};
use super::{Args, fixtures};
use crate::baseline::start_tuned_scheduler;
use crate::client::Client;
use crate::cluster::{Cluster, Options, PODS, PodHandling};
use crate::metrics::Metrics;
use crate::proxy::{Link, Proxy};
use crate::sandbox::{Process, free_port};
use crate::tools;
use crate::wait::{STARTUP, eventually};

const PODS_PER_NODE: usize = 30;

pub async fn measure(args: &Args, nodes: usize) -> Result<()> {
    let cluster =
        Cluster::start("bench-scale", Options { pods: PodHandling::Ignore, ..Options::default() })
            .await?;
    cluster.add_nodes((0..nodes).map(fixtures::node)).await?;
    cluster.scale_to_zero().await?;
    store_running_pods(&cluster, nodes).await?;

    let comparison = |what| {
        Comparison::new(
            format!("{what}, {nodes} nodes and {} pods", nodes * PODS_PER_NODE),
            "kube-scheduler",
            "Stowage",
        )
    };
    let mut ready = comparison("Seconds from start to ready");
    let mut memory = comparison("Peak MiB, Stowage's through a relist");
    let mut idle = comparison("Idle millicores");
    for repeat in 0..args.repeats {
        let start = Instant::now();
        let tuned = start_tuned_scheduler(&cluster, &json!({})).await?;
        let baseline =
            (start.elapsed(), idle_millicores(tuned.id()).await?, peak_mebibytes(tuned.id())?);
        drop(tuned);

        let stowage = Stowage::start(&cluster).await?;
        ready.record(baseline.0.as_secs_f64(), stowage.ready_after.as_secs_f64());
        idle.record(baseline.1, idle_millicores(stowage.process.id()).await?);
        stowage.relist(&cluster, &format!("resident-{repeat}")).await?;
        memory.record(baseline.2, peak_mebibytes(stowage.process.id())?);
    }
    println!("{ready}\n{memory}\n{idle}");
    Ok(())
}

/// Copies one real pod straight into etcd, which takes seconds where the API takes many minutes.
async fn store_running_pods(cluster: &Cluster, nodes: usize) -> Result<()> {
    const BATCH: usize = 100;
    let path = format!("{PODS}/template");
    cluster.create(&fixtures::pod("template".to_owned(), 0).on(&fixtures::node_name(0))).await?;
    let condition = |kind| json!({"type": kind, "status": "True", "lastTransitionTime": "2026-01-01T00:00:00Z"});
    let conditions = ["PodScheduled", "Initialized", "ContainersReady", "Ready"].map(condition);
    cluster
        .api
        .patch(
            &format!("{path}/status"),
            &json!({"status": {"phase": "Running", "conditions": conditions}}),
        )
        .await?;
    let mut pod = cluster.api.get(&path).await?;
    cluster.delete("template").await?;
    cluster.control_plane.kill_api_server();

    let mut put = |index: usize| {
        let name = format!("resident-{index}");
        let uid = format!("00000000-0000-4000-8000-{index:012}");
        let identity = json!({"metadata": {"name": name, "uid": uid, "resourceVersion": null}, "spec": {"nodeName": fixtures::node_name(index % nodes)}});
        json_patch::merge(&mut pod, &identity);
        let key = BASE64_STANDARD.encode(format!("/registry/pods/default/{name}"));
        json!({"requestPut": {"key": key, "value": BASE64_STANDARD.encode(pod.to_string())}})
    };
    let etcd = &Client::loopback("http", cluster.control_plane.etcd_port)?;
    stream::iter(0..nodes * PODS_PER_NODE)
        .map(&mut put)
        .chunks(BATCH)
        .map(|puts: Vec<Value>| async move {
            etcd.post("/v3/kv/txn", &json!({"success": puts})).await.map(drop)
        })
        .buffer_unordered(2)
        .try_collect::<()>()
        .await?;

    cluster.control_plane.start_api_server().await?;
    // Version 0 is served from the watch cache, so this waits until that is filled.
    let cached = format!("{PODS}?resourceVersion=0&fieldSelector=metadata.name%3Dresident-0");
    eventually("the watch cache", 3 * STARTUP, || cluster.api.text(&cached)).await.map(drop)
}

/// `stowage serve` alone, so that no second kube-scheduler competes for the API server.
struct Stowage {
    process: Process,
    admin: Client,
    proxy: Proxy,
    ready_after: Duration,
}

impl Stowage {
    async fn start(cluster: &Cluster) -> Result<Self> {
        let control_plane = &cluster.control_plane;
        let proxy = Proxy::start(control_plane.api_port).await?;
        let kubeconfig = fs::read_to_string(&control_plane.kubeconfig)?
            .replace(&control_plane.url(), &proxy.url);
        let port = free_port();
        let mut command = tools::command("stowage")?;
        command.args([
            "serve",
            "--kubeconfig",
            &control_plane.sandbox.write("proxied.kubeconfig", kubeconfig)?,
        ]);
        command.args([
            format!("--listen=127.0.0.1:{}", free_port()),
            format!("--admin-listen=127.0.0.1:{port}"),
        ]);
        let start = Instant::now();
        let process = control_plane.sandbox.spawn("stowage", &mut command)?;
        let admin = Client::loopback("http", port)?;
        eventually("Stowage", 3 * STARTUP, || admin.text("/readyz")).await?;
        Ok(Self { process, admin, proxy, ready_after: start.elapsed() })
    }

    /// Deletes a pod behind Stowage's back, and waits until a relist has freed its room.
    async fn relist(&self, cluster: &Cluster, pod: &str) -> Result<()> {
        let free = || async {
            Metrics(self.admin.text("/metrics").await?)
                .sum("stowage_room", &[r#"resource="cpu""#, r#"state="free""#])
        };
        let before = eventually("the room metric", STARTUP, free).await?;
        self.proxy.set(Link::WatchesCut);
        cluster.delete(pod).await?;
        self.proxy.expire_versions();
        self.proxy.set(Link::Healthy);
        eventually("the relist", 3 * STARTUP, || async {
            ensure!(free().await? > before, "no room was freed");
            Ok(())
        })
        .await
    }
}

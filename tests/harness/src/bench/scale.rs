//! Start-up time, memory and idle CPU on a large cluster.

use std::fs;
use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::json;
use tokio::time::Instant;

use super::comparison::Comparison;
use super::process::{idle_millicores, peak_mebibytes};
use super::{Args, fixtures, stored};
use crate::baseline::start_tuned_scheduler;
use crate::client::Client;
use crate::cluster::{Cluster, Options, PodHandling};
use crate::metrics::Metrics;
use crate::proxy::{Link, Proxy};
use crate::sandbox::{Process, free_port};
use crate::tools;
use crate::wait::{STARTUP, eventually};

pub async fn measure(args: &Args, nodes: usize, has_a_queue: bool) -> Result<()> {
    let cluster =
        Cluster::start("bench-scale", Options { pods: PodHandling::Ignore, ..Options::default() })
            .await?;
    cluster.add_nodes((0..nodes).map(fixtures::node)).await?;
    cluster.scale_to_zero().await?;
    let pool = if has_a_queue {
        stored::waiting(&cluster, nodes).await?
    } else {
        stored::running(&cluster, nodes).await?
    };

    let comparison = |what| Comparison::new(format!("{what}, {pool}"), "kube-scheduler", "Stowage");
    let mut ready = comparison("Seconds from start to ready");
    let mut memory = comparison("Peak MiB");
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
        // Under a queue, the room that shows the relist to be over would be booked at once.
        if !has_a_queue {
            stowage.relist(&cluster, &format!("pod-{repeat}")).await?;
        }
        memory.record(baseline.2, peak_mebibytes(stowage.process.id())?);
    }
    println!("{ready}\n{memory}\n{idle}");
    Ok(())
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
            "--evict",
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

//! What a user would run instead: kube-scheduler alone. It answers to the scheduler name `stowage`,
//! so the same pods can be given to either.

use anyhow::Result;
use serde_json::{Value, json};

use crate::client::Client;
use crate::cluster::Cluster;
use crate::resources::{CPU, GPU, MEMORY};
use crate::sandbox::{Process, free_port};
use crate::tools;
use crate::wait::{STARTUP, eventually};

/// As it is installed, with preemption.
pub async fn start_stock_scheduler(cluster: &Cluster) -> Result<Process> {
    start(cluster, &json!({"profiles": [{"schedulerName": "stowage"}]})).await
}

/// Tuned to pack, with preemption off, and with `settings` merged into its configuration.
pub async fn start_tuned_scheduler(cluster: &Cluster, settings: &Value) -> Result<Process> {
    let resources = [CPU, MEMORY, GPU].map(|name| json!({"name": name, "weight": 1}));
    let mut config = json!({
        "percentageOfNodesToScore": 100,
        "profiles": [{
            "schedulerName": "stowage",
            "plugins": {"multiPoint": {"disabled": [{"name": "DefaultPreemption"}, {"name": "NodeResourcesBalancedAllocation"}]}},
            "pluginConfig": [{
                "name": "NodeResourcesFit",
                "args": {"scoringStrategy": {"type": "MostAllocated", "resources": resources}},
            }],
        }],
    });
    json_patch::merge(&mut config, settings);
    start(cluster, &config).await
}

/// Returns once it is ready.
async fn start(cluster: &Cluster, settings: &Value) -> Result<Process> {
    let mut config = json!({
        "apiVersion": "kubescheduler.config.k8s.io/v1",
        "kind": "KubeSchedulerConfiguration",
        "clientConnection": {"kubeconfig": cluster.control_plane.kubeconfig, "qps": -1},
        "leaderElection": {"leaderElect": false},
    });
    json_patch::merge(&mut config, settings);

    let sandbox = &cluster.control_plane.sandbox;
    let port = free_port();
    let mut command = tools::command("kube-scheduler")?;
    command.args(["--config", &sandbox.write("lone-scheduler.json", config.to_string())?]);
    command.args(["--bind-address=127.0.0.1", &format!("--secure-port={port}")]);
    let process = sandbox.spawn("lone-scheduler", &mut command)?;
    let client = Client::loopback("https", port)?;
    eventually("kube-scheduler", STARTUP, || client.text("/readyz")).await?;
    Ok(process)
}

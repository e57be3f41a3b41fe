//! The real Volcano and KAI, as local processes. `make compare` builds them.
//!
//! Each answers to the scheduler name `stowage`, so the same pods can be given to all. Each packs
//! as its documentation advises, looks at every node, has no rate limit that it could reach, and
//! evicts nothing unless it is given quotas. The harness stands in for the controllers that make
//! their PodGroups.

use anyhow::Result;
use serde_json::{Value, json};

use crate::cluster::Cluster;
use crate::objects::Pod;
use crate::sandbox::{Process, free_port};
use crate::tools;
use crate::wait::{STARTUP, eventually};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Peer {
    Volcano,
    Kai,
}

impl Peer {
    pub async fn start(self, cluster: &Cluster) -> Result<Vec<Process>> {
        match self {
            Self::Volcano => start_volcano(cluster).await,
            Self::Kai => start_kai(cluster).await,
        }
    }

    /// The PodGroup for a job of so many pods like this one.
    pub fn group(self, name: &str, size: u32, pod: &Pod) -> Value {
        let version = match self {
            Self::Volcano => "scheduling.volcano.sh/v1beta1",
            Self::Kai => "scheduling.run.ai/v2alpha2",
        };
        json!({
            "apiVersion": version,
            "kind": "PodGroup",
            "metadata": {"name": name, "namespace": pod.namespace},
            "spec": {"minMember": size, "queue": "default", "priorityClassName": pod.priority_class()},
        })
    }

    pub fn member_of(self, group: &str, pod: Pod) -> Pod {
        match self {
            Self::Volcano => pod.annotation("scheduling.k8s.io/group-name", group),
            Self::Kai => pod.annotation("pod-group-name", group),
        }
    }
}

/// The configuration of its chart, with the weights that the `binpack` plugin gives as its example,
/// and without the score that spreads pods.
async fn start_volcano(cluster: &Cluster) -> Result<Vec<Process>> {
    let sandbox = &cluster.control_plane.sandbox;
    cluster.define(&tools::repository("target/cluster/volcano")).await?;
    let binpack = json!({
        "binpack.weight": 10,
        "binpack.cpu": 5,
        "binpack.memory": 1,
        "binpack.resources": "nvidia.com/gpu",
        "binpack.resources.nvidia.com/gpu": 2,
    });
    let config = json!({
        "actions": "enqueue, allocate, backfill",
        "tiers": [
            {"plugins": [{"name": "priority"}, {"name": "gang", "enablePreemptable": false}, {"name": "conformance"}]},
            {"plugins": [
                {"name": "overcommit"},
                {"name": "drf", "enablePreemptable": false},
                {"name": "predicates"},
                {"name": "proportion"},
                {"name": "nodeorder", "arguments": {"leastrequested.weight": 0}},
                {"name": "binpack", "arguments": binpack},
            ]},
        ],
    });
    let mut command = tools::command("volcano-scheduler")?;
    command.env("DEBUG_SOCKET_DIR", sandbox.path("volcano-socket"));
    command.args(["--kubeconfig", &cluster.control_plane.kubeconfig]);
    command.args(["--scheduler-conf", &sandbox.write("volcano/config.yaml", config.to_string())?]);
    command.args([
        "--scheduler-name=stowage",
        "--leader-elect=false",
        "--cache-dumper=false",
        "--percentage-nodes-to-find=100",
    ]);
    let scheduler = sandbox.spawn("volcano", &mut command)?;
    // The scheduler makes these queues, but it is a controller that opens them.
    let open = json!({"status": {"state": "Open"}});
    for queue in ["root", "default"] {
        let path = format!("/apis/scheduling.volcano.sh/v1beta1/queues/{queue}/status");
        eventually("Volcano's queues", STARTUP, || cluster.api.patch(&path, &open)).await?;
    }
    Ok(vec![scheduler])
}

/// Its default plugins, which pack, and one queue with no quota.
async fn start_kai(cluster: &Cluster) -> Result<Vec<Process>> {
    run_kai(cluster, &[("default", -1)], "allocate").await
}

/// KAI with its default actions, which reclaim, and a queue with each of these quotas of GPUs.
pub async fn start_kai_with_quotas(
    cluster: &Cluster,
    quotas: &[(&str, u64)],
) -> Result<Vec<Process>> {
    let quotas: Vec<(&str, i64)> =
        quotas.iter().map(|&(name, gpus)| (name, gpus.cast_signed())).collect();
    run_kai(cluster, &quotas, "allocate, consolidation, reclaim, preempt, stalegangeviction").await
}

/// A quota of -1 is none.
async fn run_kai(cluster: &Cluster, quotas: &[(&str, i64)], actions: &str) -> Result<Vec<Process>> {
    let sandbox = &cluster.control_plane.sandbox;
    cluster.define(&tools::repository("target/cluster/kai")).await?;
    let queue = |name: &str, gpus: i64, parent: Option<&str>| {
        let [all, gpus] =
            [-1, gpus].map(|it| json!({"quota": it, "limit": -1, "overQuotaWeight": 1}));
        let spec =
            json!({"parentQueue": parent, "resources": {"cpu": all, "memory": all, "gpu": gpus}});
        json!({"apiVersion": "scheduling.run.ai/v2", "kind": "Queue", "metadata": {"name": name}, "spec": spec})
    };
    let leaves = quotas.iter().map(|&(name, gpus)| queue(name, gpus, Some("root")));
    cluster.create_objects([queue("root", -1, None)].into_iter().chain(leaves)).await?;

    // A file that names no plugins gets the default ones.
    let config = sandbox.write("kai/config.yaml", format!("actions: {actions}"))?;
    let start = |name: &str, args: &[&str]| {
        let mut command = tools::command(name)?;
        command.env("KUBECONFIG", &cluster.control_plane.kubeconfig);
        command.args(["--scheduler-name=stowage", "--qps=2000", "--burst=2000"]).args(args);
        sandbox.spawn(name, &mut command)
    };
    let listen = format!("--listen-address=127.0.0.1:{}", free_port());
    let plugins = format!("--plugin-server-port={}", free_port());
    Ok(vec![
        start("kai-scheduler", &["--scheduler-conf", &config, "--v=0", &listen, &plugins])?,
        start("kai-binder", &["--metrics-bind-address=0", "--health-probe-bind-address=0"])?,
    ])
}

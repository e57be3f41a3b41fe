//! A team takes back its 32 GPUs for one gang, from a pool that is full of small borrowers.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use serde_json::{Value, json};
use tokio::time::sleep;

use super::comparison::spread;
use crate::cluster::{Cluster, Options};
use crate::kueue;
use crate::objects::{HOSTNAME, Node, Pod, namespace};
use crate::peers::{self, Peer};
use crate::replay::Scheduler;
use crate::resources::{CPU, GPU, MEMORY};
use crate::sandbox::Process;
use crate::wait::{SOON, eventually};

const NODES: usize = 8;
const GANG_SIZE: usize = 4;
const GUARANTEE: u64 = 32;
const BORROWERS_PER_NODE: usize = 4;
const BORROWER_GPUS: u64 = 2;
/// Borrowers start this far apart, on nodes in a random order.
const GAP: Duration = Duration::from_millis(500);
/// How long a borrower takes to end.
const GRACE: Duration = Duration::from_secs(10);
/// The longest that is waited for the gang.
const PATIENCE: Duration = Duration::from_secs(60);
const OWNER: &str = "owner";
const BORROWER: &str = "borrower";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Contender {
    Stowage,
    /// Its leader is killed as soon as a borrower has been evicted.
    StowageFailingOver,
    /// A cohort that counts quota alone, in front of kube-scheduler.
    Kueue,
    /// The same with topology-aware scheduling, by which it knows the nodes.
    KueueWithTopology,
    Kai,
}

pub async fn compare(repeats: u32) -> Result<()> {
    use Contender::{Kai, Kueue, KueueWithTopology, Stowage, StowageFailingOver};
    println!(
        "Taking back {GUARANTEE} GPUs, with a grace period of {GRACE:?}: median \
         (range) of {repeats}"
    );
    for contender in [Stowage, StowageFailingOver, Kueue, KueueWithTopology, Kai] {
        let mut runs = Vec::new();
        for seed in 0..repeats {
            runs.push(take_back(contender, seed.into()).await?);
        }
        let [seconds, gpus, lost] =
            [0, 1, 2].map(|nth| spread(&runs.iter().map(|it| it[nth]).collect::<Vec<_>>()));
        let started = runs.iter().filter(|it| it[0] < PATIENCE.as_secs_f64()).count();
        println!(
            "  {:<20}{started} started; seconds{seconds}  GPUs stopped{gpus}  \
             GPU-seconds lost{lost}",
            format!("{contender:?}")
        );
    }
    Ok(())
}

/// The seconds until the whole gang is bound, the GPUs that were stopped, and their seconds of
/// work.
async fn take_back(contender: Contender, seed: u64) -> Result<[f64; 3]> {
    let cluster =
        Cluster::start(&format!("compare-{contender:?}"), Options::with_controllers()).await?;
    cluster
        .add_nodes((0..NODES).map(|nth| Node::new(format!("node-{nth}"), 8).label("pool", "gpu")))
        .await?;
    cluster.create_objects([OWNER, BORROWER].map(namespace)).await?;
    let _processes = contender.start(&cluster).await?;

    let mut nodes: Vec<usize> = (0..NODES * BORROWERS_PER_NODE).map(|nth| nth % NODES).collect();
    nodes.shuffle(&mut StdRng::seed_from_u64(seed));
    for (nth, node) in nodes.iter().enumerate() {
        let pod = Pod::new(format!("{BORROWER}{nth}"), BORROWER_GPUS)
            .in_namespace(BORROWER)
            .lingers_for(GRACE);
        contender
            .submit(
                &cluster,
                pod.spec(json!({"nodeSelector": {HOSTNAME: format!("node-{node}")}})),
                1,
            )
            .await?;
        sleep(GAP).await;
    }
    let until_bound = async |team: &str, pods: usize, limit: Duration| {
        eventually(team, limit, || async {
            let ledger = cluster.ledger();
            let running =
                ledger.pods().filter(|it| it.name.starts_with(team) && it.occupies().is_some());
            ensure!(running.count() == pods, "some pods wait");
            Ok(())
        })
        .await
    };
    until_bound(BORROWER, nodes.len(), SOON).await?;

    let submitted = Instant::now();
    contender.submit(&cluster, Pod::new(OWNER, 8).in_namespace(OWNER), GANG_SIZE).await?;
    let fail_over = async {
        if contender != Contender::StowageFailingOver {
            return Ok(());
        }
        eventually("an eviction", SOON, || async {
            ensure!(cluster.ledger().pods().any(|pod| pod.terminating), "there is none");
            Ok(())
        })
        .await?;
        cluster.fail_over().await
    };
    let start = async {
        until_bound(OWNER, GANG_SIZE, PATIENCE)
            .await
            .map_or(PATIENCE, |()| submitted.elapsed())
            .as_secs_f64()
    };
    let (seconds, failed_over) = tokio::join!(start, fail_over);
    failed_over?;

    let ledger = cluster.ledger();
    let stopped = ledger.pods().filter(|pod| pod.name.starts_with(BORROWER) && pod.terminating);
    let runs: Vec<f64> = stopped
        .filter_map(|pod| Some(submitted.saturating_duration_since(pod.bound_at?).as_secs_f64()))
        .collect();
    let gpus = BORROWER_GPUS as f64;
    Ok([seconds, gpus * runs.len() as f64, gpus * runs.iter().sum::<f64>()])
}

impl Contender {
    async fn start(self, cluster: &Cluster) -> Result<Vec<Process>> {
        match self {
            Self::Stowage | Self::StowageFailingOver => {
                cluster.install(&json!({"eviction": true})).await?;
                let shares = json!({"guarantees": {OWNER: {GPU: GUARANTEE}}});
                cluster.apply_policy("default", &json!({"fairShare": shares})).await?;
                Ok(Vec::new())
            }
            Self::Kueue | Self::KueueWithTopology => {
                let mut processes = Scheduler::Tuned.start(cluster, &json!({})).await?;
                processes.push(kueue::start(cluster).await?);
                cluster.create_objects(cohort(self == Self::KueueWithTopology)).await?;
                Ok(processes)
            }
            Self::Kai => {
                peers::start_kai_with_quotas(cluster, &[(OWNER, GUARANTEE), (BORROWER, 0)]).await
            }
        }
    }

    /// Makes a Job of so many such pods, in the queue of its namespace.
    async fn submit(self, cluster: &Cluster, mut pod: Pod, size: usize) -> Result<()> {
        if self == Self::Kai {
            let mut group = Peer::Kai.group(&pod.name, size as u32, &pod);
            group["spec"]["queue"] = json!(pod.namespace);
            cluster.create_objects([group]).await?;
            pod = Peer::Kai.member_of(&pod.name.clone(), pod);
        }
        let mut job = pod.gang_job(size);
        if matches!(self, Self::Kueue | Self::KueueWithTopology) {
            job["metadata"]["labels"] = json!({"kueue.x-k8s.io/queue-name": pod.namespace});
        }
        cluster.create_objects([job]).await
    }
}

/// The owner's queue has its guarantee, the borrower's nothing, and the cohort the rest of the
/// pool.
fn cohort(has_topology: bool) -> Vec<Value> {
    let object = |kind: &str, name: &str, spec: Value| json!({"apiVersion": "kueue.x-k8s.io/v1beta2", "kind": kind, "metadata": {"name": name}, "spec": spec});
    let quota = |gpus: u64| {
        let amounts = [(CPU, "1k".to_owned()), (MEMORY, "1Ti".to_owned()), (GPU, gpus.to_string())];
        let resources = amounts.map(|(name, it)| json!({"name": name, "nominalQuota": it}));
        json!([{"coveredResources": [CPU, MEMORY, GPU], "flavors": [{"name": "any", "resources": resources}]}])
    };
    let flavor =
        json!({"nodeLabels": {"pool": "gpu"}, "topologyName": has_topology.then_some("nodes")});
    let mut objects = vec![
        object("Topology", "nodes", json!({"levels": [{"nodeLabel": HOSTNAME}]})),
        object("ResourceFlavor", "any", flavor),
        object("Cohort", "pool", json!({"resourceGroups": quota(8 * NODES as u64 - GUARANTEE)})),
    ];
    for (team, gpus) in [(OWNER, GUARANTEE), (BORROWER, 0)] {
        let spec = json!({
            "cohortName": "pool",
            "namespaceSelector": {},
            "resourceGroups": quota(gpus),
            "preemption": {"reclaimWithinCohort": "Any"},
        });
        let mut local = object("LocalQueue", team, json!({"clusterQueue": team}));
        local["metadata"]["namespace"] = json!(team);
        objects.extend([object("ClusterQueue", team, spec), local]);
    }
    objects
}

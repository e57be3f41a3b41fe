//! Random stories of Jobs that save their work, in two teams with guarantees, and with failovers.
//! Every Job has to finish by the work of pods that ran to their end, with no failure counted.

use std::time::Duration;

use anyhow::{Result, ensure};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::cluster::{Cluster, Options};
use crate::objects::{EXITS_CLEANLY, Node, Pod, namespace};
use crate::resources::GPU;
use crate::wait::{STARTUP, eventually};

const TEAMS: [&str; 2] = ["red", "blue"];
const JOBS: usize = 16;
/// Pods, and GPUs for each.
const SHAPES: [(usize, u64); 6] = [(1, 2), (1, 4), (1, 4), (1, 8), (2, 4), (2, 8)];

/// Returns how many pods were stopped.
pub async fn play(name: &str, seed: u64) -> Result<usize> {
    let cluster = Cluster::start(name, Options::with_controllers()).await?;
    cluster.add_nodes(["a", "b", "c"].map(|name| Node::new(name, 8))).await?;
    cluster.create_objects(TEAMS.map(namespace)).await?;
    cluster.install(&json!({"eviction": true, "replicas": 2})).await?;
    let guarantees = json!({"red": {GPU: 16}, "blue": {GPU: 8}});
    let policy = json!({"pausing": {}, "fairShare": {"guarantees": guarantees}});
    cluster.apply_policy("default", &policy).await?;

    let rng = &mut StdRng::seed_from_u64(seed);
    let failover = rng.random_range(JOBS / 4..JOBS);
    for nth in 0..JOBS {
        let (pod, size) = draw(nth, rng);
        cluster.ensure_priority_class(&pod).await?;
        let mut job = if size > 1 { pod.gang_job(size) } else { pod.job(1) };
        job["spec"]["backoffLimit"] = json!(0);
        cluster.create_objects([job]).await?;
        sleep(Duration::from_millis(rng.random_range(0..1500))).await;
        if nth == failover {
            cluster.fail_over().await?;
        }
    }

    let has_ended = |job: &Value| job["status"]["conditions"].is_array();
    let jobs: Vec<Value> = eventually("every Job to end", 2 * STARTUP, || async {
        let jobs: Vec<Value> =
            serde_json::from_value(cluster.api.get("/apis/batch/v1/jobs").await?["items"].take())?;
        let left = jobs.iter().filter(|job| !has_ended(job)).map(|job| &job["metadata"]["name"]);
        ensure!(jobs.iter().all(has_ended), "{:?} have not", left.collect::<Vec<_>>());
        Ok(jobs)
    })
    .await?;
    // The ledger has a watch of its own.
    cluster.until_quiet().await?;
    let ledger = cluster.ledger();
    for job in &jobs {
        let (name, status) = (job["metadata"]["name"].as_str().unwrap_or_default(), &job["status"]);
        let own = ledger.pods().filter(|pod| pod.name.starts_with(&format!("{name}-")));
        let finished =
            own.filter(|pod| pod.status.phase == "Succeeded" && !pod.was_evicted()).count();
        ensure!(
            status["failed"].is_null() && job["spec"]["completions"] == finished,
            "seed {seed}: {finished} pods of {name} ran to their end, and its status is {status:#}"
        );
    }
    ledger.check_nothing_was_overfilled()?;
    Ok(ledger.pods().filter(|pod| pod.was_evicted()).count())
}

/// The pod of a Job, and how many it runs.
fn draw(nth: usize, rng: &mut StdRng) -> (Pod, usize) {
    let (size, gpus) = SHAPES.choose(rng).copied().unwrap_or(SHAPES[0]);
    let pod = Pod::new(format!("job{nth}"), gpus)
        .in_namespace(TEAMS[rng.random_range(0..2)])
        .priority(100 * rng.random_range(0..3))
        .runs_for(Duration::from_secs(rng.random_range(3..9)))
        .lingers_for(Duration::from_millis(rng.random_range(0..1500)));
    let pod = if rng.random() { pod.annotation(EXITS_CLEANLY, "true") } else { pod };
    (if rng.random_bool(0.75) { pod.saves_when_told() } else { pod }, size)
}

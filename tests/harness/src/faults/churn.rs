//! Short-lived pods and gangs of mixed size and priority, arriving faster than the pool can run them.

use std::cell::Cell;
use std::time::Duration;

use anyhow::Result;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use tokio::time::sleep;

use crate::client::status_code;
use crate::cluster::Cluster;
use crate::objects::Pod;
use crate::wait::{STARTUP, eventually};

const ARRIVAL_GAP: Duration = Duration::from_millis(25);

/// Arrivals stop at this backlog, so that an outage does not bury the rest of the run.
const MOST_PENDING: usize = 60;

const GANG_SHARE: f64 = 0.1;

/// Where there are devices.
const CLAIM_SHARE: f64 = 0.25;

#[derive(Default)]
pub struct Churn {
    makes_claims: bool,
    created: Cell<usize>,
    paused: Cell<bool>,
}

impl Churn {
    pub fn new(makes_claims: bool) -> Self {
        Self { makes_claims, ..Self::default() }
    }

    pub fn created(&self) -> usize {
        self.created.get()
    }

    pub fn set_paused(&self, paused: bool) {
        self.paused.set(paused);
    }

    /// Runs until it is dropped.
    pub async fn run(&self, cluster: &Cluster, seed: u64) -> Result<()> {
        tokio::select! {
            outcome = self.create_pods(cluster, seed) => outcome,
            () = delete_ended_pods(cluster) => Ok(()),
        }
    }

    async fn create_pods(&self, cluster: &Cluster, seed: u64) -> Result<()> {
        let mut rng = StdRng::seed_from_u64(seed);
        loop {
            sleep(ARRIVAL_GAP).await;
            if self.paused.get()
                || cluster.ledger().pods().filter(|pod| pod.is_pending()).count() >= MOST_PENDING
            {
                continue;
            }
            let gpus = [1, 1, 1, 1, 1, 1, 2, 2, 4, 8].choose(&mut rng).expect("there are sizes");
            let priority = [0, 0, 100, 1000].choose(&mut rng).expect("there are priorities");
            let run = Duration::from_millis(rng.random_range(300..2500));
            let size = if rng.random_bool(GANG_SHARE) { rng.random_range(2..=4) } else { 1 };
            let gang = format!("gang-{}", self.created());
            let claims = self.makes_claims && rng.random_bool(CLAIM_SHARE);
            for _ in 0..size {
                let pod = Pod::new(format!("pod-{}", self.created()), *gpus)
                    .priority(*priority)
                    .runs_for(run);
                let pod = if claims { pod.claiming_its_gpus() } else { pod };
                self.create(cluster, &if size > 1 { pod.in_gang(&gang, size) } else { pod })
                    .await?;
            }
        }
    }

    async fn create(&self, cluster: &Cluster, pod: &Pod) -> Result<()> {
        eventually("the API server to take a pod", STARTUP, || async {
            match cluster.create(pod).await {
                // An attempt that an outage cut short may have been stored.
                Err(error)
                    if status_code(&error) == Some(409)
                        && cluster.ledger().pod(&pod.name).is_ok() =>
                {
                    Ok(())
                }
                outcome => outcome,
            }
        })
        .await?;
        self.created.set(self.created() + 1);
        Ok(())
    }
}

async fn delete_ended_pods(cluster: &Cluster) {
    loop {
        sleep(Duration::from_secs(1)).await;
        let ended: Vec<_> = cluster
            .ledger()
            .pods()
            .filter(|pod| !pod.deleted && pod.status.phase == "Succeeded")
            .map(|pod| pod.name.clone())
            .collect();
        for name in ended {
            // One that fails in an outage is tried again in the next sweep.
            let _ = cluster.delete(&name).await;
        }
    }
}

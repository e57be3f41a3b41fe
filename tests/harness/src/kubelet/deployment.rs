//! Keeps local replicas in step with the chart's Deployment through installs, upgrades and
//! uninstalls.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::future::join_all;
use serde_json::Value;
use tokio::time::sleep;

use super::replica::Replica;
use crate::client::Client;
use crate::control_plane::ControlPlane;
use crate::wait::{STARTUP, eventually};

pub struct Deployment {
    control_plane: Arc<ControlPlane>,
    api: Client,
    proxied: bool,
    running: Mutex<Rollout>,
}

#[derive(Default)]
struct Rollout {
    /// The `spec` that these replicas were made from; null while nothing is installed.
    spec: Value,
    replicas: Vec<Arc<Replica>>,
    failure: Option<String>,
}

impl Deployment {
    pub fn new(control_plane: Arc<ControlPlane>, api: Client, proxied: bool) -> Self {
        Self { control_plane, api, proxied, running: Mutex::default() }
    }

    pub fn replicas(&self) -> Vec<Arc<Replica>> {
        self.running.lock().unwrap().replicas.clone()
    }

    pub async fn check_rolled_out(&self) -> Result<()> {
        let wanted = self.wanted().await?;
        {
            let running = self.running.lock().unwrap();
            ensure!(
                running.spec == wanted["spec"],
                "{}",
                running.failure.as_deref().unwrap_or("old replicas still run")
            );
        }
        for replica in self.replicas() {
            replica.check_ready().await?;
        }
        Ok(())
    }

    pub async fn reconcile_forever(&self) {
        let mut revision = 0;
        loop {
            if let Ok(wanted) = self.wanted().await
                && wanted["spec"] != self.running.lock().unwrap().spec
            {
                revision += 1;
                let outcome = self.roll_out(&wanted, revision).await;
                self.running.lock().unwrap().failure =
                    outcome.err().map(|error| format!("{error:#}"));
            }
            sleep(Duration::from_millis(250)).await;
        }
    }

    async fn wanted(&self) -> Result<Value> {
        let path = "/apis/apps/v1/deployments?labelSelector=app.kubernetes.io/name%3Dstowage";
        Ok(self.api.get(path).await?["items"][0].clone())
    }

    /// New replicas are ready before old ones stop, as with `maxUnavailable: 0`.
    async fn roll_out(&self, wanted: &Value, revision: usize) -> Result<()> {
        let mut replicas = Vec::new();
        for index in 0..wanted["spec"]["replicas"].as_u64().unwrap_or(0) {
            let name = wanted["metadata"]["name"].as_str().context("the Deployment has no name")?;
            let name = format!("{name}-{revision}-{index}");
            replicas.push(Arc::new(
                Replica::start(&self.control_plane, &self.api, wanted, name, self.proxied).await?,
            ));
        }
        let old = self.replicas();
        if !old.is_empty() {
            for replica in &replicas {
                eventually("a new replica", STARTUP, || replica.check_ready()).await?;
            }
        }
        // A container that is already down cannot be stopped, and need not be.
        join_all(old.iter().flat_map(|replica| [replica.scheduler.stop(), replica.stowage.stop()]))
            .await;
        *self.running.lock().unwrap() =
            Rollout { spec: wanted["spec"].clone(), replicas, failure: None };
        Ok(())
    }
}

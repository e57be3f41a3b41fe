//! The few fields of a pod that the harness reads, and a watch on them.

use std::time::Duration;

use futures::{Stream, StreamExt};
use kube::api::{Api, ApiResource, Object};
use kube::runtime::watcher::{self, Event};
use serde::Deserialize;

use crate::client::Client;
use crate::devices::{CLAIMS, gpus_of_template};
use crate::resources::{GPU, Resources};

pub type WatchedPod = Object<Spec, Status>;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Spec {
    pub node_name: Option<String>,
    pub scheduler_name: String,
    pub scheduling_gates: Vec<Gate>,
    containers: Vec<Container>,
    resource_claims: Vec<Claim>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Gate {
    pub name: String,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Claim {
    resource_claim_template_name: String,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Container {
    resources: Requirements,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Requirements {
    requests: Resources,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Status {
    pub phase: String,
    #[serde(rename = "nominatedNodeName")]
    pub nominated: Option<String>,
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct Condition {
    pub r#type: String,
    pub status: String,
    pub reason: String,
    pub message: String,
}

impl Spec {
    /// The pods that the harness makes have no init containers or overhead.
    pub fn requests(&self) -> Resources {
        let mut total = Resources::default();
        total.set_units("pods", 1);
        if let Some(gpus) = self
            .resource_claims
            .iter()
            .find_map(|it| gpus_of_template(&it.resource_claim_template_name))
        {
            total.set_units(GPU, gpus);
            total.set_units(CLAIMS, 1);
        }
        for container in &self.containers {
            total.add(&container.resources.requests);
        }
        total
    }
}

/// Every pod of the cluster. It retries at a short, fixed pace, to be back as soon as the API
/// server is.
pub fn watch_pods(client: &Client) -> impl Stream<Item = Event<WatchedPod>> + use<> {
    let pods = ApiResource::erase::<k8s_openapi::api::core::v1::Pod>(&());
    let api = Api::all_with(client.0.clone(), &pods);
    watcher::watcher(api, watcher::Config::default()).filter_map(|event| async {
        if event.is_err() {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        event.ok()
    })
}

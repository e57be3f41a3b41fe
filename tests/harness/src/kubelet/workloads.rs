//! Marks bound pods Running and Ready, ends them when their time is up, and finishes their deletion.

use std::collections::HashSet;
use std::time::Duration;

use http::Method;
use kube::ResourceExt;
use kube::runtime::watcher::Event;
use serde_json::{Value, json};
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::client::{Client, status_code};
use crate::objects::{LINGERS_FOR, RUNS_FOR};
use crate::pod_watch::WatchedPod;

pub struct Workloads {
    client: Client,
    started: HashSet<String>,
    stopped: HashSet<String>,
    tasks: JoinSet<()>,
}

impl Workloads {
    pub fn new(client: Client) -> Self {
        Self { client, started: HashSet::new(), stopped: HashSet::new(), tasks: JoinSet::new() }
    }

    pub fn observe(&mut self, event: &Event<WatchedPod>) {
        while self.tasks.try_join_next().is_some() {}
        let (Event::Apply(pod) | Event::InitApply(pod)) = event else { return };
        let (Some(uid), Some(namespace), Some(_)) =
            (pod.uid(), pod.namespace(), &pod.spec.node_name)
        else {
            return;
        };
        let client = self.client.clone();
        let path = format!("/api/v1/namespaces/{namespace}/pods/{}", pod.name_any());

        if pod.metadata.deletion_timestamp.is_some() {
            if self.stopped.insert(uid.clone()) {
                let options = json!({"gracePeriodSeconds": 0, "preconditions": {"uid": uid}});
                let lingering = time_in(pod, LINGERS_FOR).unwrap_or_default();
                self.tasks.spawn(async move {
                    sleep(lingering).await;
                    insist(&client, Method::DELETE, &path, options).await;
                });
            }
        } else if pod.status.as_ref().is_some_and(|status| status.phase == "Pending")
            && self.started.insert(uid.clone())
        {
            let run = time_in(pod, RUNS_FOR);
            self.tasks.spawn(async move {
                let path = format!("{path}/status");
                // The UID keeps the patch off a later pod of the same name.
                let phase = |phase, ready| {
let conditions = json!([{"type": "Ready", "status": ready}]);
json!({"metadata": {"uid": uid}, "status": {"phase": phase, "conditions": conditions}})
};
                insist(&client, Method::PATCH, &path, phase("Running", "True")).await;
                if let Some(run) = run {
                    sleep(run).await;
                    insist(&client, Method::PATCH, &path, phase("Succeeded", "False")).await;
                }
            });
        }
    }
}

fn time_in(pod: &WatchedPod, annotation: &str) -> Option<Duration> {
    Duration::try_from_secs_f64(pod.annotations().get(annotation)?.parse().ok()?).ok()
}

/// Repeats a write through an outage, until it succeeds or the pod is gone.
async fn insist(client: &Client, method: Method, path: &str, body: Value) {
    // A plain merge would replace the pod's other conditions.
    let format = if method == Method::PATCH {
        "application/strategic-merge-patch+json"
    } else {
        "application/json"
    };
    while let Err(error) =
        client.send_as(format, method.clone(), path, body.to_string().into()).await
    {
        if matches!(status_code(&error), Some(404 | 409 | 422)) {
            return;
        }
        sleep(Duration::from_millis(500)).await;
    }
}

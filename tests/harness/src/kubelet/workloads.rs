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
use crate::objects::{CRASHING, EXITS_CLEANLY, FAILS_AFTER, LINGERS_FOR, REJECTING, RUNS_FOR};
use crate::pod_watch::WatchedPod;

const CRASHES_AFTER: Duration = Duration::from_millis(300);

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
        let (Some(uid), Some(namespace), Some(node)) =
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
                let has_ended = pod.status.as_ref().is_some_and(|it| it.phase != "Running");
                let exits_cleanly = pod.annotations().contains_key(EXITS_CLEANLY) && !has_ended;
                self.tasks.spawn(async move {
                    if exits_cleanly {
                        insist(
                            &client,
                            Method::PATCH,
                            &format!("{path}/status"),
                            phase(&uid, "Succeeded"),
                        )
                        .await;
                    }
                    sleep(lingering).await;
                    insist(&client, Method::DELETE, &path, options).await;
                });
            }
        } else if pod.status.as_ref().is_some_and(|status| status.phase == "Pending")
            && self.started.insert(uid.clone())
        {
            let failure =
                time_in(pod, FAILS_AFTER).or(node.ends_with(CRASHING).then_some(CRASHES_AFTER));
            let end = failure
                .map(|run| (run, "Failed"))
                .or(time_in(pod, RUNS_FOR).map(|run| (run, "Succeeded")));
            let is_rejected = node.ends_with(REJECTING);
            self.tasks.spawn(async move {
                let path = format!("{path}/status");
                if is_rejected {
                    let mut rejection = phase(&uid, "Failed");
                    rejection["status"]["reason"] = json!("UnexpectedAdmissionError");
                    rejection["status"]["message"] = json!("Pod was rejected: Allocate failed");
                    return insist(&client, Method::PATCH, &path, rejection).await;
                }
                insist(&client, Method::PATCH, &path, phase(&uid, "Running")).await;
                if let Some((run, end)) = end {
                    sleep(run).await;
                    insist(&client, Method::PATCH, &path, phase(&uid, end)).await;
                }
            });
        }
    }
}

/// The UID keeps the patch off a later pod of the same name.
fn phase(uid: &str, phase: &str) -> Value {
    let conditions =
        json!([{"type": "Ready", "status": if phase == "Running" { "True" } else { "False" }}]);
    json!({"metadata": {"uid": uid}, "status": {"phase": phase, "conditions": conditions}})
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

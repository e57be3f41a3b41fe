//! Runs the Jobs that the chart has as Helm hooks, each under its own service account.

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use serde_json::{Value, json};
use tokio::time::sleep;

use super::manifest::{items, text, token_of};
use crate::client::Client;
use crate::control_plane::ControlPlane;
use crate::tools;

const JOBS: &str = "/apis/batch/v1/jobs?labelSelector=app.kubernetes.io/name%3Dstowage";

/// A Job that fails is run again, as with `restartPolicy: OnFailure`.
pub async fn run_forever(control_plane: &ControlPlane, api: &Client) {
    loop {
        sleep(Duration::from_secs(2)).await;
        let Ok(jobs) = api.get(JOBS).await else { continue };
        for job in items(&jobs["items"]).filter(|job| job["status"]["completionTime"].is_null()) {
            if let Err(error) = run(job, control_plane, api).await {
                eprintln!("{error:#}");
            }
        }
    }
}

async fn run(job: &Value, control_plane: &ControlPlane, api: &Client) -> Result<()> {
    let (name, namespace) = (text(&job["metadata"]["name"])?, text(&job["metadata"]["namespace"])?);
    let (container, token) =
        (&job["spec"]["template"]["spec"]["containers"][0], token_of(job, api).await?);
    let mut command = tools::command(text(&container["name"])?)?;
    command.args(items(&container["args"]).filter_map(Value::as_str));
    command.args([
        "--kubeconfig",
        &control_plane.write_kubeconfig(name, &control_plane.url(), &token)?,
    ]);
    tools::output(command).await?;

    let path = format!("/apis/batch/v1/namespaces/{namespace}/jobs/{name}/status");
    let now = json!(Timestamp::now().strftime("%FT%TZ").to_string());
    let started = api.get(&path).await?["status"].get("startTime").unwrap_or(&now).clone();
    let conditions =
        ["SuccessCriteriaMet", "Complete"].map(|it| json!({"type": it, "status": "True"}));
    let status = json!({"startTime": started, "completionTime": now, "active": 0, "succeeded": 1, "conditions": conditions});
    api.patch(&path, &json!({"status": status})).await
}

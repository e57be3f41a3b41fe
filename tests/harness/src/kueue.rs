//! The real Kueue, as a local process. `make kueue` builds it.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::client::Client;
use crate::cluster::Cluster;
use crate::sandbox::{Process, free_port};
use crate::tools;
use crate::wait::{STARTUP, eventually};

/// Kueue insists on this folder, so it gets an `/etc` of its own, in a private mount namespace.
const WITH_CERTIFICATES: &str = r#"mount -t tmpfs none /etc && mkdir -p /etc/kueue/metrics &&
    ln -s "$0" /etc/kueue/metrics/certs && exec "$@""#;

/// Returns once it is ready. It manages Jobs, and none of its ports is open beyond loopback.
pub async fn start(cluster: &Cluster) -> Result<Process> {
    let sandbox = &cluster.control_plane.sandbox;
    let manifests = tools::repository("target/cluster/kueue");
    cluster.define(&manifests.join("crd/bases")).await?;

    // The API server's own certificate is one for 127.0.0.1.
    let certificate = fs::read(sandbox.path("certs/apiserver.crt"))?;
    sandbox.write("kueue/tls.crt", &certificate)?;
    sandbox.write("kueue/tls.key", fs::read(sandbox.path("certs/apiserver.key"))?)?;
    let (webhook_port, health_port) = (free_port(), free_port());
    let config = json!({
        "apiVersion": "config.kueue.x-k8s.io/v1beta2",
        "kind": "Configuration",
        "webhook": {"host": "127.0.0.1", "port": webhook_port, "certDir": sandbox.path("kueue")},
        "metrics": {"bindAddress": "0"},
        "health": {"healthProbeBindAddress": format!("127.0.0.1:{health_port}")},
        "leaderElection": {"leaderElect": false},
        "internalCertManagement": {"enable": false},
        "integrations": {"frameworks": ["batch/job"]},
        "featureGates": {"VisibilityOnDemand": false, "MultiKueue": false},
    });
    let config = sandbox.write("kueue/config.yaml", config.to_string())?;
    let mut command = Command::new("unshare");
    command.env_clear().env("PATH", std::env::var("PATH")?);
    command.env("USER", "kueue").env("HOME", sandbox.path("home"));
    command.env("KUBECONFIG", &cluster.control_plane.kubeconfig);
    command.args([
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        WITH_CERTIFICATES,
        &sandbox.path("kueue"),
    ]);
    command.arg(tools::command("kueue")?.get_program()).args(["--config", &config]);
    let kueue = sandbox.spawn("kueue", &mut command)?;

    let health = Client::loopback("http", health_port)?;
    eventually("Kueue", STARTUP, || health.text("/readyz"))
        .await
        .with_context(|| format!("see {}", sandbox.logs().display()))?;
    cluster.create_objects(webhooks(&manifests, webhook_port, certificate)?).await?;
    Ok(kueue)
}

/// Those for Jobs and for Kueue's own kinds, led to loopback.
fn webhooks(manifests: &Path, port: u16, certificate: Vec<u8>) -> Result<Vec<Value>> {
    let text = fs::read_to_string(manifests.join("webhook/manifests.yaml"))?;
    let mut configurations: Vec<Value> = serde_saphyr::from_multiple(&text)?;
    let authority = k8s_openapi::ByteString(certificate);
    for configuration in &mut configurations {
        let hooks = configuration["webhooks"].as_array_mut().context("there are no webhooks")?;
        hooks.retain(|it| {
            ["batch", "kueue.x-k8s.io"].iter().any(|group| it["rules"][0]["apiGroups"][0] == *group)
        });
        for hook in hooks {
            let path = hook["clientConfig"]["service"]["path"].as_str().context("no path")?;
            let url = format!("https://127.0.0.1:{port}{path}");
            hook["clientConfig"] = json!({"url": url, "caBundle": authority});
        }
    }
    Ok(configurations)
}

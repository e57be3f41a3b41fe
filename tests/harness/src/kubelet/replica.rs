//! One pod of the chart's Deployment, moved onto this machine.
//!
//! Arguments, configuration, probes and the service account are the chart's. Only what a pod
//! would have to itself is changed: ports become free loopback ports, mounts become scratch
//! files, and the service account's token is handed over in a kubeconfig.

use std::collections::HashMap;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use super::container::{Container, Probe};
use super::manifest::{items, named, text, token_of};
use crate::client::Client;
use crate::control_plane::ControlPlane;
use crate::metrics::Metrics;
use crate::proxy::Proxy;
use crate::sandbox::free_port;
use crate::tools;

pub struct Replica {
    pub name: String,
    pub stowage: Container,
    pub scheduler: Container,
    /// Stowage's verbs.
    pub extender: Client,
    pub admin_port: u16,
    proxy: Option<Proxy>,
}

impl Replica {
    pub async fn start(
        control_plane: &ControlPlane,
        api: &Client,
        deployment: &Value,
        name: String,
        proxied: bool,
    ) -> Result<Self> {
        let namespace =
            format!("/api/v1/namespaces/{}", text(&deployment["metadata"]["namespace"])?);
        let pod = &deployment["spec"]["template"]["spec"];
        let stowage = named(&pod["containers"], "stowage")?;
        let scheduler = named(&pod["containers"], "kube-scheduler")?;
        let extender_port = items(&stowage["args"])
            .find_map(|arg| arg.as_str()?.strip_prefix("--listen=127.0.0.1:")?.parse().ok())
            .context("Stowage has no --listen on loopback")?;
        let declared =
            [stowage, scheduler].into_iter().flat_map(|container| items(&container["ports"]));
        let ports =
            declared.filter_map(|port| port["containerPort"].as_u64()).chain([extender_port]);
        let mut host = Host {
            pod_name: name.clone(),
            ports: ports.map(|port| (port, free_port())).collect(),
            mounts: Vec::new(),
        };

        let token = &token_of(deployment, api).await?;
        let direct = control_plane.write_kubeconfig(&name, &control_plane.url(), token)?;
        let proxy = if proxied { Some(Proxy::start(control_plane.api_port).await?) } else { None };
        let stowage_kubeconfig = match &proxy {
            Some(proxy) => {
                control_plane.write_kubeconfig(&format!("{name}-proxied"), &proxy.url, token)?
            }
            None => direct.clone(),
        };

        let sandbox = &control_plane.sandbox;
        for mount in items(&scheduler["volumeMounts"]) {
            let volume = text(&mount["name"])?;
            let source = text(&named(&pod["volumes"], volume)?["configMap"]["name"])?;
            let config_map = api.get(&format!("{namespace}/configmaps/{source}")).await?;
            for (file, contents) in config_map["data"].as_object().into_iter().flatten() {
                // kube-scheduler ignores --kubeconfig once it has a configuration file.
                let mut config: Value = serde_saphyr::from_str(&host.localise(text(contents)?))?;
                config["clientConnection"]["kubeconfig"] = json!(direct);
                sandbox.write(&format!("{name}/{volume}/{file}"), config.to_string())?;
            }
            host.mounts.push((
                text(&mount["mountPath"])?.to_owned(),
                sandbox.path(&format!("{name}/{volume}")),
            ));
        }

        let run = |container: &Value, local_args: &[&str]| -> Result<Container> {
            let mut command = host.command(container)?;
            command.args(local_args);
            Ok(Container::start(
                sandbox.clone(),
                format!("{name}.{}", text(&container["name"])?),
                command,
                host.probe(container, "livenessProbe")?,
                host.probe(container, "readinessProbe")?,
            ))
        };
        let scheduler_args = [
            "--bind-address=127.0.0.1",
            "--authentication-kubeconfig",
            &direct,
            "--authorization-kubeconfig",
            &direct,
        ];
        Ok(Self {
            stowage: run(stowage, &["--kubeconfig", &stowage_kubeconfig])?,
            scheduler: run(scheduler, &scheduler_args)?,
            extender: Client::loopback("http", host.ports[&extender_port])?,
            admin_port: host.port(stowage, &json!("admin"))?,
            proxy,
            name,
        })
    }

    pub async fn check_ready(&self) -> Result<()> {
        self.stowage.check_ready().await?;
        self.scheduler.check_ready().await
    }

    pub async fn metrics(&self) -> Result<Metrics> {
        Client::loopback("http", self.admin_port)?.text("/metrics").await.map(Metrics)
    }

    /// Stowage's way to the API server. kube-scheduler's is direct.
    pub fn proxy(&self) -> &Proxy {
        self.proxy.as_ref().expect("the cluster was started without proxies")
    }
}

/// What stands in for a pod's own network, file system and name.
struct Host {
    pod_name: String,
    ports: HashMap<u64, u16>,
    mounts: Vec<(String, String)>,
}

impl Host {
    fn localise(&self, text: &str) -> String {
        let mut text = text.replace("0.0.0.0:", "127.0.0.1:");
        for (inside, outside) in &self.ports {
            for prefix in ["127.0.0.1:", "port="] {
                text = text.replace(&format!("{prefix}{inside}"), &format!("{prefix}{outside}"));
            }
        }
        self.mounts.iter().fold(text, |text, (inside, outside)| text.replace(inside, outside))
    }

    fn command(&self, container: &Value) -> Result<Command> {
        // Without a command it is the image's entrypoint, which is named as the container is.
        let program = container["command"].get(0).unwrap_or(&container["name"]);
        let is_released = container["image"].as_str().is_some_and(|it| it.ends_with(":released"));
        let mut command =
            tools::command(if is_released { tools::RELEASED } else { text(program)? })?;
        if program == "kube-scheduler" && tools::released_kubernetes().is_some() {
            command = with_host_name(&self.pod_name, &command)?;
        }
        command.env("POD_NAME", &self.pod_name);
        let mut args = Vec::new();
        for arg in items(&container["command"]).skip(1).chain(items(&container["args"])) {
            args.push(self.localise(text(arg)?));
        }
        for variable in items(&container["env"]) {
            let name = text(&variable["name"])?;
            let value = match variable["valueFrom"]["fieldRef"]["fieldPath"].as_str() {
                Some("metadata.name") => &self.pod_name,
                Some(field) => bail!("the kubelet stand-in cannot supply {field}"),
                None => text(&variable["value"])?,
            };
            command.env(name, value);
            args.iter_mut().for_each(|arg| *arg = arg.replace(&format!("$({name})"), value));
        }
        command.args(args);
        Ok(command)
    }

    /// As in the kubelet, a port's name is looked up in the probed container alone.
    fn port(&self, container: &Value, port: &Value) -> Result<u16> {
        let number = match port.as_str() {
            Some(name) => &named(&container["ports"], name)?["containerPort"],
            None => port,
        };
        let local = number.as_u64().and_then(|number| self.ports.get(&number));
        local.copied().with_context(|| format!("no container declares port {port}"))
    }

    fn probe(&self, container: &Value, kind: &str) -> Result<Probe> {
        let probe = &container[kind];
        let get = &probe["httpGet"];
        let number = |field: &str| probe[field].as_u64().unwrap_or(0);
        Ok(Probe {
            client: Client::loopback(
                &text(&get["scheme"])?.to_lowercase(),
                self.port(container, &get["port"])?,
            )?,
            path: text(&get["path"])?.to_owned(),
            initial_delay: Duration::from_secs(number("initialDelaySeconds")),
            period: Duration::from_secs(number("periodSeconds")),
            timeout: Duration::from_secs(number("timeoutSeconds")),
            failure_threshold: number("failureThreshold"),
        })
    }
}

/// kube-scheduler holds its lease under the host's name, which in a cluster is the pod's. The one
/// that `make` builds reads `POD_NAME` instead, and needs no namespace.
fn with_host_name(name: &str, program: &Command) -> Result<Command> {
    let mut command = Command::new("unshare");
    command.env_clear().env("PATH", std::env::var("PATH")?);
    command.args(["--map-root-user", "--uts", "sh", "-c", r#"hostname "$0" && exec "$@""#, name]);
    command.arg(program.get_program());
    Ok(command)
}

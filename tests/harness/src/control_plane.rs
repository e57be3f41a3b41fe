//! etcd, kube-apiserver and kube-controller-manager, on loopback.

use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use serde_json::json;

use crate::client::Client;
use crate::sandbox::{Process, Sandbox, free_port};
use crate::tools;
use crate::wait::{STARTUP, eventually};

/// Those that work without kubelets. The harness itself stands in for the Deployment controller.
const CONTROLLERS: [&str; 9] = [
    "disruption-controller",
    "ephemeral-volume-controller",
    "garbage-collector-controller",
    "job-controller",
    "persistentvolume-binder-controller",
    "persistentvolume-protection-controller",
    "persistentvolumeclaim-protection-controller",
    "resourceclaim-controller",
    "resourcequota-controller",
];

#[derive(Clone, Copy, Default)]
pub struct Options {
    /// Runs kube-controller-manager, which most tests can do without.
    pub controllers: bool,
    /// As on GKE, `system-cluster-critical` may be used only in a namespace with a quota for it.
    pub guards_critical_pods: bool,
    /// Serves Kubernetes' own PodGroups, which are off by default.
    pub pod_groups: bool,
}

pub struct ControlPlane {
    api_server: Mutex<Option<Process>>,
    controller_manager: Mutex<Option<Process>>,
    _etcd: Process,
    pub etcd_port: u16,
    pub api_port: u16,
    /// An administrator's.
    pub kubeconfig: String,
    pub sandbox: Arc<Sandbox>,
    options: Options,
}

impl ControlPlane {
    pub async fn start(sandbox: Arc<Sandbox>, options: Options) -> Result<Self> {
        let (etcd_port, api_port) = (free_port(), free_port());
        let token = format!("{:032x}", rand::random::<u128>());
        sandbox.write("tokens.csv", format!("{token},admin,admin,system:masters\n"))?;
        let mut control_plane = Self {
            api_server: Mutex::default(),
            controller_manager: Mutex::default(),
            _etcd: start_etcd(&sandbox, etcd_port)?,
            etcd_port,
            api_port,
            kubeconfig: String::new(),
            sandbox,
            options,
        };
        control_plane.kubeconfig =
            control_plane.write_kubeconfig("admin", &control_plane.url(), &token)?;
        control_plane.start_api_server().await?;
        control_plane.restart_controller_manager()?;
        Ok(control_plane)
    }

    pub fn url(&self) -> String {
        format!("https://127.0.0.1:{}", self.api_port)
    }

    pub fn write_kubeconfig(&self, user: &str, server: &str, token: &str) -> Result<String> {
        let authority = self.sandbox.path("certs/apiserver.crt");
        let kubeconfig = json!({
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "local", "cluster": {"server": server, "certificate-authority": authority}}],
            "users": [{"name": user, "user": {"token": token}}],
            "contexts": [{"name": "local", "context": {"cluster": "local", "user": user}}],
            "current-context": "local",
        });
        self.sandbox.write(&format!("{user}.kubeconfig"), format!("{kubeconfig:#}\n"))
    }

    pub fn kill_api_server(&self) {
        self.api_server.lock().unwrap().take();
    }

    /// Returns once it is ready.
    pub async fn start_api_server(&self) -> Result<()> {
        // The server makes its certificate before it loads the service account key, so that
        // one key can serve both and the harness needs no cryptography of its own.
        let key = self.sandbox.path("certs/apiserver.key");
        let mut command = tools::command("kube-apiserver")?;
        command.args([
            &format!("--etcd-servers=http://127.0.0.1:{}", self.etcd_port),
            &format!("--secure-port={}", self.api_port),
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none",
            "--service-cluster-ip-range=10.0.0.0/24",
            &format!("--cert-dir={}", self.sandbox.path("certs")),
            &format!("--token-auth-file={}", self.sandbox.path("tokens.csv")),
            "--authorization-mode=RBAC",
            "--service-account-issuer=https://kubernetes.default.svc",
            &format!("--service-account-key-file={key}"),
            &format!("--service-account-signing-key-file={key}"),
            &format!("--admission-control-config-file={}", self.write_admission_config()?),
            // Both wait for controllers that do not run here.
            "--disable-admission-plugins=ServiceAccount,TaintNodesByCondition",
        ]);
        if self.options.pod_groups {
            command.args([
                "--feature-gates=GenericWorkload=true",
                "--runtime-config=scheduling.k8s.io/v1beta1=true",
            ]);
        }
        let process = self.sandbox.spawn("kube-apiserver", &mut command)?;
        *self.api_server.lock().unwrap() = Some(process);
        eventually("the API server", STARTUP, || async {
            let client = Client::from_kubeconfig(&self.kubeconfig).await?;
            client.text("/readyz").await?;
            client.text("/api/v1/namespaces/default").await.map(drop)
        })
        .await
        .with_context(|| format!("see {}", self.sandbox.logs().display()))
    }

    fn write_admission_config(&self) -> Result<String> {
        let scope = json!({"scopeName": "PriorityClass", "operator": "In", "values": ["system-cluster-critical"]});
        let limited = self
            .options
            .guards_critical_pods
            .then(|| json!([{"resource": "pods", "matchScopes": [scope]}]));
        let config = json!({
            "apiVersion": "apiserver.config.k8s.io/v1",
            "kind": "AdmissionConfiguration",
            "plugins": [{"name": "ResourceQuota", "configuration": {
                "apiVersion": "apiserver.config.k8s.io/v1",
                "kind": "ResourceQuotaConfiguration",
                "limitedResources": limited,
            }}],
        });
        self.sandbox.write("admission.json", config.to_string())
    }

    /// It does nothing on a control plane that has none.
    pub fn restart_controller_manager(&self) -> Result<()> {
        let mut process = self.controller_manager.lock().unwrap();
        *process = None;
        *process = self.options.controllers.then(|| self.start_controller_manager()).transpose()?;
        Ok(())
    }

    fn start_controller_manager(&self) -> Result<Process> {
        let mut command = tools::command("kube-controller-manager")?;
        command.args([
            &format!("--kubeconfig={}", self.kubeconfig),
            &format!("--controllers={}", CONTROLLERS.join(",")),
            &format!("--flex-volume-plugin-dir={}", self.sandbox.path("volume-plugins")),
            "--leader-elect=false",
            "--secure-port=0",
            "--kube-api-qps=200",
            "--kube-api-burst=400",
        ]);
        self.sandbox.spawn("kube-controller-manager", &mut command)
    }
}

fn start_etcd(sandbox: &Sandbox, port: u16) -> Result<Process> {
    let clients = format!("http://127.0.0.1:{port}");
    let peers = format!("http://127.0.0.1:{}", free_port());
    let mut command = tools::command("etcd")?;
    command.args([
        &format!("--data-dir={}", sandbox.path("etcd")),
        &format!("--listen-client-urls={clients}"),
        &format!("--advertise-client-urls={clients}"),
        &format!("--listen-peer-urls={peers}"),
        &format!("--initial-advertise-peer-urls={peers}"),
        &format!("--initial-cluster=default={peers}"),
        "--quota-backend-bytes=8589934592",
        "--unsafe-no-fsync",
        "--log-level=error",
    ]);
    sandbox.spawn("etcd", &mut command)
}

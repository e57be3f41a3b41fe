//! A running cluster, and what a user can do with one.

use std::collections::HashSet;
use std::fs;
use std::path::Path;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use kube::Resource;
use kube::api::{ApiResource, DynamicObject, GroupVersionKind};
use serde_json::{Value, json};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use crate::client::{Client, status_code};
use crate::control_plane::{self, ControlPlane};
use crate::kubelet::deployment::Deployment;
use crate::kubelet::hooks;
use crate::kubelet::replica::Replica;
use crate::kubelet::workloads::Workloads;
use crate::ledger::{Ledger, PodRecord};
use crate::objects::{Node, Pod};
use crate::pod_watch::watch_pods;
use crate::sandbox::Sandbox;
use crate::tools;
use crate::wait::{SOON, STARTUP, eventually};

pub const NAMESPACE: &str = "stowage-system";
pub const NODES: &str = "/api/v1/nodes";
pub const PODS: &str = "/api/v1/namespaces/default/pods";
pub const POLICIES: &str = "/apis/stowage.dev/v1alpha1/placementpolicies";

/// How many objects are created at a time where their order does not matter.
const CONCURRENT_CREATES: usize = 16;
const QUIET: Duration = Duration::from_secs(6);

#[derive(Clone, Copy, Default)]
pub struct Options {
    /// Puts a [`crate::proxy::Proxy`] between each Stowage and the API server.
    pub proxied: bool,
    pub pods: PodHandling,
    pub control_plane: control_plane::Options,
}

impl Options {
    pub fn with_controllers() -> Self {
        let control_plane = control_plane::Options { controllers: true, ..Default::default() };
        Self { control_plane, ..Self::default() }
    }
}

/// Benchmarks do less, to leave the processor to what they measure.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum PodHandling {
    /// Pods are recorded in the ledger, and pretend to run.
    #[default]
    Run,
    Record,
    Ignore,
}

/// Dropping it ends every process.
pub struct Cluster {
    _tasks: JoinSet<()>,
    pub api: Client,
    pub control_plane: Arc<ControlPlane>,
    deployment: Arc<Deployment>,
    ledger: Arc<Mutex<Ledger>>,
    priority_classes: tokio::sync::Mutex<HashSet<String>>,
}

impl Cluster {
    /// A cluster with no nodes and no scheduler. `name` names the directory of its logs.
    pub async fn start(name: &str, options: Options) -> Result<Self> {
        let control_plane = Arc::new(
            ControlPlane::start(Arc::new(Sandbox::new(name)?), options.control_plane).await?,
        );
        let api = Client::from_kubeconfig(&control_plane.kubeconfig).await?;
        let deployment =
            Arc::new(Deployment::new(control_plane.clone(), api.clone(), options.proxied));
        let ledger = Arc::<Mutex<Ledger>>::default();
        let mut tasks = JoinSet::new();
        tasks.spawn({
            let deployment = deployment.clone();
            async move { deployment.reconcile_forever().await }
        });
        tasks.spawn({
            let (control_plane, api) = (control_plane.clone(), api.clone());
            async move { hooks::run_forever(&control_plane, &api).await }
        });
        if options.pods != PodHandling::Ignore {
            let workloads = (options.pods == PodHandling::Run).then(|| Workloads::new(api.clone()));
            tasks.spawn(follow_pods(api.clone(), ledger.clone(), workloads));
        }
        Ok(Self {
            _tasks: tasks,
            api,
            control_plane,
            deployment,
            ledger,
            priority_classes: Default::default(),
        })
    }

    /// Runs `kubectl`, `helm` or `stowage` as the cluster's administrator.
    pub async fn run(&self, program: &str, args: &[&str]) -> Result<String> {
        let mut command = tools::command(program)?;
        command.args(args).args(["--kubeconfig", &self.control_plane.kubeconfig]);
        command
            .env("HOME", self.control_plane.sandbox.path("home"))
            .current_dir(tools::repository(""));
        tools::output(command).await
    }

    /// Installs or upgrades the chart, and returns once a replica leads.
    pub async fn install(&self, values: &Value) -> Result<()> {
        self.install_chart("charts/stowage", values).await?;
        self.wait_for_rollout().await
    }

    /// Leaves the chart installed, with none of its pods running and no gate on new pods.
    pub async fn scale_to_zero(&self) -> Result<()> {
        self.install_chart("charts/stowage", &json!({"replicas": 0})).await?;
        self.wait_for_shutdown().await?;
        self.until_new_pods_get(&Pod::bare("trial"), &Value::Null).await
    }

    /// Waits until such a pod would get these gates, as the API server is slow to reload a policy.
    pub async fn until_new_pods_get(&self, pod: &Pod, gates: &Value) -> Result<()> {
        eventually("the admission policy", SOON, || async {
            let made = self.api.post(&format!("{PODS}?dryRun=All"), &pod.manifest()).await?;
            ensure!(made["spec"]["schedulingGates"] == *gates, "it has {}", made["spec"]);
            Ok(())
        })
        .await
    }

    pub async fn install_chart(&self, chart: &str, values: &Value) -> Result<()> {
        let values = self.control_plane.sandbox.write("values.json", values.to_string())?;
        let args = [
            "upgrade",
            "--install",
            "stowage",
            chart,
            "-n",
            NAMESPACE,
            "--create-namespace",
            "-f",
            &values,
        ];
        self.run("helm", &args).await.map(drop)
    }

    /// Waits until nothing of the chart runs any more.
    pub async fn wait_for_shutdown(&self) -> Result<()> {
        eventually("the chart's replicas to stop", STARTUP, || async {
            ensure!(self.replicas().is_empty(), "they still run");
            Ok(())
        })
        .await
    }

    pub async fn wait_for_rollout(&self) -> Result<()> {
        eventually("the chart's replicas", STARTUP, || async {
            self.deployment.check_rolled_out().await?;
            let leading = self.leader().await?.metrics().await?.sum("stowage_leader", &[])?;
            ensure!(leading == 1.0, "Stowage does not know yet that it leads");
            Ok(())
        })
        .await
        .with_context(|| format!("see {}", self.control_plane.sandbox.logs().display()))
    }

    pub fn replicas(&self) -> Vec<Arc<Replica>> {
        self.deployment.replicas()
    }

    /// The replica that the lease names.
    pub async fn leader(&self) -> Result<Arc<Replica>> {
        let lease = self
            .api
            .get(&format!("/apis/coordination.k8s.io/v1/namespaces/{NAMESPACE}/leases/stowage"))
            .await?;
        let holder = lease["spec"]["holderIdentity"].as_str().unwrap_or_default();
        let leader = self
            .replicas()
            .into_iter()
            .find(|replica| holder.starts_with(&format!("{}_", replica.name)));
        leader.with_context(|| format!("the lease is held by {holder:?}"))
    }

    /// Kills the leader's Stowage, and returns once the standby leads. The first is then let up
    /// again.
    pub async fn fail_over(&self) -> Result<()> {
        let old = self.leader().await?;
        old.stowage.keep_down();
        eventually("a new leader", 2 * SOON, || async {
            let new = self.leader().await?;
            ensure!(
                new.name != old.name && new.metrics().await?.sum("stowage_leader", &[])? == 1.0
            );
            Ok(())
        })
        .await?;
        old.stowage.revive();
        Ok(())
    }

    /// What a container of the replica has logged so far.
    pub fn log_of(&self, replica: &Replica, container: &str) -> Result<String> {
        let file = format!("{}.{container}.log", replica.name);
        Ok(fs::read_to_string(self.control_plane.sandbox.logs().join(file))?)
    }

    pub async fn add_nodes(&self, nodes: impl IntoIterator<Item = Node>) -> Result<()> {
        let create = |node: Node| async move {
            self.ledger().add_node(&node.name, &node.allocatable);
            self.create_objects(node.slice.clone()).await?;
            self.api.post(NODES, &node.manifest()).await.map(drop)
        };
        stream::iter(nodes).map(create).buffer_unordered(CONCURRENT_CREATES).try_collect().await
    }

    /// Creates objects of any kinds, in order, and returns once each claim that names its volume is
    /// bound. If the controller sees a claim before its volume, that takes until its next round.
    pub async fn create_objects(&self, objects: impl IntoIterator<Item = Value>) -> Result<()> {
        let mut claims = Vec::new();
        for object in objects {
            let collection = collection_of(&object)?;
            self.api.post(&collection, &object).await?;
            if object["spec"]["volumeName"].is_string() {
                let name = object["metadata"]["name"].as_str().context("a claim has a name")?;
                claims.push(format!("{collection}/{name}"));
            }
        }
        for claim in &claims {
            eventually(&format!("{claim} to be bound"), SOON, || async {
                ensure!(self.api.get(claim).await?["status"]["phase"] == "Bound", "it is not");
                Ok(())
            })
            .await?;
        }
        Ok(())
    }

    /// Installs the CustomResourceDefinitions in a folder, and returns once they are served.
    pub async fn define(&self, folder: &Path) -> Result<()> {
        // kubectl does not follow a link to a folder.
        let folder = &folder.canonicalize()?.display().to_string();
        self.run("kubectl", &["create", "-f", folder]).await?;
        self.run("kubectl", &["wait", "--for=condition=Established", "-f", folder]).await.map(drop)
    }

    pub async fn create(&self, pod: &Pod) -> Result<()> {
        self.ensure_priority_class(pod).await?;
        let manifest = pod.manifest();
        let namespace =
            manifest["metadata"]["namespace"].as_str().context("a pod has a namespace")?;
        let path = format!("/api/v1/namespaces/{namespace}/pods");
        let mut outcome = self.api.post(&path, &manifest).await;
        // Admission refuses the pod until its own cache has a new PriorityClass, or a quota's use.
        let is_passing = |error: &anyhow::Error| matches!(error.downcast_ref(), Some(kube::Error::Api(it)) if it.code == 403 || it.reason == "Conflict");
        if outcome.as_ref().is_err_and(is_passing) {
            outcome = eventually("admission", SOON, || self.api.post(&path, &manifest)).await;
        }
        outcome.map(drop)
    }

    /// Creates pods in no particular order.
    pub async fn create_all(&self, pods: impl IntoIterator<Item = Pod>) -> Result<()> {
        let create = |pod: Pod| async move { self.create(&pod).await };
        stream::iter(pods).map(create).buffer_unordered(CONCURRENT_CREATES).try_collect().await
    }

    pub async fn ensure_priority_class(&self, pod: &Pod) -> Result<()> {
        let Some(name) = pod.priority_class() else { return Ok(()) };
        let mut known = self.priority_classes.lock().await;
        if !known.contains(&name) {
            let class = json!({"metadata": {"name": name}, "value": pod.priority});
            self.api.post("/apis/scheduling.k8s.io/v1/priorityclasses", &class).await?;
            known.insert(name);
        }
        Ok(())
    }

    pub async fn delete(&self, pod: &str) -> Result<()> {
        self.api.delete(&format!("{PODS}/{pod}")).await
    }

    /// Creates a policy or replaces its spec, and returns its status once Stowage has seen it.
    pub async fn apply_policy(&self, name: &str, spec: &Value) -> Result<Value> {
        let manifest = json!({"apiVersion": "stowage.dev/v1alpha1", "kind": "PlacementPolicy", "metadata": {"name": name}, "spec": spec});
        let path = format!("{POLICIES}/{name}");
        match self.api.post(POLICIES, &manifest).await {
            Err(error) if status_code(&error) == Some(409) => {
                self.api
                    .patch(&path, &replacing(&self.api.get(&path).await?["spec"], spec))
                    .await?;
            }
            outcome => drop(outcome?),
        }
        self.policy_status(name, |_| true).await
    }

    /// Waits for a status of the policy's current generation that satisfies `wanted`.
    pub async fn policy_status(
        &self,
        name: &str,
        wanted: impl Fn(&Value) -> bool,
    ) -> Result<Value> {
        eventually(&format!("the status of policy {name}"), SOON, || async {
            let policy = self.api.get(&format!("{POLICIES}/{name}")).await?;
            let status = &policy["status"];
            ensure!(
                status["observedGeneration"] == policy["metadata"]["generation"] && wanted(status),
                "it is {status:#}"
            );
            Ok(status.clone())
        })
        .await
    }

    /// What would change if Stowage wrote or was called, or if anything wrote to a pod.
    pub async fn activity(&self) -> Result<(f64, f64, Vec<String>)> {
        let metrics = self.leader().await?.metrics().await?;
        let versions = self.ledger().pods().map(|pod| pod.version.clone()).collect();
        Ok((metrics.sum("stowage_api_writes_total", &[])?, metrics.filter_calls()?, versions))
    }

    /// Waits until there has been no [activity](Self::activity) for longer than Stowage's timers.
    pub async fn until_quiet(&self) -> Result<()> {
        let (start, mut since, mut last) = (Instant::now(), Instant::now(), self.activity().await?);
        let mut changes = Vec::new();
        while since.elapsed() < QUIET {
            sleep(Duration::from_millis(250)).await;
            let now = self.activity().await?;
            if now != last {
                let metrics = self.leader().await?.metrics().await?;
                let writes = ["condition", "event", "status"].map(|kind| {
                    (kind, metrics.sum("stowage_api_writes_total", &[kind]).unwrap_or_default())
                });
                let (at, pods) = (start.elapsed(), now.2 != last.2);
                changes
                    .push(format!("{at:.1?}: {writes:?}, {} calls, pods changed: {pods}", now.1));
                ensure!(at < SOON, "the cluster does not come to rest: {changes:#?}");
                (since, last) = (Instant::now(), now);
            }
        }
        Ok(())
    }

    pub fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap()
    }

    /// Waits until `wanted` finds something in the pod's record.
    pub async fn wait_for<T>(
        &self,
        pod: &str,
        what: &str,
        limit: Duration,
        wanted: impl Fn(&PodRecord) -> Option<T>,
    ) -> Result<T> {
        eventually(&format!("pod {pod} to {what}"), limit, || async {
            let ledger = self.ledger();
            let record = ledger.pod(pod)?;
            wanted(record).with_context(|| {
                format!("it is on node {:?} with {:#?}", record.node, record.status)
            })
        })
        .await
    }

    /// Waits for the pod's binding and returns the node.
    pub async fn bound(&self, pod: &str) -> Result<String> {
        self.wait_for(pod, "be bound", SOON, |record| record.node.clone()).await
    }

    /// Creates a pod and waits until it is bound or Stowage says why not. Pods that are
    /// submitted one after another reach Stowage in that order.
    pub async fn submit(&self, pod: &Pod) -> Result<PodRecord> {
        self.create(pod).await?;
        let judged = |record: &PodRecord| {
            (record.node.is_some() || record.hold().is_some()).then(|| record.clone())
        };
        self.wait_for(&pod.name, "get a verdict", SOON, judged).await
    }
}

/// The path under which objects of this kind, and namespace, are created.
fn collection_of(object: &Value) -> Result<String> {
    let text =
        |field: &str| object[field].as_str().with_context(|| format!("no {field} in {object}"));
    let (group, version) = text("apiVersion")?.split_once('/').unwrap_or(("", "v1"));
    let resource = ApiResource::from_gvk(&GroupVersionKind::gvk(group, version, text("kind")?));
    Ok(DynamicObject::url_path(&resource, object["metadata"]["namespace"].as_str()))
}

/// The merge patch that turns one spec into another.
fn replacing(old: &Value, new: &Value) -> Value {
    fn difference(old: &Value, new: &Value) -> Value {
        let mut patch = new.clone();
        if let (Some(old), Some(patch)) = (old.as_object(), patch.as_object_mut()) {
            for (field, old) in old {
                let value = patch.get(field).map_or(Value::Null, |new| difference(old, new));
                patch.insert(field.clone(), value);
            }
        }
        patch
    }
    json!({"spec": difference(old, new)})
}

async fn follow_pods(api: Client, ledger: Arc<Mutex<Ledger>>, mut workloads: Option<Workloads>) {
    let mut events = pin!(watch_pods(&api));
    while let Some(event) = events.next().await {
        if let Some(workloads) = &mut workloads {
            workloads.observe(&event);
        }
        ledger.lock().unwrap().observe(event);
    }
}

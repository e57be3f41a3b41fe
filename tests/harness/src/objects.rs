//! Builders for the nodes and pods of a scenario.

use std::time::Duration;

use serde_json::{Value, json};

use crate::devices::{self, CLAIMS};
use crate::resources::{CPU, GPU, MEMORY, Resources};

/// Tells the kubelet stand-in after how many seconds of running a pod succeeds.
pub const RUNS_FOR: &str = "harness.stowage.dev/runs-for";

/// Tells it how many seconds a pod takes to end once it is deleted gracefully.
pub const LINGERS_FOR: &str = "harness.stowage.dev/lingers-for";

/// Tells it after how many seconds of running a pod fails.
pub const FAILS_AFTER: &str = "harness.stowage.dev/fails-after";
/// Tells it that a pod exits with 0 when it is deleted gracefully.
pub const EXITS_CLEANLY: &str = "harness.stowage.dev/exits-cleanly";
/// It rejects every pod on a node whose name ends in this.
pub const REJECTING: &str = "rejecting";
/// Every pod fails a moment after its start on a node whose name ends in this.
pub const CRASHING: &str = "crashing";
pub const GANG: &str = "stowage.dev/gang";
pub const HOSTNAME: &str = "kubernetes.io/hostname";
pub const ZONE: &str = "topology.kubernetes.io/zone";

/// The scheduler name of pods that are created already bound.
pub const ANOTHER_SCHEDULER: &str = "another-scheduler";

const GIB: u64 = 1 << 30;

#[derive(Clone, Debug)]
pub struct Node {
    pub name: String,
    pub allocatable: Resources,
    /// If there is one, the node does not list its GPUs.
    pub slice: Option<Value>,
    overlay: Value,
}

impl Node {
    /// A node that offers nothing but kubelet's usual 110 pod slots.
    pub fn bare(name: impl Into<String>) -> Self {
        let mut allocatable = Resources::default();
        allocatable.set_units("pods", 110);
        Self { name: name.into(), allocatable, slice: None, overlay: json!({}) }
    }

    /// 64 cores, 256 GiB and so many GPUs.
    pub fn new(name: impl Into<String>, gpus: u64) -> Self {
        Self::bare(name).offers(CPU, 64).offers(MEMORY, 256 * GIB).offers(GPU, gpus)
    }

    pub fn offers(mut self, resource: &str, units: u64) -> Self {
        self.allocatable.set_units(resource, units);
        self
    }

    /// Its GPUs exist only as devices, of the class that [`devices::gpu_class`] makes.
    pub fn through_dra(self) -> Self {
        self.with_devices(|node, nth| devices::gpu(node, nth, "NVIDIA A100"))
    }

    /// The same, with each GPU made from the node's name and its own number.
    pub fn with_devices(mut self, gpu: impl Fn(&str, u64) -> Value) -> Self {
        let gpus = (0..self.allocatable.units(GPU) as u64).map(|nth| gpu(&self.name, nth));
        self.slice = Some(devices::gpu_slice(&self.name, gpus));
        self.offers(CLAIMS, 110)
    }

    pub fn label(self, key: &str, value: &str) -> Self {
        self.with(&json!({"metadata": {"labels": {key: value}}}))
    }

    pub fn taint(self, key: &str, effect: &str) -> Self {
        self.with(&json!({"spec": {"taints": [{"key": key, "effect": effect}]}}))
    }

    /// Merges any other fields into the manifest.
    pub fn with(mut self, fields: &Value) -> Self {
        json_patch::merge(&mut self.overlay, fields);
        self
    }

    pub fn manifest(&self) -> Value {
        let mut listed = self.allocatable.clone();
        for resource in [GPU, CLAIMS].iter().filter(|_| self.slice.is_some()) {
            listed.set_units(resource, 0);
        }
        let mut manifest = json!({
            "apiVersion": "v1",
            "kind": "Node",
            "metadata": {"name": self.name, "labels": {HOSTNAME: self.name}},
            "status": {
                "capacity": listed,
                "allocatable": listed,
                "conditions": [{"type": "Ready", "status": "True"}],
            },
        });
        json_patch::merge(&mut manifest, &self.overlay);
        manifest
    }
}

#[derive(Clone, Debug)]
pub struct Pod {
    pub name: String,
    pub namespace: String,
    pub requests: Resources,
    pub priority: i32,
    container: Value,
    overlay: Value,
}

impl Pod {
    /// A pod for Stowage that asks for nothing.
    pub fn bare(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            namespace: "default".to_owned(),
            requests: Resources::default(),
            priority: 0,
            container: json!({"name": "main", "image": "localhost/workload"}),
            overlay: json!({}),
        }
    }

    /// One core, 1 GiB and so many GPUs.
    pub fn new(name: impl Into<String>, gpus: u64) -> Self {
        Self::bare(name).requests(CPU, 1).requests(MEMORY, GIB).requests(GPU, gpus)
    }

    pub fn requests(mut self, resource: &str, units: u64) -> Self {
        self.requests.set_units(resource, units);
        self
    }

    pub fn priority(mut self, priority: i32) -> Self {
        self.priority = priority;
        self
    }

    pub fn in_namespace(mut self, namespace: &str) -> Self {
        namespace.clone_into(&mut self.namespace);
        self
    }

    pub fn value(self, value: impl ToString) -> Self {
        self.annotation("stowage.dev/value", &value.to_string())
    }

    pub fn in_gang(self, gang: &str, size: impl ToString) -> Self {
        self.label(GANG, gang).annotation("stowage.dev/gang-size", &size.to_string())
    }

    /// The only member so far of a gang whose other members are like it, and are made once it runs.
    pub fn leading(self, size: usize) -> Self {
        let name = self.name.clone();
        self.label("kueue.x-k8s.io/pod-group-name", &name)
            .annotation("kueue.x-k8s.io/pod-group-total-count", &size.to_string())
            .annotation("kueue.x-k8s.io/pod-group-fast-admission", "true")
    }

    /// It may be paused, and loses nothing by that.
    pub fn saves_when_told(self) -> Self {
        self.annotation("stowage.dev/checkpoint-interval", "0s")
    }

    pub fn runs_for(self, time: Duration) -> Self {
        self.annotation(RUNS_FOR, &time.as_secs_f64().to_string())
    }

    pub fn fails_after(self, time: Duration) -> Self {
        self.annotation(FAILS_AFTER, &time.as_secs_f64().to_string())
    }

    pub fn lingers_for(self, time: Duration) -> Self {
        self.annotation(LINGERS_FOR, &time.as_secs_f64().to_string())
    }

    pub fn claims(self, claim: &str) -> Self {
        self.spec(
            json!({"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": claim}}]}),
        )
    }

    pub fn claims_from(self, template: &str) -> Self {
        self.spec(
            json!({"resourceClaims": [{"name": "device", "resourceClaimTemplateName": template}]}),
        )
    }

    /// It asks for its GPUs through one of [`devices::gpu_templates`].
    pub fn claiming_its_gpus(self) -> Self {
        let template = devices::template_for(self.requests.units(GPU) as u64);
        self.requests(GPU, 0).claims_from(&template)
    }

    /// It must not share this topology with a pod of that app.
    pub fn avoids(self, app: &str, topology: &str) -> Self {
        self.related("podAntiAffinity", app, topology)
    }

    /// It must share this topology with a pod of that app.
    pub fn seeks(self, app: &str, topology: &str) -> Self {
        self.related("podAffinity", app, topology)
    }

    fn related(self, relation: &str, app: &str, topology: &str) -> Self {
        let term = json!({"topologyKey": topology, "labelSelector": {"matchLabels": {"app": app}}});
        self.spec(json!({"affinity": {relation: {"requiredDuringSchedulingIgnoredDuringExecution": [term]}}}))
    }

    pub fn node_affinity(self, term: &Value) -> Self {
        let required = json!({"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [term]}});
        self.spec(json!({"affinity": {"nodeAffinity": required}}))
    }

    pub fn scheduler(self, name: &str) -> Self {
        self.spec(json!({"schedulerName": name}))
    }

    /// Already bound, as by another scheduler.
    pub fn on(self, node: &str) -> Self {
        self.scheduler(ANOTHER_SCHEDULER).spec(json!({"nodeName": node}))
    }

    pub fn label(self, key: &str, value: &str) -> Self {
        self.with(&json!({"metadata": {"labels": {key: value}}}))
    }

    pub fn annotation(self, key: &str, value: &str) -> Self {
        self.with(&json!({"metadata": {"annotations": {key: value}}}))
    }

    pub fn spec(self, fields: Value) -> Self {
        self.with(&json!({"spec": fields}))
    }

    /// Merges any other fields into the manifest.
    pub fn with(mut self, fields: &Value) -> Self {
        json_patch::merge(&mut self.overlay, fields);
        self
    }

    /// Merges fields into the pod's one container.
    pub fn container(mut self, fields: &Value) -> Self {
        json_patch::merge(&mut self.container, fields);
        self
    }

    /// A Job of the same name that runs so many of this pod as a gang.
    pub fn gang_job(&self, size: usize) -> Value {
        let mut job = self.job(size);
        job["metadata"]["annotations"] = json!({GANG: "true"});
        job
    }

    /// A Job of the same name that runs so many of this pod at once.
    pub fn job(&self, size: usize) -> Value {
        let mut template = self.manifest();
        template["metadata"]["name"].take();
        json!({
            "apiVersion": "batch/v1",
            "kind": "Job",
            "metadata": {"name": self.name, "namespace": self.namespace},
            "spec": {"completions": size, "parallelism": size, "template": {"metadata": template["metadata"], "spec": template["spec"]}},
        })
    }

    pub fn priority_class(&self) -> Option<String> {
        (self.priority != 0).then(|| format!("priority-{}", self.priority))
    }

    pub fn manifest(&self) -> Value {
        let mut container = self.container.clone();
        container["resources"] = json!({"requests": self.requests, "limits": self.requests});
        let mut manifest = json!({
            "apiVersion": "v1",
            "kind": "Pod",
            "metadata": {"name": self.name, "namespace": self.namespace},
            "spec": {
                "schedulerName": "stowage",
                "priorityClassName": self.priority_class(),
                "restartPolicy": "Never",
                "containers": [container],
            },
        });
        json_patch::merge(&mut manifest, &self.overlay);
        manifest
    }
}

pub fn namespace(name: &str) -> Value {
    json!({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name}})
}

/// A ResourceQuota, named after its namespace.
pub fn quota(namespace: &str, hard: &Value) -> Value {
    let metadata = json!({"name": namespace, "namespace": namespace});
    json!({"apiVersion": "v1", "kind": "ResourceQuota", "metadata": metadata, "spec": {"hard": hard}})
}

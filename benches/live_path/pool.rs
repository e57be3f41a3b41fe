//! A pool at Kubernetes' limits, as the JSON that Stowage is sent.

use std::hash::BuildHasher;

use anyhow::Result;
use rustc_hash::FxBuildHasher;
use serde_json::{Value, json};
use stowage::probe::Probe;

pub const NODES: usize = 5000;
pub const PODS_PER_NODE: usize = 30;
pub const PRIORITIES: [i32; 3] = [0, 100, 1000];
pub const TEAMS: u64 = 256;

/// Each node runs 30 pods, which take from none to seven of its eight GPUs.
pub fn running() -> Result<Probe> {
    let probe = Probe::new()?;
    for index in 0..NODES {
        let allocatable =
            json!({"cpu": "96", "memory": "768Gi", "nvidia.com/gpu": "8", "pods": "110"});
        let node =
            json!({"metadata": {"name": node_name(index)}, "status": {"allocatable": allocatable}});
        probe.watch_node(&node.to_string())?;
    }
    let templates = [0, 1].map(|gpus| Template::new(gpus, 1, 0));
    for index in 0..NODES * PODS_PER_NODE {
        let (node, nth) = (index % NODES, index / NODES);
        let template = &templates[usize::from(nth < node % 8)];
        probe.watch_pod(&template.bound(&format!("resident-{index}"), &node_name(node)))?;
    }
    probe.mark_synced();
    Ok(probe)
}

pub fn node_name(index: usize) -> String {
    format!("ip-10-0-{}-{}.pool.internal", index / 250, index % 250)
}

/// A pod is named `<job>` or `<job>.<member>`, and its job decides its team.
pub fn namespace_of(pod: &str) -> String {
    format!("team-{}", FxBuildHasher.hash_one(job_of(pod)) % TEAMS)
}

fn job_of(pod: &str) -> &str {
    pod.split_once('.').map_or(pod, |(job, _)| job)
}

/// An arrival's name is this and its index.
pub const ARRIVAL: &str = "arrival-";

/// The kind and the name of an arrival.
pub fn arrival(kinds: &[Template], index: usize) -> (&Template, String) {
    (&kinds[index * 7 % kinds.len()], format!("{ARRIVAL}{index}"))
}

/// Arrivals of 36 kinds.
pub fn kinds() -> Vec<Template> {
    let sizes = [1, 2, 4, 8].into_iter().flat_map(|gpus| [2, 4, 6].map(|it| (gpus, gpus * it)));
    sizes.flat_map(|(gpus, cores)| PRIORITIES.map(|it| Template::new(gpus, cores, it))).collect()
}

/// Makes filter requests that offer every node.
pub struct Offer(String);

impl Offer {
    pub fn of_every_node() -> Self {
        Self((0..NODES).map(node_name).collect::<Value>().to_string())
    }

    pub fn request(&self, pod: &str) -> String {
        format!(r#"{{"Pod":{pod},"Nodes":null,"NodeNames":{}}}"#, self.0)
    }
}

/// A pod of realistic size, with its name, node and phase left open.
pub struct Template {
    json: String,
    pub gpus: u32,
    pub priority: i32,
}

impl Template {
    pub fn new(gpus: u32, cores: u32, priority: i32) -> Self {
        let names = || (0..15).map(|index| format!("TRAINING_SETTING_{index}"));
        let env: Value =
            names().map(|name| json!({"name": name, "value": "/data/run/1"})).collect();
        let managed = |name| (format!(r#"k:{{"name":"{name}"}}"#), json!({".": {}, "f:value": {}}));
        let managed: Value = names().map(managed).collect();
        let requests =
            json!({"cpu": cores, "memory": format!("{}Gi", 4 * cores), "nvidia.com/gpu": gpus});
        let pod = json!({
            "metadata": {
                "name": "$NAME",
                "namespace": "$TEAM",
                "uid": "uid-$NAME",
                "labels": {"app.kubernetes.io/name": "trainer", "app.kubernetes.io/part-of": "research"},
                "managedFields": [{"manager": "kube-controller-manager", "fieldsV1": {"f:env": managed}}],
            },
            "spec": {
                "schedulerName": "stowage",
                "nodeName": "$NODE",
                "priority": priority,
                "containers": [{
                    "name": "main",
                    "image": "localhost/team/trainer:v1.2.3",
                    "env": env,
                    "resources": {"requests": requests, "limits": requests},
                }],
                "tolerations": [{"key": "nvidia.com/gpu", "operator": "Exists"}],
            },
            "status": {"phase": "$PHASE"},
        });
        Self { json: pod.to_string(), gpus, priority }
    }

    /// The same pod, with a claim of its own name in the place of its request for GPUs.
    pub fn claiming(&self) -> Result<Self> {
        let mut pod: Value = serde_json::from_str(&self.json)?;
        for list in ["requests", "limits"].iter().filter(|_| self.gpus > 0) {
            pod["spec"]["containers"][0]["resources"][list]["nvidia.com/gpu"] = json!(0);
            pod["spec"]["resourceClaims"] =
                json!([{"name": "gpu", "resourceClaimTemplateName": "gpus"}]);
            pod["status"]["resourceClaimStatuses"] =
                json!([{"name": "gpu", "resourceClaimName": "$NAME"}]);
        }
        Ok(Self { json: pod.to_string(), ..*self })
    }

    /// The same pod behind Stowage's gate, as one of a gang if its job has several.
    pub fn gated(&self, pods: usize) -> Result<Self> {
        let mut pod: Value = serde_json::from_str(&self.json)?;
        pod["spec"]["schedulingGates"] = json!([{"name": "stowage.dev/stowage"}]);
        if pods > 1 {
            pod["metadata"]["labels"]["stowage.dev/gang"] = json!("$JOB");
            pod["metadata"]["annotations"]["stowage.dev/gang-size"] = json!(pods.to_string());
        }
        Ok(Self { json: pod.to_string(), ..*self })
    }

    /// The same pod, of a job that saves its work.
    pub fn pausable(&self) -> Result<Self> {
        let mut pod: Value = serde_json::from_str(&self.json)?;
        pod["metadata"]["annotations"]["stowage.dev/checkpoint-interval"] = json!("10m");
        Ok(Self { json: pod.to_string(), ..*self })
    }

    pub fn pending(&self, name: &str) -> String {
        self.fill(name, "", "Pending")
    }

    pub fn bound(&self, name: &str, node: &str) -> String {
        self.fill(name, node, "Running")
    }

    pub fn ended(&self, name: &str) -> String {
        self.fill(name, "", "Succeeded")
    }

    fn fill(&self, name: &str, node: &str, phase: &str) -> String {
        let json = self.json.replace("$JOB", job_of(name)).replace("$TEAM", &namespace_of(name));
        json.replace("$NAME", name).replace("$NODE", node).replace("$PHASE", phase)
    }
}

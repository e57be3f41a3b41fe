//! Nodes of eight GPUs, which are devices or an extended resource, and the pods that run on them.

use std::collections::HashMap;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use stowage::probe::Probe;

use crate::pool::{Template, namespace_of, node_name};

const DRIVER: &str = "gpu.nvidia.com";

/// Stands in for kube-scheduler's allocator and for the controller that frees claims.
pub struct Pool {
    pub probe: Probe,
    has_devices: bool,
    /// By node, a bit for each GPU that is in use.
    used: HashMap<String, u8>,
    /// The node and the GPUs of each arrival that runs.
    running: HashMap<String, (String, u8)>,
}

impl Pool {
    pub fn new(nodes: usize, has_devices: bool) -> Result<Self> {
        let (used, running) = Default::default();
        let pool = Self { probe: Probe::new()?, has_devices, used, running };
        let test =
            format!("device.driver == '{DRIVER}' && device.attributes['{DRIVER}'].type == 'gpu'");
        let class = json!({"selectors": [{"cel": {"expression": test}}], "extendedResourceName": "nvidia.com/gpu"});
        if has_devices {
            pool.probe.watch_device_class(
                &json!({"metadata": {"name": DRIVER}, "spec": class}).to_string(),
            )?;
        }
        for index in 0..nodes {
            let gpus = if has_devices { 0 } else { 8 };
            let allocatable =
                json!({"cpu": "96", "memory": "768Gi", "nvidia.com/gpu": gpus, "pods": "110"});
            let node = json!({"metadata": {"name": node_name(index)}, "status": {"allocatable": allocatable}});
            pool.probe.watch_node(&node.to_string())?;
            if has_devices {
                pool.probe.watch_slice(&slice(index).to_string())?;
            }
        }
        Ok(pool)
    }

    pub fn dressed(&self, template: Template) -> Result<Template> {
        if self.has_devices { template.claiming() } else { Ok(template) }
    }

    pub fn create(&self, kind: &Template, name: &str) -> Result<()> {
        self.show_claim(name, kind.gpus, None, false)?;
        self.probe.watch_pod(&kind.pending(name))
    }

    pub fn end(&mut self, kind: &Template, name: &str) -> Result<()> {
        self.probe.watch_pod(&kind.ended(name))?;
        if let Some((node, gpus)) = self.running.remove(name) {
            *self.used.get_mut(&node).context("the node is in use")? &= !gpus;
        }
        self.show_claim(name, kind.gpus, None, true)
    }

    pub fn runs(&self, name: &str) -> bool {
        self.running.contains_key(name)
    }

    /// Starts a pod that can be ended.
    pub fn start(&mut self, kind: &Template, name: &str, node: &str) -> Result<()> {
        let gpus = self.settle_in(kind, name, node)?;
        self.running.insert(name.into(), (node.into(), gpus));
        Ok(())
    }

    /// Returns a bit for each of its GPUs.
    pub fn settle_in(&mut self, kind: &Template, name: &str, node: &str) -> Result<u8> {
        let used = self.used.entry(node.into()).or_default();
        let gpus: u8 = (0..8)
            .map(|nth| 1 << nth)
            .filter(|bit| *used & bit == 0)
            .take(kind.gpus as usize)
            .sum();
        anyhow::ensure!(gpus.count_ones() == kind.gpus, "{node} is overfilled");
        *used |= gpus;
        self.show_claim(name, kind.gpus, Some((node, gpus)), false)?;
        self.probe.watch_pod(&kind.bound(name, node))?;
        Ok(gpus)
    }

    fn show_claim(
        &self,
        name: &str,
        count: u32,
        allocated: Option<(&str, u8)>,
        is_deleted: bool,
    ) -> Result<()> {
        if !self.has_devices || count == 0 {
            return Ok(());
        }
        let status = allocated.map(|(node, gpus)| {
            let result = |nth| json!({"driver": DRIVER, "pool": node, "device": format!("gpu-{nth}")});
            let results: Value = (0..8).filter(|nth| gpus >> nth & 1 == 1).map(result).collect();
            let term = json!({"matchFields": [{"key": "metadata.name", "operator": "In", "values": [node]}]});
            json!({
                "allocation": {"devices": {"results": results}, "nodeSelector": {"nodeSelectorTerms": [term]}},
                "reservedFor": [{"uid": format!("uid-{name}")}],
            })
        });
        let request =
            json!({"name": "gpu", "exactly": {"deviceClassName": DRIVER, "count": count}});
        let claim = json!({
            "metadata": {"name": name, "namespace": namespace_of(name)},
            "spec": {"devices": {"requests": [request]}},
            "status": status,
        });
        self.probe.watch_claim(&claim.to_string(), is_deleted)
    }
}

/// Eight synthetic GPUs, with the attributes that NVIDIA's driver publishes.
fn slice(index: usize) -> Value {
    let gpu = |nth: usize| {
        let attributes = json!({
            "type": {"string": "gpu"},
            "uuid": {"string": format!("GPU-{index:08x}-4b1c-9e7a-52d0-{nth:012x}")},
            "productName": {"string": "NVIDIA H100 80GB HBM3"},
            "brand": {"string": "Nvidia"},
            "architecture": {"string": "Hopper"},
            "addressingMode": {"string": "HMM"},
            "cudaComputeCapability": {"version": "9.0.0"},
            "driverVersion": {"version": "580.65.6"},
            "cudaDriverVersion": {"version": "13.0.0"},
            "resource.kubernetes.io/pciBusID": {"string": format!("0000:{nth}b:00.0")},
            "resource.kubernetes.io/pcieRoot": {"string": format!("pci0000:{nth}0")},
        });
        json!({"name": format!("gpu-{nth}"), "attributes": attributes, "capacity": {"memory": {"value": "80Gi"}}})
    };
    let (node, devices): (String, Value) = (node_name(index), (0..8).map(gpu).collect());
    let pool = json!({"name": node, "generation": 1, "resourceSliceCount": 1});
    json!({
        "metadata": {"name": format!("{node}-{DRIVER}-x7k2p")},
        "spec": {"driver": DRIVER, "nodeName": node, "pool": pool, "devices": devices},
    })
}

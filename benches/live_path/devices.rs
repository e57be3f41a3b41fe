//! The same pool with 40,000 GPUs as devices and as an extended resource: filter's tail, and memory.

use std::{collections::HashMap, process::Command, time::Instant};

use anyhow::{Context, Result};
use serde_json::{Value, json};
use stowage::probe::Probe;

use crate::{
    latency::{CALLS, LIFETIME, REPEATS, print_line, sorted},
    memory::resident_mebibytes,
    pool::{NODES, Offer, PODS_PER_NODE, Template, kinds, node_name},
};

/// Memory is measured in a process of its own, which is told the form by this variable.
pub const MEASURED_FORM: &str = "STOWAGE_BENCH_FORM";
const FORMS: [&str; 2] = ["extended", "devices"];
const DRIVER: &str = "gpu.nvidia.com";

pub fn compare() -> Result<()> {
    let memory = |form: &str| -> Result<f64> {
        let output = Command::new(std::env::current_exe()?).env(MEASURED_FORM, form).output()?;
        Ok(String::from_utf8(output.stdout)?.trim().parse()?)
    };
    let (extended, devices) = (memory(FORMS[0])?, memory(FORMS[1])?);
    println!(
        "Resident MiB: {extended:.1} extended, {devices:.1} as devices, ratio {:.2}",
        devices / extended
    );

    let (mut extended, mut devices) = (Pool::new(false)?, Pool::new(true)?);
    let tails = (0..REPEATS)
        .map(|repeat| Ok([extended.tail(repeat * CALLS)?, devices.tail(repeat * CALLS)?]));
    let tails: Vec<[f64; 2]> = tails.collect::<Result<_>>()?;
    println!("Filter's p99 in µs over {CALLS} calls: median (range) of {REPEATS}, in turns");
    print_line(FORMS[0], tails.iter().map(|[extended, _]| *extended));
    print_line(FORMS[1], tails.iter().map(|[_, devices]| *devices));
    print_line("ratio", tails.iter().map(|[extended, devices]| devices / extended));
    Ok(())
}

pub fn print_memory(form: &str) -> Result<()> {
    let mut pool = Pool::new(form == FORMS[1])?;
    pool.tail(0)?;
    println!("{}", resident_mebibytes()?);
    Ok(())
}

/// Stands in for kube-scheduler's allocator and for the controller that frees claims.
struct Pool {
    probe: Probe,
    has_devices: bool,
    /// By node, a bit for each GPU that is in use.
    used: HashMap<String, u8>,
    /// The node and the GPUs of each arrival that runs.
    running: HashMap<String, (String, u8)>,
}

impl Pool {
    fn new(has_devices: bool) -> Result<Self> {
        let (used, running) = Default::default();
        let mut pool = Self { probe: Probe::new()?, has_devices, used, running };
        let test =
            format!("device.driver == '{DRIVER}' && device.attributes['{DRIVER}'].type == 'gpu'");
        let class = json!({"selectors": [{"cel": {"expression": test}}], "extendedResourceName": "nvidia.com/gpu"});
        if has_devices {
            pool.probe.watch_device_class(
                &json!({"metadata": {"name": DRIVER}, "spec": class}).to_string(),
            )?;
        }
        for index in 0..NODES {
            let gpus = if has_devices { 0 } else { 8 };
            let allocatable =
                json!({"cpu": "96", "memory": "768Gi", "nvidia.com/gpu": gpus, "pods": "110"});
            let node = json!({"metadata": {"name": node_name(index)}, "status": {"allocatable": allocatable}});
            pool.probe.watch_node(&node.to_string())?;
            if has_devices {
                pool.probe.watch_slice(&slice(index).to_string())?;
            }
        }
        let templates =
            [pool.dressed(Template::new(0, 1, 0))?, pool.dressed(Template::new(1, 1, 0))?];
        for index in 0..NODES * PODS_PER_NODE {
            let (node, nth) = (index % NODES, index / NODES);
            pool.start(
                &templates[usize::from(nth < node % 8)],
                &format!("resident-{index}"),
                &node_name(node),
            )?;
        }
        pool.probe.mark_synced();
        Ok(pool)
    }

    fn dressed(&self, template: Template) -> Result<Template> {
        if self.has_devices { template.claiming() } else { Ok(template) }
    }

    /// In microseconds. Plans are solved between the calls.
    fn tail(&mut self, first: usize) -> Result<f64> {
        let kinds: Vec<Template> =
            kinds().into_iter().map(|it| self.dressed(it)).collect::<Result<_>>()?;
        let pod = |index: usize| (&kinds[index * 7 % kinds.len()], format!("arrival-{index}"));
        let (offer, mut micros) = (Offer::of_every_node(), Vec::new());
        for index in first..first + CALLS {
            let (kind, name) = pod(index);
            self.show_claim(&name, kind.gpus, None, false)?;
            self.probe.watch_pod(&kind.pending(&name))?;
            let (request, start) = (offer.request(&kind.pending(&name)), Instant::now());
            let reply = self.probe.filter(&request)?;
            micros.push(start.elapsed().as_secs_f64() * 1e6);
            if let Some(node) = serde_json::from_slice::<Value>(&reply)?["NodeNames"][0].as_str() {
                let gpus = self.start(kind, &name, node)?;
                self.running.insert(name, (node.into(), gpus));
            }
            if let Some((kind, name)) = index.checked_sub(LIFETIME).map(pod) {
                self.probe.watch_pod(&kind.ended(&name))?;
                self.show_claim(&name, kind.gpus, None, true)?;
                if let Some((node, gpus)) = self.running.remove(&name) {
                    *self.used.get_mut(&node).context("the node is in use")? &= !gpus;
                }
            }
            self.probe.settle();
        }
        Ok(sorted(micros)[CALLS * 99 / 100])
    }

    /// Returns a bit for each of its GPUs.
    fn start(&mut self, kind: &Template, name: &str, node: &str) -> Result<u8> {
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
            "metadata": {"name": name, "namespace": "research"},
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

//! The devices that drivers publish. What several have in common is kept once.

use std::{
    collections::{BTreeMap, HashMap},
    fmt::Write,
    sync::Arc,
};

use serde_json::Value;

use crate::{
    engine::{Device, Interner, Taint, WHOLE, mig_share},
    k8s::object::devices::{CounterSet, DeviceSpec, SliceSpec, TaintSpec},
};

/// Stands for the node of the devices that are no one node's.
pub const REMOTE: &str = "";

#[derive(Debug, Default)]
pub struct Slices {
    by_name: HashMap<String, Arc<Slice>>,
    by_pool: HashMap<Arc<PoolName>, Vec<Arc<Slice>>>,
    by_node: HashMap<String, Vec<Arc<Slice>>>,
    models: Interner<Model>,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PoolName {
    pub driver: String,
    pub pool: String,
}

#[derive(Debug)]
pub struct Slice {
    pub pool: Arc<PoolName>,
    name: String,
    node: String,
    generation: i64,
    slices_in_pool: i64,
    pub devices: Vec<Listed>,
    pub counters: Vec<(String, u64)>,
}

#[derive(Debug)]
pub struct Listed {
    pub name: Box<str>,
    pub model: Arc<Model>,
    /// The attributes in which it differs from others of its slice, such as its UUID.
    attributes: Box<str>,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Model {
    pub driver: String,
    /// A line for each, with its name and its JSON.
    attributes: String,
    /// Its draws are set when its node's counters have been numbered.
    pub device: Device,
    pub draws: Vec<(String, u64)>,
    pub taints: Vec<Taint>,
}

impl Slices {
    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.by_name.keys()
    }

    pub fn nodes(&self) -> impl Iterator<Item = &String> {
        self.by_node.keys()
    }

    /// With `None` the slice is gone. Returns the nodes whose devices may have changed.
    pub fn set(&mut self, name: &str, spec: Option<&SliceSpec>) -> Vec<String> {
        let mut nodes = Vec::new();
        if let Some(old) = self.by_name.remove(name) {
            nodes.extend(self.by_pool[&old.pool].iter().map(|slice| slice.node.clone()));
            remove(&mut self.by_pool, &old.pool, name);
            remove(&mut self.by_node, &old.node, name);
        }
        if let Some(slice) = spec.map(|spec| Arc::new(self.read(name, spec))) {
            self.by_name.insert(name.into(), slice.clone());
            self.by_node.entry(slice.node.clone()).or_default().push(slice.clone());
            let pool = self.by_pool.entry(slice.pool.clone()).or_default();
            pool.push(slice);
            nodes.extend(pool.iter().map(|slice| slice.node.clone()));
        }
        nodes
    }

    /// The node's slices that count, in the order in which kube-scheduler tries them.
    pub fn of(&self, node: &str) -> Vec<Arc<Slice>> {
        let counts = |slice: &&Arc<Slice>| {
            let pool = || self.by_pool[&slice.pool].iter();
            let peers = pool().filter(|other| other.generation == slice.generation).count();
            pool().all(|other| other.generation <= slice.generation)
                && i64::try_from(peers) == Ok(slice.slices_in_pool)
        };
        let mut slices: Vec<_> =
            self.by_node.get(node).into_iter().flatten().filter(counts).cloned().collect();
        slices.sort_by(|a, b| (&a.pool, &a.name).cmp(&(&b.pool, &b.name)));
        slices
    }

    fn read(&mut self, name: &str, spec: &SliceSpec) -> Slice {
        let specs = spec.devices.as_deref().unwrap_or_default();
        let listed = |device: &DeviceSpec| {
            let is_common = |name: &String, value: &Value| {
                specs.iter().all(|other| other.attributes.get(name).is_none_or(|it| it == value))
            };
            let [mut common, mut own] = [String::new(), String::new()];
            for (name, value) in &device.attributes {
                writeln!(
                    if is_common(name, value) { &mut common } else { &mut own },
                    "{name} {value}"
                )
                .ok();
            }
            let model = self.models.share(Model::of(&spec.driver, common, device));
            Listed { name: device.name.as_str().into(), model, attributes: own.into() }
        };
        Slice {
            pool: Arc::new(PoolName { driver: spec.driver.clone(), pool: spec.pool.name.clone() }),
            name: name.into(),
            node: spec.node_name.clone().unwrap_or_else(|| REMOTE.into()),
            generation: spec.pool.generation,
            slices_in_pool: spec.pool.resource_slice_count,
            devices: specs.iter().map(listed).collect(),
            counters: spec.shared_counters.iter().flatten().flat_map(CounterSet::amounts).collect(),
        }
    }
}

impl Listed {
    /// Each one's name, and its value as JSON.
    pub fn attributes(&self) -> impl Iterator<Item = (&str, &str)> {
        let lines = self.model.attributes.lines().chain(self.attributes.lines());
        lines.filter_map(|line| line.split_once(' '))
    }
}

impl Model {
    fn of(driver: &str, attributes: String, spec: &DeviceSpec) -> Self {
        Self {
            driver: driver.into(),
            attributes,
            device: Device {
                capacities: spec.capacities(),
                is_shareable: spec.allow_multiple_allocations == Some(true),
                draws: Vec::new(),
                size: mig_size(&spec.attributes),
            },
            draws: spec.consumes_counters.iter().flatten().flat_map(CounterSet::amounts).collect(),
            taints: spec.taints.iter().flatten().filter_map(TaintSpec::to_taint).collect(),
        }
    }
}

/// NVIDIA's driver gives each MIG partition its profile.
fn mig_size(attributes: &BTreeMap<String, Value>) -> Option<u32> {
    let share = mig_share(attributes.get("profile")?["string"].as_str()?)?;
    Some((share * f64::from(WHOLE)) as u32)
}

fn remove<K: Eq + std::hash::Hash>(index: &mut HashMap<K, Vec<Arc<Slice>>>, key: &K, name: &str) {
    let Some(slices) = index.get_mut(key) else { return };
    slices.retain(|slice| slice.name != name);
    if slices.is_empty() {
        index.remove(key);
    }
}

//! A batch system's node, and the Kubernetes node that stands for it.

use std::{array, collections::BTreeSet};

use super::entry::{Amounts, GPUS, SHARDS};
use crate::{
    engine::{CPU, Labels, MEMORY, Node},
    trace::{GPU, MODEL_LABEL, pool::Pool},
};

/// The label that says into how many shards each of a node's GPUs is divided.
pub const SHARDS_LABEL: &str = "slurm/shards-per-gpu";
/// How many of the engine's units make a core, a MiB and a GPU.
const UNITS: [u64; 3] = [1000, 1 << 20, 1];

#[derive(Debug, Clone, Default)]
pub struct Host {
    pub name: String,
    pub size: Amounts,
    pub models: BTreeSet<String>,
    pub partitions: BTreeSet<String>,
}

/// Fails with the cause.
pub fn pool_of(hosts: Vec<Host>) -> Result<Pool, String> {
    let mut pool = Pool::default();
    for Host { name, mut size, models, partitions } in hosts {
        let keys =
            partitions.iter().map(|it| partition_label(it)).filter(|key| !key.ends_with('/'));
        let mut labels: Labels = keys.map(|key| (key, "true".into())).collect();
        if !models.is_empty() {
            labels.insert(MODEL_LABEL.into(), label_value(&Vec::from_iter(models).join("_")));
        }
        if size[SHARDS] > 0 {
            size[GPUS] = size[GPUS].max(1);
            labels.insert(SHARDS_LABEL.into(), size[SHARDS].div_ceil(size[GPUS]).to_string());
        }
        let allocatable = named([CPU, MEMORY, GPU], size).collect();
        pool.add(Node { name, labels, allocatable, ..Node::default() })
            .map_err(|cause| cause.to_string())?;
    }
    Ok(pool)
}

/// The label of the nodes that are in a partition.
pub fn partition_label(partition: &str) -> String {
    format!("partition.slurm/{}", label_value(&partition.replace(['.', '_'], "-")))
}

/// The name with only what a label may hold. One that is too long or has letters of another script
/// ends in a checksum, so that it stays apart from others.
pub fn label_value(name: &str) -> String {
    let mut value = name.replace(|it: char| !it.is_ascii_alphanumeric() && !"._".contains(it), "-");
    if !name.is_ascii() || value.len() > 63 {
        let mut checksum = flate2::Crc::new();
        checksum.update(name.as_bytes());
        value = format!("{:.54}-{:08x}", value.trim_matches('-'), checksum.sum());
    }
    value.trim_matches(['-', '.', '_']).into()
}

/// What the pool calls cores, memory and GPUs.
pub fn resource_names(pool: &Pool) -> [&str; 3] {
    let gpu = pool.resources().into_iter().find(|it| it.ends_with("/gpu") && !pool.offers(GPU));
    [CPU, MEMORY, gpu.unwrap_or(GPU)]
}

/// A node's cores, MiB and GPUs, which have these `names`.
pub fn size_of(node: &Node, names: [&str; 3]) -> Amounts {
    array::from_fn(|nth| names.get(nth).map_or(0, |name| node.allocatable.get(name) / UNITS[nth]))
}

/// Cores, memory and GPUs in the engine's units, under these `names`.
pub fn named(names: [&str; 3], amounts: Amounts) -> impl Iterator<Item = (&str, u64)> {
    (0..names.len()).map(move |nth| (names[nth], amounts[nth].saturating_mul(UNITS[nth])))
}

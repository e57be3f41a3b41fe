//! Where a log and the nodes that were given with it disagree, the log shows what was possible.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    entry::{Amounts, BatchLog, MEBIBYTES},
    host::{partition_label, resource_names, size_of},
};
use crate::{
    engine::{MEMORY, Node},
    trace::pool::Pool,
};

/// Jobs may seem to take this much more memory than they did, as `sacct` rounds it.
const ROUNDING: f64 = 1.02;
/// The MiB of a node for which Slurm was told no memory.
const UNSTATED: f64 = 1.0;

const MOVED: &str =
    "Nodes that are also put in a partition whose jobs they ran, though they are not listed in it";
const NO_MEMORY: &str = "Jobs whose memory is left out, as their partition's nodes ran more than they list and Slurm seems not to enforce it";

impl BatchLog {
    pub fn reconcile_with(&mut self, pool: &mut Pool) {
        self.leave_out_unenforced_memory(pool);
        self.restore_partitions(pool);
    }

    fn leave_out_unenforced_memory(&mut self, pool: &Pool) {
        if !pool.offers(MEMORY) {
            return;
        }
        let names = resource_names(pool);
        let memory = |node: &Node| size_of(node, names)[MEBIBYTES] as f64;
        let sizes: Vec<f64> =
            self.hosts.iter().map(|name| pool.node(name).map_or(f64::INFINITY, memory)).collect();
        let exceeds = |taken: Amounts, hosts: &[usize]| {
            taken[MEBIBYTES] as f64 > ROUNDING * hosts.iter().map(|&it| sizes[it]).sum::<f64>()
        };
        let too_large = self.entries.iter().filter(|it| !it.hosts.is_empty());
        let too_large = too_large.filter(|it| exceeds(it.total, &it.hosts));
        let mut partitions: BTreeSet<String> = too_large.map(|it| it.partition.clone()).collect();
        for (host, node) in self.visited().iter().enumerate() {
            if exceeds(node.least_size(), &[host]) {
                partitions.extend(node.kind.partitions.iter().map(|&it| it.into()));
            }
        }
        let is_unstated = pool.nodes.iter().all(|node| memory(node) <= UNSTATED);

        let mut jobs = 0;
        for entry in &mut self.entries {
            if is_unstated || partitions.contains(&entry.partition) {
                jobs += usize::from(std::mem::take(&mut entry.total[MEBIBYTES]) > 0);
            }
        }
        self.count(NO_MEMORY, jobs);
    }

    /// A partition that no node is listed in keeps no job from any node, so it needs no label.
    fn restore_partitions(&mut self, pool: &mut Pool) {
        let listed: BTreeSet<String> =
            pool.nodes.iter().flat_map(|node| node.labels.keys()).cloned().collect();
        let partitions = self.visited().into_iter().map(|node| node.kind.partitions);
        let used: BTreeMap<&String, BTreeSet<&str>> = self.hosts.iter().zip(partitions).collect();
        let mut moved = 0;
        for node in &mut pool.nodes {
            let before = node.labels.len();
            let keys = used.get(&node.name).into_iter().flatten().map(|it| partition_label(it));
            for key in keys.filter(|key| listed.contains(key)) {
                node.labels.entry(key).or_insert_with(|| "true".into());
            }
            moved += usize::from(node.labels.len() > before);
        }
        self.count(MOVED, moved);
    }
}

//! Devices that are free but useless, because their node has run out of CPU or memory.

use crate::engine::model::{CPU, MEMORY, Resources};

/// The CPU and memory that the median pod requests per device of one resource.
#[derive(Debug)]
pub struct Appetite<'a> {
    device: &'a str,
    per_device: [(&'static str, u64); 2],
}

impl<'a> Appetite<'a> {
    pub fn of<'r>(device: &'a str, pods: impl Iterator<Item = &'r Resources>) -> Self {
        let users: Vec<&Resources> = pods.filter(|requests| requests.get(device) > 0).collect();
        let median = |resource: &'static str| {
            let mut amounts: Vec<u64> = users
                .iter()
                .map(|it| (it.get(resource) as f64 / it.exact(device)) as u64)
                .collect();
            amounts.sort_unstable();
            (resource, amounts.get(amounts.len() / 2).copied().unwrap_or(0))
        };
        Self { device, per_device: [median(CPU), median(MEMORY)] }
    }

    /// How many of a node's free devices such pods could not use. Where the node has less per
    /// device than they request, pods are assumed to request the node's own ratio.
    pub fn stranded(&self, capacity: impl Fn(&str) -> u64, free: impl Fn(&str) -> u64) -> u64 {
        let usable = self.per_device.iter().filter_map(|&(resource, amount)| {
            let share = capacity(resource).checked_div(capacity(self.device))?;
            free(resource).checked_div(amount.min(share))
        });
        free(self.device).saturating_sub(usable.min().unwrap_or(u64::MAX))
    }
}

//! A node's devices, as a few numbers for each, and what has been allocated of them.

use std::{collections::BTreeMap, hash::BuildHasher, sync::Arc};

use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::{
    device_request::{Capacities, SHARE, SelectionId, WHOLE},
    digest::digest,
    pod_id::PodId,
};

/// An amount of each of a device's capacities, in their order.
pub type Consumption = SmallVec<[u64; 2]>;

/// A digest of the driver, pool and name of a device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct DeviceId(u64);

impl DeviceId {
    pub fn new(driver: &str, pool: &str, name: &str) -> Self {
        Self(digest(&(driver, pool, name)).0)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Devices {
    pub layout: Arc<Layout>,
    /// The id of each device, in the layout's order.
    pub ids: Box<[DeviceId]>,
}

/// A node's devices without their names, so that identical nodes share one layout.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Layout {
    /// The devices, in the order in which they are allocated.
    pub devices: Vec<Device>,
    /// The totals of the counters that a device's partitions share, such as its memory slices.
    pub counters: Vec<u64>,
    /// The devices of each selection that has any here, in order.
    pub selections: BTreeMap<SelectionId, Vec<usize>>,
    /// The devices that an extended resource stands for.
    pub resources: BTreeMap<String, SelectionId>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Device {
    pub capacities: Vec<Capacity>,
    /// Whether it serves several resource claims, until one of its capacities is used up.
    pub is_shareable: bool,
    /// What it takes of the layout's counters while it is in use.
    pub draws: Vec<(usize, u64)>,
    /// The part of a GPU that it is, in millionths, if it is known to be a partition.
    pub size: Option<u32>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Capacity {
    pub name: String,
    pub amount: u64,
    /// The amount that a request gets if it does not name this capacity. `None` means all of it.
    pub default: Option<u64>,
    pub rounding: Rounding,
}

/// How a request for a capacity is rounded up.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub enum Rounding {
    #[default]
    None,
    Steps {
        least: u64,
        step: u64,
        most: u64,
    },
    /// The valid amounts, in ascending order.
    Values(Vec<u64>),
}

/// The devices that a resource claim has been allocated on a node.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Allocation {
    pub node: String,
    /// The pods that it is reserved for. It is freed some time after the last has ended.
    pub users: Box<[PodId]>,
    /// The allocated devices, each with the capacities consumed if it is only shared.
    pub devices: Box<[(DeviceId, Option<Capacities>)]>,
}

impl Devices {
    /// Builds `counts` devices per resource that can be shared in any parts, as in a trace.
    pub fn shareable<'a>(counts: impl IntoIterator<Item = (&'a str, usize)>) -> Self {
        let capacity = Capacity { name: SHARE.into(), amount: WHOLE.into(), ..Capacity::default() };
        let device = Device { capacities: vec![capacity], is_shareable: true, ..Device::default() };
        let mut layout = Layout::default();
        for (resource, count) in counts {
            let (selection, first) = (SelectionId::of(resource), layout.devices.len());
            layout.devices.resize(first + count, device.clone());
            layout.selections.insert(selection, (first..first + count).collect());
            layout.resources.insert(resource.into(), selection);
        }
        Self {
            ids: (0..layout.devices.len() as u64).map(DeviceId).collect(),
            layout: layout.into(),
        }
    }
}

impl Layout {
    pub fn selected(&self, selection: SelectionId) -> &[usize] {
        self.selections.get(&selection).map_or(&[], Vec::as_slice)
    }

    /// A hash for each device, which is equal for interchangeable devices.
    pub fn likenesses(&self) -> Box<[u64]> {
        let mut likenesses: Box<[u64]> =
            self.devices.iter().map(|device| FxBuildHasher.hash_one(device)).collect();
        for (selection, devices) in &self.selections {
            for &device in devices {
                likenesses[device] = FxBuildHasher.hash_one((likenesses[device], selection));
            }
        }
        likenesses
    }
}

impl Device {
    /// What a request would consume of the device, or `None` if even an idle one would not do.
    pub fn consumption(&self, requested: &Capacities) -> Option<Consumption> {
        let has = |name: &String| self.capacities.iter().any(|it| it.name == *name);
        requested.keys().all(has).then_some(())?;
        self.capacities.iter().map(|it| it.consumed_by(requested.get(&it.name).copied())).collect()
    }

    /// The largest part that these amounts are of any of its capacities.
    pub fn part(&self, amounts: &[u64]) -> f64 {
        let parts = self.capacities.iter().zip(amounts);
        parts.map(|(it, &amount)| amount as f64 / it.amount.max(1) as f64).fold(0.0, f64::max)
    }
}

impl Capacity {
    fn consumed_by(&self, requested: Option<u64>) -> Option<u64> {
        let amount = match (requested, &self.rounding) {
            (None, _) => self.default.unwrap_or(self.amount),
            (Some(amount), Rounding::None) => amount,
            (Some(amount), &Rounding::Steps { least, step, most }) => {
                let above = amount.saturating_sub(least).checked_next_multiple_of(step.max(1))?;
                least.checked_add(above).filter(|&amount| amount <= most)?
            }
            (Some(amount), Rounding::Values(values)) => *values.iter().find(|&&it| it >= amount)?,
        };
        (amount <= self.amount).then_some(amount)
    }
}

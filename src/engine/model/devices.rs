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

/// Stands for the driver, the pool and the name of a device.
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
    /// In the layout's order.
    pub ids: Box<[DeviceId]>,
}

/// All that tells a node's devices apart but their names, so that like nodes share one.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Layout {
    /// In the order in which they are allocated.
    pub devices: Vec<Device>,
    /// What the partitions of a device have to share, such as its memory slices.
    pub counters: Vec<u64>,
    /// The devices of each selection that has any here, in order.
    pub selections: BTreeMap<SelectionId, Vec<usize>>,
    /// The devices that an extended resource stands for.
    pub resources: BTreeMap<String, SelectionId>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Device {
    pub capacities: Vec<Capacity>,
    /// If so, it serves claims until one of its capacities is spent.
    pub is_shareable: bool,
    /// What it takes of the layout's counters while it is in use.
    pub draws: Vec<(usize, u64)>,
    /// The part of a GPU that it is, if it is known to be a partition.
    pub size: Option<u32>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Capacity {
    pub name: String,
    pub amount: u64,
    /// What a request gets that does not name it. Unset, that is all of it.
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
    /// Rising.
    Values(Vec<u64>),
}

/// The devices that a claim has on a node.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Allocation {
    pub node: String,
    /// The pods that it is reserved for. It is freed some time after the last has ended.
    pub users: Box<[PodId]>,
    /// Each with what is consumed of it, if that is only a share.
    pub devices: Box<[(DeviceId, Option<Capacities>)]>,
}

impl Devices {
    /// So many devices that can be shared in any parts, as those of a trace can.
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

    /// A number for each device, which is equal for those that could stand in for each other.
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
    /// `None` if it could not serve such a request even if it were idle.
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

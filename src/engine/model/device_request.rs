//! What a pod asks of a node's devices.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::digest::{digest, lasting_digest};

/// Parts of a device are counted in millionths.
pub const WHOLE: u32 = 1_000_000;
/// The one capacity of a device in a trace.
pub(super) const SHARE: &str = "share";

/// A part of a device, rounded down so that three thirds fit in one.
pub fn millionths(part: f64) -> u32 {
    ((part * f64::from(WHOLE) + 1e-3) as u32).clamp(1, WHOLE)
}

/// Amounts of a device's capacities, such as its memory, by name.
pub type Capacities = BTreeMap<String, u64>;

/// Stands for a device class, as a request's selectors and tolerations narrow it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SelectionId(u64);

impl SelectionId {
    pub fn of(description: &str) -> Self {
        Self(lasting_digest(0, description.as_bytes()))
    }
}

/// Stands for the namespace and the name of a `ResourceClaim`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ClaimId(u64);

impl ClaimId {
    pub fn new(namespace: &str, name: &str) -> Self {
        Self(digest(&(namespace, name)).0)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DeviceRequest {
    /// A node serves the first of them that it can.
    pub alternatives: Vec<Alternative>,
    /// Set if the claim may have its devices already, or get them for another pod. It then needs
    /// no more on the node where it has them.
    pub claim: Option<ClaimId>,
    pub nominal: Nominal,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Alternative {
    pub selection: SelectionId,
    /// Unset, it takes all that the node has.
    pub count: Option<u64>,
    /// The least that it needs of each device.
    pub capacities: Capacities,
}

/// What a request takes depends on the node. This is what it counts as in prices and plans.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Nominal {
    pub resource: String,
    /// Another name for that resource, under which it may have a price.
    pub alias: Option<String>,
    pub devices: u64,
    /// The part of each device that it takes.
    pub share: u32,
    /// The part of a GPU that each device is, if that is a partition of one.
    pub size: u32,
}

impl DeviceRequest {
    /// For a part of one of the devices that [`Devices::shareable`](super::Devices::shareable) makes.
    pub fn share_of(resource: &str, share: u32) -> Self {
        let capacities = [(SHARE.into(), share.into())].into();
        let selection = SelectionId::of(resource);
        Self {
            alternatives: vec![Alternative { selection, count: Some(1), capacities }],
            claim: None,
            nominal: Nominal {
                resource: resource.into(),
                alias: None,
                devices: 1,
                share,
                size: WHOLE,
            },
        }
    }
}

impl Nominal {
    pub fn share(&self) -> f64 {
        f64::from(self.share.clamp(1, WHOLE)) / f64::from(WHOLE)
    }

    /// In devices, with shares as fractions.
    pub fn exact(&self) -> f64 {
        self.devices as f64 * self.share()
    }

    /// The same, with what is left over once a device is filled with such shares.
    pub fn footprint(&self) -> f64 {
        self.devices as f64 / f64::from(WHOLE / self.share.clamp(1, WHOLE))
    }

    /// What its resource's price is multiplied by.
    pub fn priced(&self) -> f64 {
        self.exact() * f64::from(self.size) / f64::from(WHOLE)
    }
}

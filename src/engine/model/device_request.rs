//! A pod's requests for devices.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::digest::{digest, lasting_digest};

/// One whole device. Parts of a device are counted in millionths.
pub const WHOLE: u32 = 1_000_000;
/// The name of the only capacity that a device has in a trace.
pub(super) const SHARE: &str = "share";

/// Converts a fraction of a device to millionths, rounded down so that three thirds fit in one.
pub fn millionths(part: f64) -> u32 {
    ((part * f64::from(WHOLE) + 1e-3) as u32).clamp(1, WHOLE)
}

/// Amounts of a device's capacities, such as its memory, by name.
pub type Capacities = BTreeMap<String, u64>;

/// Identifies a device class, as narrowed by a request's selectors and tolerations.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SelectionId(u64);

impl SelectionId {
    pub fn of(description: &str) -> Self {
        Self(lasting_digest(0, description.as_bytes()))
    }
}

/// A digest of the namespace and name of a `ResourceClaim`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ClaimId(u64);

impl ClaimId {
    pub fn new(namespace: &str, name: &str) -> Self {
        Self(digest(&(namespace, name)).0)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DeviceRequest {
    /// The alternatives in order of preference. A node serves the first that it can.
    pub alternatives: Vec<Alternative>,
    /// The resource claim, if it may have its devices already or get them for another pod. The
    /// request then needs no more on the node where the claim has them.
    pub claim: Option<ClaimId>,
    pub nominal: Nominal,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Alternative {
    pub selection: SelectionId,
    /// The number of devices, or `None` for all matching devices on the node.
    pub count: Option<u64>,
    /// The least capacity that it needs of each device.
    pub capacities: Capacities,
}

/// What a request counts as in prices and plans. What it really takes depends on the node.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Nominal {
    pub resource: String,
    /// Another name for that resource, under which it may have a price.
    pub alias: Option<String>,
    pub devices: u64,
    /// The part of each device that it takes, in millionths.
    pub share: u32,
    /// The part of a GPU that each device is, in millionths. Only a partition is less than whole.
    pub size: u32,
}

impl DeviceRequest {
    /// A request for part of a device made by [`Devices::shareable`](super::Devices::shareable).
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

    /// The number of devices, with shares as fractions.
    pub fn exact(&self) -> f64 {
        self.devices as f64 * self.share()
    }

    /// Like [`Self::exact`], plus its part of what is left once such shares fill a device.
    pub fn footprint(&self) -> f64 {
        self.devices as f64 / f64::from(WHOLE / self.share.clamp(1, WHOLE))
    }

    /// The quantity by which the resource's price is multiplied.
    pub fn priced(&self) -> f64 {
        self.exact() * f64::from(self.size) / f64::from(WHOLE)
    }
}

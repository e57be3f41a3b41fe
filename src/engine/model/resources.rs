//! Amounts of resources, as pods request them and nodes offer them.

use std::{collections::BTreeMap, fmt};

use super::device_request::{DeviceRequest, Nominal, WHOLE};

pub const CPU: &str = "cpu";
pub const MEMORY: &str = "memory";
pub const PODS: &str = "pods";
/// The prefix that makes a resource name of a device class's name.
pub const DEVICE_CLASS: &str = "deviceclass.resource.kubernetes.io/";

/// Positive amounts by name, in kube-scheduler's units: millicores of CPU, whole units of the rest.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Resources {
    /// The amounts, including `devices`. A share counts as the one device that it is on.
    amounts: Box<[(Box<str>, u64)]>,
    devices: Box<[DeviceRequest]>,
}

impl Resources {
    pub fn get(&self, name: &str) -> u64 {
        self.iter().find(|&(own, _)| own == name).map_or(0, |(_, amount)| amount)
    }

    /// The amounts, in order of name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, u64)> {
        self.amounts.iter().map(|(name, amount)| (&**name, *amount))
    }

    /// Whether no amount is more than the `other` has.
    pub fn is_within(&self, other: &Self) -> bool {
        self.iter().all(|(name, _)| self.exact(name) <= other.exact(name))
    }

    /// The sum of both. A resource claim that both have counts once.
    pub fn plus(&self, other: &Self) -> Self {
        let is_new = |request: &&DeviceRequest| {
            request.claim.is_none() || self.devices.iter().all(|own| own.claim != request.claim)
        };
        let devices = self.devices.iter().chain(other.devices.iter().filter(is_new));
        Self::sum(self.plain().chain(other.plain()), devices.cloned().collect())
    }

    pub fn without(&self, names: &[String]) -> Self {
        let is_kept = |name: &str| !names.iter().any(|it| it == name);
        let devices = self.devices.iter().filter(|it| is_kept(&it.nominal.resource));
        Self::sum(self.plain().filter(|it| is_kept(it.0)), devices.cloned().collect())
    }

    fn sum<'a>(plain: impl Iterator<Item = (&'a str, u64)>, devices: Box<[DeviceRequest]>) -> Self {
        let mut sums: BTreeMap<Box<str>, u64> = BTreeMap::new();
        let mut add = |name: &str, amount: u64| {
            let sum = sums.entry(name.into()).or_default();
            *sum = sum.saturating_add(amount);
        };
        plain.for_each(|(name, amount)| add(name, amount));
        devices.iter().for_each(|it| add(&it.nominal.resource, it.nominal.devices));
        Self { devices, ..sums.into_iter().collect() }
    }
}

/// Requests for devices.
impl Resources {
    pub fn with_devices(&self, devices: impl IntoIterator<Item = DeviceRequest>) -> Self {
        Self::sum(self.plain(), self.devices.iter().cloned().chain(devices).collect())
    }

    /// A copy in which a `share` of one device replaces the whole request for the resource.
    pub fn sharing(&self, resource: &str, share: u32) -> Self {
        self.without(&[resource.into()]).with_devices([DeviceRequest::share_of(resource, share)])
    }

    pub fn devices(&self) -> &[DeviceRequest] {
        &self.devices
    }

    /// The amounts that are no part of [`Self::devices`].
    pub fn plain(&self) -> impl Iterator<Item = (&str, u64)> {
        let plain = self.iter().map(|(name, amount)| (name, self.less_devices(name, amount)));
        plain.filter(|&(_, amount)| amount > 0)
    }

    pub fn plain_amount(&self, name: &str) -> u64 {
        self.less_devices(name, self.get(name))
    }

    /// The amount, with shares of a device as fractions.
    pub fn exact(&self, name: &str) -> f64 {
        self.nominals(name).fold(self.plain_amount(name) as f64, |sum, it| sum + it.exact())
    }

    /// Like [`Self::exact`], plus its part of what is left once such shares fill a device.
    pub fn footprint(&self, name: &str) -> f64 {
        self.nominals(name).fold(self.plain_amount(name) as f64, |sum, it| sum + it.footprint())
    }

    /// The first request that is for a share of such a device.
    pub fn share_of(&self, name: &str) -> Option<&Nominal> {
        self.nominals(name).find(|it| it.share < WHOLE)
    }

    fn nominals<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Nominal> {
        self.devices.iter().map(|it| &it.nominal).filter(move |it| it.resource == name)
    }

    fn less_devices(&self, name: &str, amount: u64) -> u64 {
        self.nominals(name).fold(amount, |left, it| left.saturating_sub(it.devices))
    }
}

impl<Name: Into<Box<str>>> FromIterator<(Name, u64)> for Resources {
    fn from_iter<I: IntoIterator<Item = (Name, u64)>>(amounts: I) -> Self {
        let sorted: BTreeMap<Box<str>, u64> =
            amounts.into_iter().map(|(name, amount)| (name.into(), amount)).collect();
        let amounts = sorted.into_iter().filter(|&(_, amount)| amount > 0).collect();
        Self { amounts, devices: Box::default() }
    }
}

/// Formats as `cpu 1500m, memory 4Gi`. It omits `pods`, of which every pod takes one.
impl fmt::Display for Resources {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part = |(name, amount): (&str, u64)| match self.share_of(name) {
            Some(_) => format!("{name} {}", (1e3 * self.exact(name)).round() / 1e3),
            None => format!("{name} {}", quantity(name, amount)),
        };
        let parts: Vec<String> = self.iter().filter(|&(name, _)| name != PODS).map(part).collect();
        if parts.is_empty() { f.write_str("nothing") } else { f.write_str(&parts.join(", ")) }
    }
}

/// Whether this is a device or the like, as opposed to one of Kubernetes' own resources.
pub fn is_extended(name: &str) -> bool {
    name.contains('/') && (!name.contains("kubernetes.io/") || name.starts_with(DEVICE_CLASS))
}

pub fn is_bytes(name: &str) -> bool {
    name == MEMORY || name == "ephemeral-storage" || name.starts_with("hugepages-")
}

/// The amount that prices and reports count as one: a core, a GiB or a unit.
pub fn unit_of(name: &str) -> f64 {
    match name {
        CPU => 1000.0,
        _ if is_bytes(name) => f64::from(1 << 30),
        _ => 1.0,
    }
}

/// An amount, exactly, as it would be written in a manifest.
pub fn quantity(name: &str, amount: u64) -> String {
    let binary = [(40, "Ti"), (30, "Gi"), (20, "Mi"), (10, "Ki")]
        .into_iter()
        .find(|&(bits, _)| is_bytes(name) && amount > 0 && amount.trailing_zeros() >= bits);
    match binary {
        Some((bits, suffix)) => format!("{}{suffix}", amount >> bits),
        None if name != CPU => amount.to_string(),
        None if amount.is_multiple_of(1000) => (amount / 1000).to_string(),
        None => format!("{amount}m"),
    }
}

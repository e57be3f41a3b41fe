use std::{collections::BTreeMap, fmt};

pub const CPU: &str = "cpu";
pub const MEMORY: &str = "memory";
pub const PODS: &str = "pods";

/// Positive amounts by name, in kube-scheduler's units: millicores of CPU, whole units of the rest.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Resources(Box<[(Box<str>, u64)]>);

impl Resources {
    pub fn get(&self, name: &str) -> u64 {
        self.iter().find(|&(own, _)| own == name).map_or(0, |(_, amount)| amount)
    }

    pub fn plus(&self, other: &Self) -> Self {
        let names = self.iter().chain(other.iter()).map(|(name, _)| name);
        names.map(|name| (name, self.get(name).saturating_add(other.get(name)))).collect()
    }

    /// In order of name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, u64)> {
        self.0.iter().map(|(name, amount)| (&**name, *amount))
    }
}

impl<Name: Into<Box<str>>> FromIterator<(Name, u64)> for Resources {
    fn from_iter<I: IntoIterator<Item = (Name, u64)>>(amounts: I) -> Self {
        let sorted: BTreeMap<Box<str>, u64> =
            amounts.into_iter().map(|(name, amount)| (name.into(), amount)).collect();
        Self(sorted.into_iter().filter(|&(_, amount)| amount > 0).collect())
    }
}

/// Reads as `cpu 1500m, memory 4Gi`. The slot that every pod takes goes without saying.
impl fmt::Display for Resources {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts: Vec<String> = (self.iter().filter(|&(name, _)| name != PODS))
            .map(|(name, amount)| format!("{name} {}", quantity(name, amount)))
            .collect();
        if parts.is_empty() { f.write_str("nothing") } else { f.write_str(&parts.join(", ")) }
    }
}

/// Whether this is a device or the like, as opposed to one of Kubernetes' own resources.
pub fn is_extended(name: &str) -> bool {
    name.contains('/') && !name.contains("kubernetes.io/")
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

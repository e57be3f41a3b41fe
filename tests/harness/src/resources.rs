//! Amounts of resources, counted apart from Stowage's own arithmetic so that they can check it.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

pub const CPU: &str = "cpu";
pub const MEMORY: &str = "memory";
pub const GPU: &str = "nvidia.com/gpu";

type Quantities = BTreeMap<String, String>;

/// Thousandths of a unit, by resource name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Quantities", into = "Quantities")]
pub struct Resources(BTreeMap<String, i128>);

impl Resources {
    pub fn set(&mut self, resource: &str, quantity: &str) -> Result<()> {
        self.0.insert(resource.to_owned(), thousandths(quantity)?);
        Ok(())
    }

    pub fn set_units(&mut self, resource: &str, units: u64) {
        self.0.insert(resource.to_owned(), i128::from(units) * 1000);
    }

    pub fn units(&self, resource: &str) -> f64 {
        self.amount(resource) as f64 / 1000.0
    }

    pub fn add(&mut self, other: &Self) {
        for (resource, amount) in &other.0 {
            *self.0.entry(resource.clone()).or_default() += amount;
        }
    }

    pub fn subtract(&mut self, other: &Self) {
        for (resource, amount) in &other.0 {
            *self.0.entry(resource.clone()).or_default() -= amount;
        }
    }

    /// As in kube-scheduler, asking for none of a resource fits even an overdrawn node.
    pub fn fits_in(&self, room: &Self) -> bool {
        self.0.iter().all(|(resource, &amount)| amount == 0 || amount <= room.amount(resource))
    }

    fn amount(&self, resource: &str) -> i128 {
        self.0.get(resource).copied().unwrap_or(0)
    }
}

impl TryFrom<Quantities> for Resources {
    type Error = anyhow::Error;

    fn try_from(quantities: Quantities) -> Result<Self> {
        let parse =
            |(resource, quantity): (String, String)| Ok((resource, thousandths(&quantity)?));
        quantities.into_iter().map(parse).collect::<Result<_>>().map(Self)
    }
}

impl From<Resources> for Quantities {
    fn from(resources: Resources) -> Self {
        let spell = |amount: i128| match amount % 1000 {
            0 => (amount / 1000).to_string(),
            _ => format!("{amount}m"),
        };
        let present = resources.0.into_iter().filter(|&(_, amount)| amount != 0);
        present.map(|(resource, amount)| (resource, spell(amount))).collect()
    }
}

/// Reads the canonical form that the API server answers in: a whole number and a suffix.
fn thousandths(quantity: &str) -> Result<i128> {
    let digits = quantity.find(|c: char| !c.is_ascii_digit()).unwrap_or(quantity.len());
    let (number, suffix) = quantity.split_at(digits);
    let number: i128 = number.parse().with_context(|| format!("{quantity:?} is not a quantity"))?;
    let position =
        |suffixes: &[&str]| (0..).zip(suffixes).find(|(_, s)| **s == suffix).map(|(i, _)| i);
    let scale = if let Some(power) = position(&["m", "", "k", "M", "G", "T", "P", "E"]) {
        1000_i128.pow(power)
    } else if let Some(power) = position(&["Ki", "Mi", "Gi", "Ti", "Pi", "Ei"]) {
        1000 * 1024_i128.pow(power + 1)
    } else if let Some(exponent) = suffix.strip_prefix('e') {
        10_i128.pow(exponent.parse::<i32>()?.saturating_add(3).try_into()?)
    } else {
        bail!("{quantity:?} is not a canonical quantity");
    };
    Ok(number * scale)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn canonical_quantities_are_read_exactly() {
        for (quantity, expected) in
            [("250m", 250), ("2", 2000), ("1k", 1_000_000), ("3Ki", 3_072_000), ("2e3", 2_000_000)]
        {
            assert_eq!(thousandths(quantity).unwrap(), expected, "{quantity}");
        }
        assert!(thousandths("1GB").is_err());
    }
}

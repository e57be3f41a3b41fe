//! One element of the result of an instant query.

use serde::Deserialize;

use super::names;
use crate::engine::{CPU, Labels};

#[derive(Debug, Deserialize)]
pub struct Series {
    pub(super) metric: Labels,
    pub(super) value: (f64, String),
}

impl Series {
    /// Where a scrape does not honour labels, Prometheus renames those that the target has too.
    pub(super) fn label(&self, key: &str) -> Option<String> {
        let value = self.metric.get(&format!("exported_{key}")).or_else(|| self.metric.get(key));
        value.filter(|it| !it.is_empty()).cloned()
    }

    /// The resource, and the value in the engine's units.
    pub(super) fn amount(&self, value: f64) -> Option<(String, u64)> {
        let name = names::resource(&self.label("resource")?)?;
        let amount = if name == CPU { value * 1000.0 } else { value };
        Some((name, amount.round() as u64))
    }
}

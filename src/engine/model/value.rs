//! What a pod is worth for each hour that it runs.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{CPU, MEMORY, Pod, StatedValue, is_extended, unit_of};

/// Values are capped here, so that sums and products of them stay finite.
pub const MAX_VALUE: f64 = 1e30;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Pricing {
    pub prices: BTreeMap<String, f64>,
    pub priority_classes: BTreeMap<String, f64>,
    pub annotation_limit: Option<f64>,
}

/// A value and how it came about.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Valuation {
    pub value: f64,
    pub priced_requests: f64,
    pub priority_factor: f64,
    /// Whether the pod's own statement took the place of the product of the two above.
    pub stated: bool,
}

impl Pricing {
    /// For a core, a GiB or a unit.
    pub fn price(&self, resource: &str) -> f64 {
        self.prices.get(resource).copied().unwrap_or_else(|| match resource {
            CPU => 0.032,
            MEMORY => 0.004,
            _ => is_extended(resource).into(),
        })
    }

    pub fn value(&self, pod: &Pod) -> Valuation {
        let priced_requests = (pod.requests.iter()).fold(0.0, |sum, (name, amount)| {
            sum + self.price(name) * amount as f64 / unit_of(name)
        });
        let listed = pod.priority_class.as_ref().and_then(|class| self.priority_classes.get(class));
        let priority_factor =
            listed.copied().unwrap_or_else(|| 1.0 + (1.0 + f64::from(pod.priority.max(0))).log10());
        let stated = match pod.stated_value {
            Some(StatedValue::Final(value)) => Some(value),
            Some(StatedValue::Claimed(value)) => {
                self.annotation_limit.map(|limit| value.min(limit))
            }
            None => None,
        };
        Valuation {
            value: stated.unwrap_or(priced_requests * priority_factor).min(MAX_VALUE),
            priced_requests,
            priority_factor,
            stated: stated.is_some(),
        }
    }
}

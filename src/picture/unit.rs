//! The unit of a picture's amounts.

use super::Facts;
use crate::engine::{CPU, Pricing, Resources, offered_by, unit_of};

/// What capacity is counted in: accelerators, or on a pool that has none, cores.
#[derive(Debug, Clone)]
pub enum Unit {
    Accelerators(Pricing),
    Cores,
}

impl Unit {
    pub(super) fn of(facts: &Facts) -> Self {
        let pricing = facts.policies().first().map(|it| it.0.pricing.clone()).unwrap_or_default();
        let offered = facts.nodes.values().map(offered_by);
        let mut asked = facts.pods.values().map(|it| &it.pod.requests);
        let has_some = offered.into_iter().any(|it| pricing.has_accelerators(&it))
            || asked.any(|it| pricing.has_accelerators(it));
        if has_some || facts.nodes.is_empty() { Self::Accelerators(pricing) } else { Self::Cores }
    }

    /// The word for one.
    pub fn noun(&self) -> &'static str {
        match self {
            Self::Accelerators(_) => "GPU",
            Self::Cores => "core",
        }
    }

    pub fn counts(&self, resource: &str) -> bool {
        match self {
            Self::Accelerators(pricing) => pricing.is_accelerator(resource),
            Self::Cores => resource == CPU,
        }
    }

    pub fn size_of(&self, resources: &Resources) -> f64 {
        let counted = resources.iter().filter(|(name, _)| self.counts(name));
        counted.map(|(name, _)| resources.exact(name) / unit_of(name)).fold(0.0, |sum, it| sum + it)
    }
}

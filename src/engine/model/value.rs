//! What a pod is worth for each hour that it runs.

use std::{collections::BTreeMap, iter::successors};

use serde::Serialize;

use super::{
    CPU, MEMORY, Nominal, Pod, ResourceName, Resources, StatedValue, is_extended, unit_of,
};

/// The cap on values, which keeps their sums and products finite.
pub const MAX_VALUE: f64 = 1e30;

/// Parts of the resource and device class names for EFA, RDMA, SR-IOV and NVLink channels.
#[expect(clippy::doc_markdown, reason = "NVLink is a product")]
const NETWORK_WORDS: [&str; 12] = [
    "compute-domain",
    "dra.net",
    "dranet",
    "vpc.amazonaws.com/",
    "networking.gke.io",
    "nvidia.com/hostdev",
    "rdma",
    "roce",
    "sriov",
    "infiniband",
    "mlnx",
    "mellanox",
];
/// The compute slices of a GPU that MIG can divide.
const MIG_SLICES: f64 = 7.0;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Pricing {
    pub prices: BTreeMap<String, f64>,
    pub priority_classes: BTreeMap<String, f64>,
    pub annotation_limit: Option<f64>,
    /// For each model that has a price of its own, all of the above as it is on that model.
    by_model: BTreeMap<String, Self>,
}

/// A value and how it came about.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Valuation {
    pub value: f64,
    pub priced_requests: f64,
    pub priority_factor: f64,
    /// Whether the pod's stated value replaced the product of the two fields above.
    pub stated: bool,
}

impl Pricing {
    /// A price may be named `RESOURCE:MODEL`.
    pub fn new(
        prices: BTreeMap<String, f64>,
        priority_classes: BTreeMap<String, f64>,
        annotation_limit: Option<f64>,
    ) -> Self {
        let plain = Self { prices, priority_classes, annotation_limit, by_model: BTreeMap::new() };
        let mut by_model: BTreeMap<String, Self> = BTreeMap::new();
        for (name, &price) in &plain.prices {
            if let ResourceName { resource, model: Some(model) } = name.as_str().into() {
                by_model
                    .entry(model)
                    .or_insert_with(|| plain.clone())
                    .prices
                    .insert(resource, price);
            }
        }
        Self { by_model, ..plain }
    }

    /// The prices on the nodes of one model.
    pub fn on(&self, model: Option<&str>) -> &Self {
        model.and_then(|model| self.by_model.get(model)).unwrap_or(self)
    }

    /// The price of one core, one GiB or one unit of the resource.
    pub fn price(&self, resource: &str) -> f64 {
        self.prices.get(resource).copied().unwrap_or_else(|| match resource {
            CPU => 0.032,
            MEMORY => 0.004,
            _ if !is_extended(resource) || is_network(resource) => 0.0,
            _ => resource.strip_prefix("nvidia.com/mig-").and_then(mig_share).unwrap_or(1.0),
        })
    }

    /// Whether it is a GPU or the like, as opposed to a device that only goes with one.
    pub fn is_accelerator(&self, resource: &str) -> bool {
        is_extended(resource) && self.price(resource) > 0.0
    }

    /// The accelerators among these requests, with a share of a device as its fraction.
    pub fn accelerators<'a>(
        &self,
        requests: &'a Resources,
    ) -> impl Iterator<Item = (&'a str, f64)> {
        let names = requests.iter().map(|(name, _)| name).filter(|name| self.is_accelerator(name));
        names.map(|name| (name, requests.exact(name)))
    }

    pub fn has_accelerators(&self, requests: &Resources) -> bool {
        requests.iter().any(|(name, _)| self.is_accelerator(name))
    }

    pub fn price_of(&self, requests: &Resources) -> f64 {
        let price = |it: (&str, u64)| self.price_of_amount(it);
        let nominals = requests.devices().iter().map(|request| &request.nominal);
        let of_devices = nominals.map(|it| self.device_price(it) * it.priced());
        requests.plain().map(price).chain(of_devices).fold(0.0, |sum, price| sum + price)
    }

    pub fn price_of_amount(&self, (resource, amount): (&str, u64)) -> f64 {
        self.price(resource) * amount as f64 / unit_of(resource)
    }

    /// The price of one whole device.
    pub fn device_price(&self, nominal: &Nominal) -> f64 {
        let by_alias = nominal.alias.as_ref().and_then(|alias| self.prices.get(alias));
        by_alias.copied().unwrap_or_else(|| self.price(&nominal.resource))
    }

    pub fn value(&self, pod: &Pod) -> Valuation {
        let priced_requests = self.price_of(&pod.requests);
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

fn is_network(resource: &str) -> bool {
    let is_separator = |it: char| !it.is_ascii_alphabetic();
    successors(Some(resource), |rest| Some(rest.split_once(is_separator)?.1))
        .any(|rest| NETWORK_WORDS.iter().any(|word| rest.starts_with(word)))
}

/// The part of a GPU that a MIG profile such as `3g.40gb` is.
pub fn mig_share(profile: &str) -> Option<f64> {
    let (slices, _) = profile.split_once("g.")?;
    Some((f64::from(slices.parse::<u8>().ok()?) / MIG_SLICES).min(1.0))
}

//! What a claim asks for, and what that counts as.

use super::{
    selection::Selection,
    supply::{MOST_SELECTIONS, Supply},
};
use crate::{
    engine::{
        Alternative, Capacities, DEVICE_CLASS, DeviceRequest, Layout, Nominal, WHOLE, millionths,
    },
    k8s::object::devices::{ClaimSpec, ExactRequest, RequestSpec},
};

/// A claim's spec. Those that are made from one template share one.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Demand {
    /// Each request's alternatives.
    requests: Vec<Vec<Wish>>,
    /// Constraints are left to kube-scheduler.
    has_constraints: bool,
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Wish {
    selection: Selection,
    count: Option<u64>,
    capacities: Capacities,
}

#[derive(Debug, Default)]
pub struct Counted {
    pub requests: Vec<DeviceRequest>,
    /// Whether kube-scheduler may find no devices where these requests would fit.
    pub is_rough: bool,
}

impl From<&ClaimSpec> for Demand {
    fn from(ClaimSpec { devices }: &ClaimSpec) -> Self {
        let wish = |request: &ExactRequest| Wish {
            selection: Selection {
                class: request.device_class_name.clone(),
                selectors: request.selectors.expressions(),
                tolerations: request.tolerations(),
                takes_all: request.count().is_none(),
            },
            count: request.count(),
            capacities: request.capacities(),
        };
        let wishes = |request: &RequestSpec| request.alternatives().map(wish).collect::<Vec<_>>();
        Self {
            requests: devices
                .requests
                .iter()
                .flatten()
                .map(wishes)
                .filter(|it| !it.is_empty())
                .collect(),
            has_constraints: devices.constraints.as_ref().is_some_and(|it| !it.is_empty()),
        }
    }
}

impl Demand {
    pub fn of_class(class: &str, count: u64) -> Self {
        let wish = Wish {
            selection: Selection::of_class(class),
            count: Some(count),
            capacities: Capacities::new(),
        };
        Self { requests: vec![vec![wish]], has_constraints: false }
    }

    /// Over all its requests.
    pub fn alternatives(&self) -> usize {
        self.requests.iter().map(Vec::len).sum()
    }

    /// Fails with the cause. A claim that `has_its_devices` is only priced, for which a class will
    /// do in the place of a selection that no waiting pod has needed.
    pub fn count(&self, has_its_devices: bool, supply: &mut Supply) -> Result<Counted, String> {
        let mut counted = Counted { requests: Vec::new(), is_rough: self.has_constraints };
        for wishes in &self.requests {
            let (mut alternatives, mut is_remote) = (Vec::new(), false);
            for Wish { selection, count, capacities } in wishes {
                let class = Selection::of_class(&selection.class);
                let selection = if has_its_devices && !supply.knows(selection.id()) {
                    &class
                } else {
                    selection
                };
                let known = supply.learn(selection).ok_or_else(|| {
                    format!(
                        "waiting pods use more than {MOST_SELECTIONS} different device selectors"
                    )
                })?;
                known.failure().map_or(Ok(()), |cause| Err(cause.to_string()))?;
                is_remote |= known.is_remote;
                let (selection, count, capacities) = (selection.id(), *count, capacities.clone());
                alternatives.push(Alternative { selection, count, capacities });
            }
            counted.is_rough |= is_remote;
            if !is_remote {
                let nominal = nominal(wishes, &alternatives, supply);
                counted.requests.push(DeviceRequest { alternatives, claim: None, nominal });
            }
        }
        Ok(counted)
    }
}

/// That of the first alternative that some node has devices for, on the largest such devices.
fn nominal(wishes: &[Wish], alternatives: &[Alternative], supply: &Supply) -> Nominal {
    let best = |(nth, alternative): (usize, &Alternative)| {
        let offers = supply.layouts().filter_map(|layout| Offer::of(layout, alternative));
        Some((nth, offers.min_by_key(|it| (it.share, std::cmp::Reverse((it.devices, it.size))))?))
    };
    let unmet = (0, Offer { devices: 1, share: WHOLE, size: WHOLE });
    let (nth, Offer { devices, share, size }) =
        alternatives.iter().enumerate().find_map(best).unwrap_or(unmet);
    let Wish { selection: Selection { class, .. }, count, .. } = &wishes[nth];
    let resource = supply.criteria.resource_of(class);
    let alias = Some(format!("{DEVICE_CLASS}{class}")).filter(|alias| *alias != resource);
    Nominal { resource, alias, devices: count.unwrap_or(devices), share, size }
}

/// How many of a node's devices could serve an alternative, and what it would take of the first.
struct Offer {
    devices: u64,
    share: u32,
    size: u32,
}

impl Offer {
    fn of(layout: &Layout, alternative: &Alternative) -> Option<Self> {
        let devices =
            layout.selected(alternative.selection).iter().map(|&nth| &layout.devices[nth]);
        let mut serving =
            devices.filter_map(|it| Some((it, it.consumption(&alternative.capacities)?)));
        let (device, consumption) = serving.next()?;
        let part = if device.is_shareable { device.part(&consumption) } else { 1.0 };
        Some(Self {
            devices: 1 + serving.count() as u64,
            share: millionths(part),
            size: device.size.unwrap_or(WHOLE),
        })
    }
}

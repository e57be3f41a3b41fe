//! A pod's value, and the sum that gives it.

use serde::Serialize;

use crate::engine::{DeviceRequest, Pod, Policy, StatedValue, Valuation, unit_of};

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Value {
    #[serde(flatten)]
    pub valuation: Valuation,
    pub terms: Vec<Term>,
    pub priority: i32,
    pub priority_class: Option<String>,
    /// What became of its `stowage.dev/value`, if it has one.
    pub annotation: Option<String>,
    /// Those of the policy's node factors that select it.
    pub node_factors: Vec<f64>,
}

#[derive(Debug, Serialize)]
pub struct Term {
    pub resource: String,
    /// In cores, GiB or units.
    pub units: f64,
    pub price: f64,
}

impl Value {
    pub fn of(pod: &Pod, invalid_annotation: Option<&str>, policy: &Policy) -> Self {
        let pricing = policy.pricing_for(&pod.placement);
        let plain = pod.requests.plain().map(|(resource, amount)| Term {
            resource: resource.into(),
            units: amount as f64 / unit_of(resource),
            price: pricing.price(resource),
        });
        let of_devices = pod.requests.devices().iter().map(|DeviceRequest { nominal, .. }| Term {
            resource: nominal.resource.clone(),
            units: nominal.priced(),
            price: pricing.device_price(nominal),
        });
        let annotation = match (pod.stated_value, pricing.annotation_limit) {
            (None, _) => invalid_annotation
                .map(|it| format!("`{it:.60}` is ignored: it is no number of 0 or more")),
            (Some(_), None) => Some("is ignored: the policy sets no annotationLimit".into()),
            (Some(StatedValue::Claimed(claim)), Some(limit)) if claim > limit => {
                Some("is used instead, cut to the policy's annotationLimit".into())
            }
            (Some(_), Some(_)) => Some("is used instead".into()),
        };
        let factors = policy.node_factors.iter().filter(|it| it.pods.matches(&pod.labels));
        Self {
            valuation: pricing.value(pod),
            terms: plain.chain(of_devices).filter(|term| term.price > 0.0).collect(),
            priority: pod.priority,
            priority_class: pod.priority_class.clone(),
            annotation,
            node_factors: factors.map(|it| it.factor).collect(),
        }
    }
}

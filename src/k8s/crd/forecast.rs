//! Adaptive's forecast, in the form in which a policy's status stores it.

use std::{collections::BTreeMap, sync::Arc};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::limits::count;
use crate::{
    engine::{DeviceRequest, MAX_VALUE, Placement, PodClass, Resources, SavedForecast, quantity},
    k8s::quantity::parse_amount,
};

/// Kinds whose rules about nodes or devices take more than this are not stored, to keep the status small.
const LONGEST_PLACEMENT: usize = 2048;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ForecastStatus {
    /// The recent rate of arrivals.
    pub arrivals_per_second: f64,
    /// Whether pods were still arriving at that rate.
    pub flowing: bool,
    /// The estimated mean run time.
    pub mean_run_seconds: f64,
    /// The number of finished pods behind that estimate.
    pub ended: i64,
    /// The commonest kinds among recent arrivals.
    pub kinds: Vec<KindStatus>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct KindStatus {
    /// Recent arrivals of this kind.
    pub count: i64,
    /// Their Kubernetes priority.
    pub priority: i32,
    /// What one is worth per hour.
    pub value: f64,
    /// What one requests.
    pub requests: BTreeMap<String, String>,
    /// Their rules about nodes, in a form that only Stowage reads.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub placement: Option<String>,
    /// Their requests for devices, in a form that only Stowage reads.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub devices: Option<String>,
    /// One bit for each of the policy's node factors that selects them.
    pub node_factors: i64,
}

impl From<&SavedForecast> for ForecastStatus {
    fn from(memory: &SavedForecast) -> Self {
        Self {
            arrivals_per_second: memory.per_second,
            flowing: memory.flowing,
            mean_run_seconds: memory.mean_run_seconds.round(),
            ended: count(memory.ended),
            kinds: memory.classes.iter().filter_map(|(kind, n)| KindStatus::of(kind, *n)).collect(),
        }
    }
}

impl ForecastStatus {
    /// Whoever may write a status can put anything here, so what makes no sense is left out.
    pub fn to_memory(&self) -> SavedForecast {
        SavedForecast {
            classes: self.kinds.iter().filter_map(KindStatus::to_kind).collect(),
            per_second: self.arrivals_per_second.clamp(0.0, 1e6),
            mean_run_seconds: self.mean_run_seconds.clamp(0.0, 1e9),
            ended: self.ended.try_into().unwrap_or(0),
            flowing: self.flowing,
        }
    }
}

impl KindStatus {
    fn of(kind: &PodClass, arrivals: usize) -> Option<Self> {
        let placement = if *kind.placement == Placement::default() {
            None
        } else {
            let rules = serde_json::to_string(&kind.placement).ok();
            Some(rules.filter(|rules| rules.len() <= LONGEST_PLACEMENT)?)
        };
        let devices = Some(kind.requests.devices()).filter(|devices| !devices.is_empty());
        let devices = devices.map(serde_json::to_string).transpose().ok()?;
        devices.iter().all(|json| json.len() <= LONGEST_PLACEMENT).then_some(())?;
        let requests = kind.requests.plain();
        Some(Self {
            count: count(arrivals),
            priority: kind.priority,
            value: kind.value.0,
            requests: requests
                .map(|(name, amount)| (name.into(), quantity(name, amount)))
                .collect(),
            placement,
            devices,
            node_factors: kind.factors.into(),
        })
    }

    fn to_kind(&self) -> Option<(Arc<PodClass>, usize)> {
        let requests = (self.requests.iter())
            .map(|(name, text)| Some((name.as_str(), parse_amount(name, text).ok()?)))
            .collect::<Option<Resources>>()?;
        let devices: Vec<DeviceRequest> =
            serde_json::from_str(self.devices.as_deref().unwrap_or("[]")).ok()?;
        let kind = PodClass {
            priority: self.priority,
            value: self.value.clamp(0.0, MAX_VALUE).into(),
            requests: Arc::new(requests.with_devices(devices)),
            placement: serde_json::from_str(self.placement.as_deref().unwrap_or("{}")).ok()?,
            factors: self.node_factors.try_into().ok()?,
        };
        Some((Arc::new(kind), u16::try_from(self.count).ok()?.into()))
    }
}

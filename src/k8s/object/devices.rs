//! The objects of dynamic resource allocation.

use std::collections::BTreeMap;

use k8s_openapi::{api::resource::v1 as resource, apimachinery::pkg::apis::meta::v1::ObjectMeta};
use serde::{Deserialize, de::IgnoredAny};
use serde_json::Value;

use super::{
    Scalar,
    metadata::{self, stands_for},
    or_default, placement,
    spec::{NodeSelector, PodToleration},
};
use crate::{
    engine::{Capacities, Capacity, PodId, Rounding, Taint, Toleration},
    k8s::quantity::Quantity,
};

/// Declares an object with its metadata and these fields, any of which may be missing or null.
macro_rules! object {
    ($lean:ident for $full:ty { $($field:ident: $type:ty),* }) => {
        #[derive(Debug, Clone, Default, Deserialize)]
        #[serde(default)]
        pub struct $lean {
            #[serde(deserialize_with = "metadata::lean")]
            pub metadata: ObjectMeta,
            $(#[serde(deserialize_with = "or_default")] pub $field: $type,)*
        }

        stands_for!($lean, $full);
    };
}

object!(SliceObject for resource::ResourceSlice { spec: SliceSpec });
object!(DeviceClassObject for resource::DeviceClass { spec: ClassSpec });
object!(TaintRuleObject for resource::DeviceTaintRule { spec: RuleSpec });
object!(ResourceClaimObject for resource::ResourceClaim { spec: ClaimSpec, status: ClaimStatus });
object!(TemplateObject for resource::ResourceClaimTemplate { spec: TemplateSpec });

/// A quantity in thousandths. The API server refuses one that cannot be read.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(try_from = "Scalar")]
pub struct Amount(pub u64);

impl TryFrom<Scalar> for Amount {
    type Error = crate::k8s::quantity::Error;

    fn try_from(Scalar(text): Scalar) -> Result<Self, Self::Error> {
        match text.parse::<Quantity>() {
            Ok(quantity) => Ok(Self(quantity.thousandths())),
            // It does take a negative one, which must not break a watch.
            Err(Self::Error::Negative(_)) => Ok(Self(0)),
            Err(error) => Err(error),
        }
    }
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct SliceSpec {
    pub driver: String,
    pub pool: PoolSpec,
    pub node_name: Option<String>,
    pub devices: Option<Vec<DeviceSpec>>,
    pub shared_counters: Option<Vec<CounterSet>>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct PoolSpec {
    pub name: String,
    pub generation: i64,
    pub resource_slice_count: i64,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct DeviceSpec {
    pub name: String,
    #[serde(deserialize_with = "or_default")]
    pub attributes: BTreeMap<String, Value>,
    capacity: Option<BTreeMap<String, CapacitySpec>>,
    pub allow_multiple_allocations: Option<bool>,
    pub consumes_counters: Option<Vec<CounterSet>>,
    pub taints: Option<Vec<TaintSpec>>,
}

/// A set of counters, or what a device consumes of one.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct CounterSet {
    #[serde(alias = "counterSet")]
    name: String,
    counters: Option<BTreeMap<String, CapacitySpec>>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct CapacitySpec {
    value: Amount,
    request_policy: Option<RequestPolicy>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct RequestPolicy {
    default: Option<Amount>,
    valid_values: Option<Vec<Amount>>,
    valid_range: Option<Range>,
}

#[derive(Debug, Clone, Deserialize)]
struct Range {
    min: Option<Amount>,
    max: Option<Amount>,
    step: Option<Amount>,
}

#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct TaintSpec {
    key: String,
    value: String,
    effect: String,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ClassSpec {
    #[serde(default, deserialize_with = "or_default")]
    pub selectors: Selectors,
    pub extended_resource_name: Option<String>,
}

#[derive(Debug, Clone, Default, Deserialize)]
pub struct Selectors(Vec<Value>);

#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct RuleSpec {
    /// Unset, the rule is for no device.
    pub device_selector: Option<RuleSelector>,
    pub taint: TaintSpec,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
pub struct RuleSelector {
    pub driver: Option<String>,
    pub pool: Option<String>,
    pub device: Option<String>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct TemplateSpec {
    pub spec: ClaimSpec,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct ClaimSpec {
    pub devices: ClaimDevices,
}

#[derive(Debug, Clone, Default, Deserialize)]
pub struct ClaimDevices {
    pub requests: Option<Vec<RequestSpec>>,
    pub constraints: Option<Vec<IgnoredAny>>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RequestSpec {
    exactly: Option<ExactRequest>,
    first_available: Option<Vec<ExactRequest>>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct ExactRequest {
    pub device_class_name: String,
    #[serde(deserialize_with = "or_default")]
    pub selectors: Selectors,
    allocation_mode: Option<String>,
    count: Option<i64>,
    admin_access: Option<bool>,
    tolerations: Option<Vec<PodToleration>>,
    capacity: Option<CapacityRequests>,
}

#[derive(Debug, Clone, Deserialize)]
struct CapacityRequests {
    requests: Option<BTreeMap<String, Amount>>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ClaimStatus {
    pub allocation: Option<AllocationSpec>,
    reserved_for: Option<Vec<Consumer>>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
struct Consumer {
    uid: String,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct AllocationSpec {
    devices: Results,
    node_selector: Option<NodeSelector>,
}

#[derive(Debug, Clone, Default, Deserialize)]
struct Results {
    results: Option<Vec<AllocatedDevice>>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct AllocatedDevice {
    pub driver: String,
    pub pool: String,
    pub device: String,
    admin_access: Option<bool>,
    #[serde(rename = "shareID")]
    share_id: Option<IgnoredAny>,
    consumed_capacity: Option<BTreeMap<String, Amount>>,
}

impl DeviceSpec {
    pub fn capacities(&self) -> Vec<Capacity> {
        let capacity = |(name, spec): (&String, &CapacitySpec)| {
            let policy = spec.request_policy.clone().unwrap_or_default();
            let rounding = match (policy.valid_range, policy.valid_values) {
                (Some(Range { min, max, step }), _) => Rounding::Steps {
                    least: min.map_or(0, |it| it.0),
                    step: step.map_or(1, |it| it.0),
                    most: max.map_or(u64::MAX, |it| it.0),
                },
                (None, Some(values)) => Rounding::Values(values.iter().map(|it| it.0).collect()),
                (None, None) => Rounding::None,
            };
            let default = policy.default.map(|it| it.0);
            Capacity { name: name.clone(), amount: spec.value.0, default, rounding }
        };
        self.capacity.iter().flatten().map(capacity).collect()
    }
}

impl CounterSet {
    /// Each under a name that includes the set's.
    pub fn amounts(&self) -> impl Iterator<Item = (String, u64)> {
        self.counters
            .iter()
            .flatten()
            .map(|(name, it)| (format!("{}/{name}", self.name), it.value.0))
    }
}

impl TaintSpec {
    /// `None` for one that bars no request.
    pub fn to_taint(&self) -> Option<Taint> {
        let Self { key, value, effect } = self.clone();
        matches!(&*effect, "NoSchedule" | "NoExecute").then_some(Taint { key, value, effect })
    }
}

impl Selectors {
    /// One that is not in CEL is empty, and so cannot be evaluated.
    pub fn expressions(&self) -> Vec<String> {
        self.0
            .iter()
            .map(|it| it["cel"]["expression"].as_str().unwrap_or_default().into())
            .collect()
    }
}

impl RequestSpec {
    /// There are none if it takes no device away from others.
    pub fn alternatives(&self) -> impl Iterator<Item = &ExactRequest> {
        let all = self.exactly.iter().chain(self.first_available.iter().flatten());
        all.filter(|it| it.admin_access != Some(true))
    }
}

impl ExactRequest {
    /// `None` for all that a node has.
    pub fn count(&self) -> Option<u64> {
        let count = self.count.unwrap_or(1).max(1).unsigned_abs();
        (self.allocation_mode.as_deref() != Some("All")).then_some(count)
    }

    pub fn tolerations(&self) -> Vec<Toleration> {
        self.tolerations.iter().flatten().filter_map(|it| placement::toleration(it).ok()).collect()
    }

    pub fn capacities(&self) -> Capacities {
        capacities(self.capacity.as_ref().and_then(|it| it.requests.as_ref()))
    }
}

impl ClaimStatus {
    pub fn users(&self) -> Box<[PodId]> {
        self.reserved_for.iter().flatten().map(|it| PodId::of(it.uid.as_str())).collect()
    }
}

impl AllocationSpec {
    /// `None` if its devices can be used from several nodes.
    pub fn node(&self) -> Option<&str> {
        let [term] = self.node_selector.as_ref()?.node_selector_terms.as_deref()? else {
            return None;
        };
        let by_name =
            term.match_fields.iter().find(|it| it.operator == "In" && it.values.len() == 1);
        Some(&by_name?.values[0])
    }

    pub fn devices(&self) -> impl Iterator<Item = &AllocatedDevice> {
        self.devices.results.iter().flatten().filter(|it| it.admin_access != Some(true))
    }
}

impl AllocatedDevice {
    /// `None` if it is the whole device.
    pub fn share(&self) -> Option<Capacities> {
        self.share_id.map(|_| capacities(self.consumed_capacity.as_ref()))
    }
}

fn capacities(amounts: Option<&BTreeMap<String, Amount>>) -> Capacities {
    amounts.into_iter().flatten().map(|(name, amount)| (name.clone(), amount.0)).collect()
}

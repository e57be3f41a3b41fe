//! `ResourceQuota`s, as far as they limit the requests of pods.

use std::collections::BTreeMap;

use k8s_openapi::{api::core::v1::ResourceQuota, apimachinery::pkg::apis::meta::v1::ObjectMeta};
use serde::Deserialize;

use super::{
    metadata::{self, stands_for},
    or_default,
    spec::ResourceList,
};
use crate::{
    engine::{DEVICE_CLASS, PODS, Quota},
    k8s::{quantity::parse_amount, selector},
};

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct QuotaObject {
    #[serde(deserialize_with = "metadata::lean")]
    metadata: ObjectMeta,
    #[serde(deserialize_with = "or_default")]
    spec: QuotaSpec,
    #[serde(deserialize_with = "or_default")]
    status: QuotaStatus,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct QuotaSpec {
    hard: ResourceList,
    scopes: Vec<String>,
    scope_selector: ScopeSelector,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct ScopeSelector {
    match_expressions: Vec<Scope>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
struct Scope {
    #[serde(rename = "scopeName")]
    name: String,
    operator: String,
    values: Vec<String>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
struct QuotaStatus {
    used: ResourceList,
}

stands_for!(QuotaObject, ResourceQuota);

impl QuotaObject {
    /// `None` if its scopes leave out ordinary pods, which have requests and no deadline.
    pub fn to_quota(&self) -> Option<Quota> {
        let listed = self.spec.scopes.iter().map(|name| (&**name, "Exists", &[][..]));
        let selected = self.spec.scope_selector.match_expressions.iter();
        let mut priority_classes = Vec::new();
        for (scope, operator, values) in
            listed.chain(selected.map(|it| (&*it.name, &*it.operator, &*it.values)))
        {
            match scope {
                "PriorityClass" => priority_classes.push(selector::test(operator, values).ok()?),
                "NotBestEffort" | "NotTerminating" => {}
                _ => return None,
            }
        }
        let mut left: BTreeMap<String, u64> = BTreeMap::new();
        for (key, hard) in &self.spec.hard.0 {
            // A container's limit is at least its request, so a quota on limits bounds those too.
            let requested =
                ["requests.", "limits."].into_iter().find_map(|it| key.strip_prefix(it));
            let of_class = key
                .strip_suffix(".deviceclass.resource.k8s.io/devices")
                .map(|class| format!("{DEVICE_CLASS}{class}"));
            let resource = if key == "count/pods" {
                PODS
            } else {
                of_class.as_deref().or(requested).unwrap_or(key)
            };
            let Ok(hard) = parse_amount(resource, &hard.0) else { continue };
            let used =
                self.status.used.0.get(key).and_then(|used| parse_amount(resource, &used.0).ok());
            let least = left.entry(resource.into()).or_insert(u64::MAX);
            *least = hard.saturating_sub(used.unwrap_or(0)).min(*least);
        }
        Some(Quota { left, priority_classes })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::engine::Test;

    fn read(object: Value) -> Option<Quota> {
        serde_json::from_value::<QuotaObject>(object).unwrap().to_quota()
    }

    #[test]
    fn what_is_left_is_the_least_under_any_of_a_resources_names() {
        let hard = json!({"cpu": "4", "limits.cpu": "2500m", "requests.nvidia.com/gpu": "0", "count/pods": "9", "gpu.deviceclass.resource.k8s.io/devices": "2"});
        let used = json!({"cpu": "3", "limits.cpu": "2", "requests.nvidia.com/gpu": "8"});
        let left = read(json!({"spec": {"hard": hard}, "status": {"used": used}})).unwrap().left;
        assert_eq!(
            json!(left),
            json!({"cpu": 500, "nvidia.com/gpu": 0, "pods": 9, "deviceclass.resource.kubernetes.io/gpu": 2})
        );
    }

    #[test]
    fn scopes_narrow_a_quota_to_priority_classes_or_leave_it_out() {
        let scope = json!({"scopeName": "PriorityClass", "operator": "In", "values": ["top"]});
        let spec =
            json!({"scopes": ["NotTerminating"], "scopeSelector": {"matchExpressions": [scope]}});
        assert_eq!(
            read(json!({"spec": spec})).unwrap().priority_classes,
            [Test::In(["top".into()].into())]
        );
        assert_eq!(read(json!({"spec": {"scopes": ["BestEffort"]}})), None);
    }
}

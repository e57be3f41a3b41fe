//! How users write a policy's `fairShare`. Doc comments here become the descriptions that `kubectl
//! explain` shows.
#![allow(clippy::doc_markdown, reason = "the descriptions are read as plain text")]

use std::{borrow::Cow, collections::BTreeMap};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use super::limits::{MAX_AMOUNT, MAX_AMOUNTS, MAX_TEAMS};

/// In CEL, whether the team `t` has a limit below its guarantee. Before Kubernetes 1.34, a direct
/// comparison of quantities that may be integers is estimated to cost too much.
const IS_BELOW_GUARANTEE: &str = "t in self.guarantees && self.limits[t].exists(r, r in self.guarantees[t] && \
    ![self.guarantees[t][r], self.limits[t][r]].map(x, quantity(string(x)).asApproximateFloat()).isSorted())";

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": format!("!has(self.limits) || !has(self.guarantees) || !self.limits.exists(t, {IS_BELOW_GUARANTEE})"),
    "messageExpression": format!("'the limit of the team %s is below its guarantee'.format([self.limits.filter(t, {IS_BELOW_GUARANTEE})[0]])"),
    "fieldPath": ".limits",
}]))]
pub struct FairShareSpec {
    /// The label of a namespace that names its team. Namespaces without it are one team, named
    /// unlabelled. Default: each namespace is a team.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 317))]
    pub label: Option<String>,
    /// By team. Teams that all have jobs waiting get the pool in these proportions. Default: 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(extend("maxProperties" = MAX_TEAMS))]
    pub weights: Option<BTreeMap<String, Weight>>,
    /// Past use counts half as much after this long, from 1s to 8760h. Default: 24h.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 32), extend("x-kubernetes-validations" = [{
        "rule": "self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$') && duration(self) >= duration('1s') && duration(self) <= duration('8760h')",
        "message": "must be a duration from 1s to 8760h, such as 90m or 24h",
    }]))]
    pub half_life: Option<String>,
    /// By team, what it can always take back from borrowers, such as nvidia.com/gpu: 16. A resource
    /// may be named RESOURCE:MODEL. Taking back needs the chart's value eviction.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(extend("maxProperties" = MAX_TEAMS))]
    pub guarantees: Option<BTreeMap<String, AmountsSpec>>,
    /// By team, the most that it may use, loans included. Resources are named as in guarantees.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(extend("maxProperties" = MAX_TEAMS))]
    pub limits: Option<BTreeMap<String, AmountsSpec>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Weight(
    #[schemars(range(min = 0, max = MAX_AMOUNT), extend("exclusiveMinimum" = true))] pub f64,
);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AmountsSpec(
    #[schemars(extend("maxProperties" = MAX_AMOUNTS))] pub BTreeMap<String, QuantitySpec>,
);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a quantity such as 16, 500m or 4Gi")]
pub enum QuantitySpec {
    Number(serde_json::Number),
    Text(String),
}

impl QuantitySpec {
    pub fn text(&self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text.clone(),
        }
    }
}

impl JsonSchema for QuantitySpec {
    fn schema_name() -> Cow<'static, str> {
        "Quantity".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "x-kubernetes-int-or-string": true,
            "minimum": 0,
            "maxLength": 32,
            "pattern": "^([0-9]+([.][0-9]*)?|[.][0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][0-9]{1,2})?$",
        })
    }
}

//! What earlier releases stored in a cluster, from `tests/fixtures`, is read whole.

use std::{collections::BTreeSet, fs};

use serde_json::{Value, json};

use super::{
    PodObject,
    condition::{self, ADMITTED, Admitted},
    crd::PlacementPolicy,
};
use crate::engine::Progress;

fn stored(file: &str) -> Vec<Value> {
    let path = format!("{}/tests/fixtures/{file}", env!("CARGO_MANIFEST_DIR"));
    let mut list: Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
    serde_json::from_value(list["items"].take()).unwrap()
}

fn policies() -> Vec<Value> {
    ["1e620d0/policies.json", "2533d5a/policies.json"].map(stored).concat()
}

/// As the API server would store it, with no nulls and with one spelling of each number.
fn normal(json: &Value) -> Value {
    match json {
        Value::Object(fields) => (fields.iter().filter(|(_, it)| !it.is_null()))
            .map(|(name, it)| (name.clone(), normal(it)))
            .collect(),
        Value::Array(items) => items.iter().map(normal).collect(),
        Value::Number(number) => json!(number.as_f64()),
        other => other.clone(),
    }
}

#[test]
fn policies_and_their_status_lose_no_field() {
    let policies = policies();
    assert_eq!(policies.len(), 10);
    for json in policies {
        let policy: PlacementPolicy = serde_json::from_value(json.clone()).unwrap();
        assert_eq!(normal(&json!(policy)), normal(&json));
        policy.spec.to_policy("stored").unwrap();
    }
}

#[test]
fn forecasts_are_recalled_with_every_kind_and_its_rules() {
    let policies = policies().into_iter().map(serde_json::from_value::<PlacementPolicy>);
    let forecasts: Vec<_> = policies.filter_map(|it| it.unwrap().status?.forecast).collect();
    assert!(forecasts.iter().flat_map(|it| &it.kinds).any(|kind| kind.placement.is_some()));
    for forecast in forecasts {
        assert_eq!(forecast, (&forecast.to_memory()).into());
    }
}

#[test]
fn conditions_keep_their_reason_their_figures_and_their_deadline() {
    let mut reasons = BTreeSet::new();
    for json in stored("1e620d0/pods.json") {
        let pod: PodObject = serde_json::from_value(json).unwrap();
        let (written, read) = (pod.condition(ADMITTED).unwrap(), Admitted::of(&pod).unwrap());
        assert_eq!(condition::name(read.reason), written.reason);
        assert_eq!(read.to_string(), written.message);

        let mut progress = Progress::default();
        condition::recall(&pod, &mut progress);
        assert_eq!(progress.deadline.is_some(), written.message.contains("; deadline "));
        reasons.insert(read.reason);
    }
    assert_eq!(reasons.len(), 9);
}

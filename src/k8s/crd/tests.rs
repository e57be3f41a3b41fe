use std::{sync::Arc, time::Duration};

use serde_json::{Value, json};

use super::{forecast::ForecastStatus, *};
use crate::engine::{Method, Placement, PodClass, Policy, SavedForecast, Selector, TeamSummary};

fn policy(spec: Value) -> Result<Policy, Unusable> {
    serde_json::from_value::<PlacementPolicySpec>(spec).unwrap().to_policy("test")
}

#[test]
fn an_empty_spec_is_a_good_policy() {
    let policy = policy(json!({})).unwrap();
    assert_eq!((policy.method, policy.max_hold), (Method::Adaptive, Duration::from_hours(1)));
    assert!(policy.group_labels.iter().any(|label| label == "ray.io/cluster"));
}

#[test]
fn a_refusal_names_the_field_and_the_cause() {
    for (spec, message) in [
        (json!({"sampling": {"q1": 0.5}}), "spec.sampling: it tunes VGAP, ZeroOneVGAP and VMKP"),
        (json!({"algorithm": "VMKP", "sampling": {"q1": 0.5, "q2": 0.6}}), "q1 alone"),
        (json!({"algorithm": "VGAP", "sampling": {"q2": 0.6}}), "both q1 and q2"),
        (json!({"algorithm": "VGAP", "sampling": {"q1": 0.7, "q2": 0.6}}), "q1 <= q2"),
        (json!({"maxHold": "soon"}), "spec.maxHold: `soon` is not a duration"),
        (json!({"maxHold": "721h"}), "limit of 720h"),
        (json!({"eviction": {"maxAge": "721h"}}), "spec.eviction.maxAge: it is longer"),
        (
            json!({"algorithm": "VGAP", "eviction": {"maxAge": "1h"}}),
            "spec.eviction: it works only",
        ),
        (json!({"algorithm": "VGAP", "fairShare": {}}), "spec.fairShare: it works only"),
        (json!({"fairShare": {"halfLife": "0s"}}), "spec.fairShare.halfLife: it is shorter"),
        (json!({"fairShare": {"label": "not a key"}}), "spec.fairShare.label: `not a key`"),
        (json!({"fairShare": {"weights": {"red": 0}}}), "spec.fairShare.weights.red: 0.0 is not"),
        (json!({"expectedArrivals": 0}), "spec.expectedArrivals: 0 is not from 1"),
        (json!({"resources": ["cpu", "cpu"]}), "`cpu` is listed twice"),
        (json!({"ignoredResources": ["cpu"]}), "`cpu` is not an extended resource"),
        (json!({"ignoredResources": ["a.io/b"], "resources": ["a.io/b"]}), "is also listed"),
        (json!({"reservation": {"maxShare": 1.5}}), "spec.reservation.maxShare: 1.5"),
        (json!({"groupLabels": ["not a key"]}), "spec.groupLabels: `not a key`"),
        (json!({"value": {"prices": {"cpu": -1}}}), "spec.value.prices.cpu: -1"),
        (
            json!({"value": {"nodeFactors": [{"factor": 2, "podSelector": {"matchLabels": {"": ""}}}]}}),
            "spec.value.nodeFactors[0].podSelector",
        ),
    ] {
        let refusal = policy(spec).unwrap_err().to_string();
        assert!(refusal.contains(message), "{refusal}");
    }
}

#[test]
fn every_field_is_described_in_whole_lines_and_offers_no_null() {
    fn check(schema: &Value, path: &str) {
        for (name, field) in schema["properties"].as_object().into_iter().flatten() {
            let description = field["description"].as_str().unwrap_or("\n");
            assert!(!description.replace("\n\n", "").contains('\n'), "{path}.{name}");
            let choices = field["enum"].as_array();
            assert!(choices.into_iter().flatten().all(Value::is_string), "{path}.{name}");
            check(field, name);
            check(&field["items"], name);
        }
    }
    let definition = serde_json::to_value(definition::<PlacementPolicy>()).unwrap();
    let root = &definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
    assert!(root["properties"]["spec"]["properties"]["maxHold"].is_object());
    check(root, "");
}

#[test]
fn a_forecast_survives_being_stored() {
    let selector = Selector::equal_to([("gpu".into(), "h100".into())].into());
    let kind = PodClass {
        priority: 7,
        value: 2.5.into(),
        requests: Arc::new([("cpu", 1500), ("memory", 3 << 29)].into_iter().collect()),
        placement: Arc::new(Placement { selector, ..Placement::default() }),
        factors: 0b10,
    };
    let memory = SavedForecast {
        classes: vec![(Arc::new(kind), 12)],
        per_second: 0.25,
        mean_run_seconds: 600.0,
        ended: 40,
        flowing: true,
    };
    let stored = serde_json::to_string(&ForecastStatus::from(&memory)).unwrap();
    assert_eq!(serde_json::from_str::<ForecastStatus>(&stored).unwrap().to_memory(), memory);
}

#[test]
fn use_alone_is_written_once_a_minute_and_not_at_all_while_nothing_runs() {
    let status = |held, used, waiting_jobs, previous, second| {
        let (name, priorities) = ("red".into(), Vec::new());
        let team = TeamSummary {
            name,
            weight: 1.0,
            held,
            used,
            waiting_jobs,
            priorities,
            ..TeamSummary::default()
        };
        FairShareStatus::of(&[team], previous, jiff::Timestamp::from_second(second).unwrap())
    };
    let (busy, idle) = (status(8.0, 1.0, 0, None, 0), status(0.0, 1.0, 0, None, 0));
    assert_eq!(status(8.0, 2.0, 0, Some(&busy), 59), busy);
    assert!(status(8.0, 2.0, 0, Some(&busy), 60).uses()[0].all > 1.9);
    assert!(status(8.0, 2.0, 1, Some(&busy), 2).uses()[0].all > 1.9);
    assert_eq!(status(0.0, 0.5, 0, Some(&idle), 9999), idle);
}

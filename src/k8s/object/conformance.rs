//! Generated cases, answered both here and by Kubernetes' own Go functions.

use proptest::{
    collection::{btree_map, vec},
    option,
    prelude::*,
    sample::select,
    strategy::ValueTree,
    test_runner::TestRunner,
};
use serde_json::{Value, json};

use super::PodObject;
use crate::k8s::{oracle, parse_duration, quantity::parse_amount, selector};

const CASES: usize = 5000;

fn assert_agrees(
    topic: &str,
    cases: &impl Strategy<Value = Value>,
    ours: impl Fn(&Value) -> Option<Value>,
) {
    let mut runner = TestRunner::deterministic();
    let cases: Vec<Value> =
        (0..CASES).map(|_| cases.new_tree(&mut runner).unwrap().current()).collect();
    let answers = oracle::ask(topic, &cases);
    assert!(answers.iter().filter(|it| !it.is_null()).count() > CASES / 10, "too few sound cases");
    for (case, theirs) in cases.iter().zip(answers) {
        assert_eq!(ours(case).unwrap_or_default(), theirs, "{case}");
    }
}

#[test]
fn quantities_are_read_as_kubernetes_reads_them() {
    // Small enough for Go's integers, which wrap where ours saturate.
    let texts = prop_oneof![
        r"[+-]?[0-9]{1,3}(\.[0-9]{0,14})?([numkMGT]|[KMGT]i|[eE][+-]?[0-9])?",
        r"0\.000[0-9]{1,20}([PE]i?)?",
        r"\.?[0-9][-+.,eiKkmB ]{0,3}",
    ];
    assert_agrees("quantity", &texts.prop_map(Value::from), |text| {
        let amount = |resource| parse_amount(resource, text.as_str()?).ok();
        Some(json!([amount("cpu")?, amount("memory")?]))
    });
}

#[test]
fn durations_are_read_as_go_reads_them() {
    let texts = prop_oneof![
        r"[+-]?([0-9]{0,7}(\.[0-9]{0,3})?(ns|us|µs|ms|s|m|h)){1,3}",
        r"[-+0-9.smhd ]{0,5}"
    ];
    assert_agrees("duration", &texts.prop_map(Value::from), |text| {
        Some(json!(parse_duration(text.as_str()?).ok()?.as_nanos()))
    });
}

#[test]
fn selectors_are_checked_as_kubernetes_checks_them() {
    let word = || prop_oneof![4 => "[a-z0-9]{1,3}", 3 => "[abAB1._/ -]{0,5}", 1 => "a{62,65}"];
    let operator = select(&["In", "NotIn", "Exists", "DoesNotExist", "Gt", "in"][..]);
    let selectors = (option::of(word()), word(), operator, vec(word(), 0..3)).prop_map(
        |(domain, name, operator, values)| {
            let key = domain.map_or(name.clone(), |domain| format!("{domain}/{name}"));
            json!({"matchExpressions": [{"key": key, "operator": operator, "values": values}]})
        },
    );
    assert_agrees("selector", &selectors, |case| {
        selector(&serde_json::from_value(case.clone()).unwrap()).ok().map(|_| true.into())
    });
}

#[test]
fn requests_are_counted_as_kube_scheduler_counts_them() {
    assert_agrees("pod", &pods(), |case| {
        let object: PodObject = serde_json::from_value(case.clone()).unwrap();
        Some(object.to_pod("stowage").unwrap().requests.iter().collect())
    });
}

fn resource_list() -> impl Strategy<Value = Value> {
    let name =
        select(&["cpu", "memory", "hugepages-2Mi", "ephemeral-storage", "example.com/gpu"][..]);
    option::of(btree_map(name, r"[0-9](\.[0-9]{1,4})?(u|m|Mi)?", 0..4)).prop_map(|it| json!(it))
}

fn requirements() -> impl Strategy<Value = Value> {
    option::weighted(0.7, resource_list())
        .prop_map(|it| json!(it.map(|it| json!({"requests": it}))))
}

/// With the fields of both a container and its status, as each side ignores the other's.
fn containers() -> impl Strategy<Value = Value> {
    let container = ("[abc]", option::of(Just("Always")), requirements(), resource_list());
    let json = |(name, policy, resources, allocated)| json!({"name": name, "restartPolicy": policy, "resources": resources, "allocatedResources": allocated});
    vec(container.prop_map(json), 0..4).prop_map(Value::from)
}

fn pods() -> impl Strategy<Value = Value> {
    let spec =
        (option::of(Just("node")), containers(), containers(), requirements(), resource_list());
    let resize = select(&["Deferred", "Infeasible"][..]);
    let status = (resize, containers(), containers(), requirements(), resource_list());
    (spec, status).prop_map(|(spec, status)| {
        json!({
            "spec": {
                "nodeName": spec.0,
                "containers": spec.1,
                "initContainers": spec.2,
                "resources": spec.3,
                "overhead": spec.4,
            },
            "status": {
                "conditions": [{"type": "PodResizePending", "reason": status.0}],
                "containerStatuses": status.1,
                "initContainerStatuses": status.2,
                "resources": status.3,
                "allocatedResources": status.4,
            },
        })
    })
}

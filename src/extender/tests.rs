//! The wire format. What kube-scheduler makes of it is tested on the real cluster.

use axum::body::to_bytes;
use serde_json::{Value, json};

use super::*;
use crate::{
    engine::{Event, Node, PodId},
    k8s::{condition::HOLD_REASON, crd::PlacementPolicySpec},
    live::NotSynced,
};

/// Nodes `a` and `b` with four cores each, under one policy.
fn engine(policy: Value) -> LiveEngine {
    let engine = LiveEngine::new("stowage".into(), 0);
    let policy: PlacementPolicySpec = serde_json::from_value(policy).unwrap();
    engine.update(|engine| {
        engine.apply(Event::Policy(policy.to_policy("default").unwrap()));
        for name in ["a", "b"] {
            let allocatable = [("cpu", 4000), ("pods", 10)].into_iter().collect();
            engine.apply(Event::Node(Node { name: name.into(), allocatable, ..Node::default() }));
        }
    });
    engine.mark_synced();
    engine
}

fn pod(cores: u32) -> Value {
    json!({
        "metadata": {"name": "pod", "uid": "uid"},
        "spec": {
            "schedulerName": "stowage",
            "containers": [{"resources": {"requests": {"cpu": cores.to_string()}}}],
        },
    })
}

fn call(verb: Verb, engine: &LiveEngine, request: &Value) -> Value {
    serde_json::from_slice(&verb(engine, request.to_string().as_bytes()).unwrap()).unwrap()
}

#[test]
fn a_hold_is_reported_for_the_offered_nodes_as_unresolvable() {
    let request = json!({"Pod": pod(1), "Nodes": null, "NodeNames": ["a", "b"]});
    assert_eq!(
        call(verbs::filter, &engine(json!({"algorithm": "VMKP"})), &request),
        json!({
            "NodeNames": [],
            "Nodes": null,
            "FailedAndUnresolvableNodes": {"a": HOLD_REASON, "b": HOLD_REASON},
            "Error": "",
        })
    );
}

#[test]
fn a_hold_is_reported_for_a_full_node_but_not_for_one_that_is_refused_for_another_cause() {
    let engine = engine(json!({"algorithm": "VMKP"}));
    let allocatable = [("cpu", 500), ("pods", 10)].into_iter().collect();
    engine.update(|it| {
        it.apply(Event::Node(Node { name: "small".into(), allocatable, ..Node::default() }));
    });
    let reply = call(verbs::filter, &engine, &json!({"Pod": pod(1), "NodeNames": ["a"]}));
    assert_eq!(reply["FailedAndUnresolvableNodes"], json!({"a": HOLD_REASON}));
    assert_eq!(reply["FailedNodes"], json!({"small": HOLD_REASON}));
}

#[test]
fn a_hold_among_a_sample_of_mixed_nodes_is_reported_for_every_node() {
    let engine = engine(json!({"algorithm": "VMKP"}));
    let sample: Vec<String> = (0..100).map(|nth| format!("node-{nth}")).collect();
    let refusals = |message: String| {
        let mut pod = pod(1);
        let condition = json!({"type": "PodScheduled", "status": "False", "message": message});
        pod["status"] = json!({"conditions": [condition]});
        let mut reply = call(verbs::filter, &engine, &json!({"Pod": pod, "NodeNames": sample}));
        reply["FailedAndUnresolvableNodes"].take()
    };
    assert_eq!(
        refusals(format!("0/400 nodes are available: 1 {HOLD_REASON}. no new claims")),
        json!({"node-0": HOLD_REASON})
    );
    assert_eq!(
        refusals(format!("0/400 nodes are available: 1 {HOLD_REASON}, 37 Insufficient cpu.")),
        json!({"a": HOLD_REASON, "b": HOLD_REASON})
    );
}

#[test]
fn a_call_that_was_overtaken_by_the_pods_deletion_is_no_arrival_and_books_nothing() {
    let engine = engine(json!({}));
    engine.delete_pod(PodId::of("uid"));
    let reply = call(verbs::filter, &engine, &json!({"Pod": pod(1), "NodeNames": ["a"]}));
    assert_eq!(reply["NodeNames"], json!([]));
    assert_eq!(engine.with(|engine| engine.summaries())[0].waiting, 0);
}

#[test]
fn whole_nodes_are_answered_with_whole_nodes() {
    let node = |name| json!({"metadata": {"name": name}, "spec": {"unknownToUs": true}});
    let request = json!({"Pod": pod(1), "Nodes": {"items": [node("elsewhere"), node("b")]}});
    let reply = call(verbs::filter, &engine(json!({})), &request);
    assert_eq!(reply["Nodes"]["items"], json!([node("b")]));
    assert_eq!(reply["NodeNames"], Value::Null);
}

#[test]
fn a_pod_with_preferences_passes_several_nodes_and_has_them_ranked() {
    let (engine, mut pod) = (engine(json!({})), pod(1));
    pod["spec"]["topologySpreadConstraints"] = json!([{"whenUnsatisfiable": "ScheduleAnyway"}]);
    let request = json!({"Pod": pod, "NodeNames": ["a", "b"]});
    let passed = call(verbs::filter, &engine, &request)["NodeNames"].take();
    assert_eq!(passed, json!(["a", "b"]));
    let ranked = call(verbs::prioritize, &engine, &request);
    assert_eq!((&ranked[0]["Host"], &ranked[1]["Host"]), (&passed[0], &passed[1]));
    assert_eq!(ranked[0]["Score"], 10);
}

#[test]
fn victims_come_in_either_form_and_go_back_by_uid() {
    let engine = engine(json!({"mode": "Observe"}));
    let victims = |pod| json!({"a": {"Pods": [pod], "NumPDBViolations": 1}, "b": {"Pods": null}});
    for request in [
        json!({"Pod": pod(4), "NodeNameToMetaVictims": victims(json!({"UID": "u"}))}),
        json!({"Pod": pod(4), "NodeNameToVictims": victims(json!({"metadata": {"uid": "u"}}))}),
    ] {
        assert_eq!(
            call(verbs::preempt, &engine, &request),
            json!({"NodeNameToMetaVictims": {"a": {"Pods": [{"UID": "u"}], "NumPDBViolations": 1}}})
        );
    }
}

#[test]
fn a_bad_request_is_refused_with_its_cause_and_place() {
    let engine = engine(json!({}));
    let nested = format!(r#"{{"Pod": {{}}, "NodeNames": [], "x": {}"#, "[".repeat(100_000));
    for (body, cause) in [
        ("", "EOF"),
        (r#"{"NodeNames": []}"#, "missing field `Pod`"),
        (r#"{"Pod": {}}"#, "neither NodeNames nor Nodes"),
        (r#"{"Pod": {"spec": {"priority": "high"}}, "NodeNames": []}"#, "Pod.spec.priority"),
        (r#"{"Pod": {}, "Nodes": {"items": [{}]}}"#, "Nodes.items[0]"),
        (&nested, "limit of 128 levels"),
    ] {
        let error = verbs::filter(&engine, body.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn brackets_in_strings_are_not_nesting() {
    let mut pod = pod(1);
    pod["metadata"]["annotations"] = json!({"note": format!("\\\"{}\\", "[".repeat(1000))});
    let reply = call(verbs::filter, &engine(json!({})), &json!({"Pod": pod, "NodeNames": ["a"]}));
    assert_eq!(reply["NodeNames"], json!(["a"]));
}

#[tokio::test]
async fn only_filter_reports_an_error_with_status_200() {
    for (verb, status) in [("filter", 200), ("preempt", 503)] {
        let response = refuse(verb, &NotSynced.into());
        assert_eq!(response.status(), status);
        let body = to_bytes(response.into_body(), 1000).await.unwrap();
        let reply: Value = serde_json::from_slice(&body).unwrap();
        assert_eq!(reply, json!({"Error": NotSynced.to_string()}));
    }
}

use serde_json::{Value, from_value, json};

use super::{Case, Explanation, Room};
use crate::k8s::{NodeObject, PodObject, crd::PlacementPolicySpec, devices::Inventory};

fn pod(gpus: u32) -> Value {
    let requests = json!({"cpu": "4", "memory": "16Gi", "nvidia.com/gpu": gpus});
    json!({
        "metadata": {"name": "trainer", "namespace": "research"},
        "spec": {"schedulerName": "stowage", "containers": [{"resources": {"requests": requests}}]},
    })
}

fn told(mut pod: Value, reason: &str, message: &str) -> Value {
    let condition = json!({"type": "stowage.dev/Admitted", "reason": reason, "message": message});
    pod["status"] = json!({"conditions": [condition]});
    pod
}

/// Beside a small empty node, and two large ones with 6 and 3 of their 8 GPUs taken.
fn explained(object: Value, spec: Value) -> String {
    let node = |(name, gpus): (&str, u32)| -> NodeObject {
        let allocatable =
            json!({"cpu": "64", "memory": "256Gi", "pods": 9, "nvidia.com/gpu": gpus});
        from_value(json!({"metadata": {"name": name}, "status": {"allocatable": allocatable}}))
            .unwrap()
    };
    let tenant = |(node, gpus): (&str, u32)| -> PodObject {
        let mut tenant = pod(gpus);
        tenant["spec"]["nodeName"] = json!(node);
        tenant["metadata"]["uid"] = json!(node);
        from_value(tenant).unwrap()
    };
    let nodes = [("small", 7), ("busy", 8), ("calm", 8)].map(node);
    let bound = [("busy", 6), ("calm", 3)].map(tenant);

    let mut case = Case::new(from_value(object).unwrap(), "stowage").unwrap();
    let spec: Option<PlacementPolicySpec> = from_value(spec).unwrap();
    case.policy = spec.map(|it| it.to_policy("gpus").unwrap());
    case.policies_were_read = true;
    case.equip(None);
    let room = case.may_lack_room().then(|| Room::of(&case, &nodes, &bound, Inventory::default()));
    Explanation { room, ..Explanation::of(&case) }.text("2030-01-01T00:12:00Z".parse().unwrap())
}

#[track_caller]
fn assert_says(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "expected {parts:?} in:\n{text}");
}

#[test]
fn an_outbid_pod_gets_its_sum_its_price_and_its_deadline() {
    let message = "It fits, but the room is worth more to other pods; policy gpus; value 2.384; \
        would start at value 4; room kept for large pods; held since 2030-01-01T00:00:00Z; \
        deadline 2030-01-01T01:00:00Z";
    let mut pod = told(pod(1), "Outbid", message);
    pod["spec"]["priority"] = json!(9);
    let expected = "\
Pod:             research/trainer
Standing:        Outbid. It fits, but the room is worth more to other pods.
Policy:          gpus (Adaptive, Enforce)
Requests:        cpu 4, memory 16Gi, nvidia.com/gpu 1
Value:           2.384 an hour
                     0.128    cpu 4 at 0.032
                   + 0.064    memory 16Gi at 0.004
                   + 1        nvidia.com/gpu 1 at 1
                   × 2        all that, for priority 9
Would start at:  a value of 4 an hour
Room kept for:   large pods
Held since:      2030-01-01T00:00:00Z (12m ago)
Deadline:        2030-01-01T01:00:00Z (in 48m)
                 From then on it takes any room that is not reserved.
";
    assert_eq!(explained(pod, json!({})), expected);
}

#[test]
fn the_nearest_node_is_one_that_could_hold_the_pod() {
    let text = explained(told(pod(8), "NoRoom", ""), json!({}));
    assert_says(&text, &["2 large enough, 0 with room", "calm, and no node is reserved"]);
    assert_says(&text, &["3 nvidia.com/gpu: it needs 8, and 5 of 8 is free"]);
}

#[test]
fn a_node_that_is_reserved_for_the_pod_is_shown_before_a_nearer_one() {
    let text = explained(told(pod(8), "Draining", "Soon; node busy"), json!({}));
    assert_says(&text, &["busy, which is reserved for it", "6 nvidia.com/gpu:"]);
}

#[test]
fn a_pod_that_can_never_start_is_told_so() {
    assert_says(&explained(pod(9), json!({})), &["Waiting will not help"]);
    let nowhere = json!({"nodeSelector": {"matchLabels": {"no": "such"}}});
    assert_says(&explained(pod(1), nowhere), &["Check the policy's nodeSelector"]);
    let mut choosy = pod(1);
    choosy["spec"]["nodeSelector"] = json!({"no": "such"});
    assert_says(&explained(choosy, json!({})), &["rule out 3 nodes"]);
}

#[test]
fn a_pod_with_no_verdict_is_told_why_it_has_none() {
    for (field, setting, spec, reason) in [
        ("nodeName", json!("calm"), json!({}), "Bound."),
        ("schedulerName", json!("volcano"), json!(null), "Its scheduler is volcano"),
        ("schedulingGates", json!([{}]), json!({}), "Gated."),
        ("resourceClaims", json!([{}]), json!({}), "HasClaims."),
        ("priority", json!(0), json!(null), "NoPolicy."),
        ("priority", json!(0), json!({"mode": "Observe"}), "Observed."),
        ("priority", json!(0), json!({}), "NotJudged."),
    ] {
        let mut pod = pod(1);
        pod["spec"][field] = setting;
        assert_says(&explained(pod, spec), &[reason]);
    }
    let released = told(pod(1), "Released", "");
    assert_says(&explained(released, json!({"mode": "Observe"})), &["Observed."]);
}

#[test]
fn the_fate_of_a_stated_value_is_given() {
    let limited = || json!({"value": {"annotationLimit": 10}});
    for (stated, spec, parts) in [
        ("7", limited(), ["7 an hour", "is used instead."]),
        ("70", limited(), ["10 an hour", "cut to"]),
        ("7", json!({}), ["1.192 an hour", "sets no annotationLimit"]),
        ("\u{1b}[2J", limited(), ["1.192 an hour", r"`\u{1b}[2J` is ignored"]),
    ] {
        let mut pod = pod(1);
        pod["metadata"]["annotations"] = json!({"stowage.dev/value": stated});
        assert_says(&explained(pod, spec), &parts);
    }
}

#[test]
fn an_empty_cluster_is_not_blamed_on_the_policy() {
    let case = Case::new(from_value(pod(1)).unwrap(), "stowage").unwrap();
    let explanation = Explanation {
        room: Some(Room::of(&case, &[], &[], Inventory::default())),
        ..Explanation::of(&case)
    };
    let text = explanation.text(jiff::Timestamp::UNIX_EPOCH);
    assert!(text.contains("The cluster has no nodes") && !text.contains("nodeSelector"), "{text}");
}

#[test]
fn a_start_is_given_as_a_range_for_as_long_as_that_lasts() {
    for (earliest, latest, words) in [
        ("00:30", "03:12", "in 18m to 3.0h, by an estimate (2030-01-01T00:30:00Z to"),
        ("00:01", "00:42", "within 30m"),
        ("00:01", "00:02", "later than estimated, which was by 2030-01-01T00:02:00Z (10m ago)"),
    ] {
        let message = format!(
            "x; should start from 2030-01-01T{earliest}:00Z; should start by 2030-01-01T{latest}:00Z"
        );
        assert_says(&explained(told(pod(8), "NoRoom", &message), json!({})), &[words]);
    }
}

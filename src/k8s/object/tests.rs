use kube::core::WatchEvent;
use serde_json::{Value, json};

use super::*;
use crate::engine::{
    Failure, Node, Placement, Pod, PodState, Progress, StatedValue, Storage, StorageId, StorageKind,
};

fn object(mut json: Value) -> PodObject {
    json["spec"].as_object_mut().unwrap().entry("schedulerName").or_insert("stowage".into());
    serde_json::from_value(json).unwrap()
}

fn pod(json: Value) -> Pod {
    object(json).to_pod("stowage").unwrap()
}

fn node(json: Value) -> Node {
    serde_json::from_value::<NodeObject>(json).unwrap().to_node().unwrap()
}

fn cpu(amount: &str) -> Value {
    json!({"requests": {"cpu": amount}})
}

#[test]
fn an_init_container_runs_beside_the_sidecars_before_it() {
    let pod = pod(json!({"spec": {
        "initContainers": [
            {"restartPolicy": "Always", "resources": cpu("100m")},
            {"resources": cpu("200m")},
        ],
        "containers": [{"resources": cpu("100m")}],
        "overhead": {"cpu": 0.01},
    }}));
    assert_eq!(*pod.requests, [("cpu", 310), ("pods", 1)].into_iter().collect());
}

#[test]
fn a_resize_counts_only_once_the_pod_is_bound() {
    let mut json = json!({
        "spec": {"containers": [{"name": "app", "resources": cpu("1")}]},
        "status": {"containerStatuses": [{"name": "app", "resources": cpu("2")}]},
    });
    assert_eq!(pod(json.clone()).requests.get("cpu"), 1000);
    json["spec"]["nodeName"] = "a".into();
    assert_eq!(pod(json).requests.get("cpu"), 2000);
}

#[test]
fn only_our_unbound_and_ungated_pods_wait() {
    let bound = |ours| PodState::Bound { node: "a".into(), ours };
    let waiting = |parked| PodState::Waiting(Progress { parked, ..Progress::default() });
    let refused = |reason| json!({"conditions": [{"type": "PodScheduled", "status": "False", "reason": reason}]});
    let deleted = json!({"deletionTimestamp": "2025-03-01T09:30:00Z"});
    for (json, state) in [
        (json!({"spec": {}, "metadata": null, "status": null}), waiting(false)),
        (json!({"spec": {}, "status": refused("Unschedulable")}), waiting(true)),
        (json!({"spec": {}, "status": refused("SchedulingGated")}), waiting(false)),
        (json!({"spec": {"schedulingGates": [{"name": "quota"}]}}), PodState::Idle),
        (
            json!({"spec": {"schedulingGates": [{"name": "stowage.dev/stowage"}, {"name": "quota"}]}}),
            PodState::Idle,
        ),
        (
            json!({"spec": {"schedulingGates": [{"name": "stowage.dev/stowage"}]}}),
            PodState::Waiting(Progress { gated: true, ..Progress::default() }),
        ),
        (json!({"spec": {"schedulerName": "other"}}), PodState::Idle),
        (json!({"spec": {}, "metadata": deleted}), PodState::Idle),
        (json!({"spec": {"nodeName": "a"}, "metadata": deleted}), bound(true)),
        (json!({"spec": {"nodeName": "a", "schedulerName": "other"}}), bound(false)),
        (json!({"spec": {"nodeName": "a"}, "status": {"phase": "Failed"}}), PodState::Idle),
    ] {
        assert_eq!(pod(json.clone()).state, state, "{json}");
    }
}

#[test]
fn taints_and_cordons_keep_pods_off_unless_tolerated() {
    let node = node(json!({"metadata": {"name": "a"}, "spec": {"unschedulable": true, "taints": [
        {"key": "gpu", "value": "yes", "effect": "NoSchedule"},
        {"key": "spot", "effect": "PreferNoSchedule"},
    ]}}));
    let allows =
        |tolerations| pod(json!({"spec": {"tolerations": tolerations}})).placement.allows(&node);
    let cordon = json!({"key": "node.kubernetes.io/unschedulable", "operator": "Exists"});
    assert!(allows(json!([{"operator": "Exists"}])));
    assert!(allows(json!([{"key": "gpu", "value": "yes"}, cordon])));
    assert!(!allows(json!([{"key": "gpu", "value": "no"}, cordon])));
    assert!(!allows(json!([{"key": "gpu", "value": "yes"}])));
}

#[test]
fn one_sound_affinity_term_must_match() {
    let node = node(json!({"metadata": {"name": "a", "labels": {"gpus": "8"}}}));
    let allows = |terms: Value| {
        let required =
            json!({"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": terms}});
        let pod = object(json!({"spec": {"affinity": {"nodeAffinity": required}}}));
        pod.to_pod("stowage").map(|pod| pod.placement.allows(&node)).ok()
    };
    let gpus = |operator| json!({"matchExpressions": [{"key": "gpus", "operator": operator, "values": ["4"]}]});
    let named =
        json!({"matchFields": [{"key": "metadata.name", "operator": "In", "values": ["a"]}]});
    assert_eq!(allows(json!([gpus("Gt")])), Some(true));
    assert_eq!(allows(json!([gpus("Lt"), {}])), Some(false));
    assert_eq!(allows(json!([gpus("Near"), named])), Some(true));
    assert_eq!(allows(json!([gpus("Near")])), None);
}

#[test]
fn soft_rules_are_preferences() {
    let spread =
        |when| json!({"spec": {"topologySpreadConstraints": [{"whenUnsatisfiable": when}]}});
    let apart =
        json!({"podAntiAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": [{}]}});
    assert!(pod(json!({"spec": {"affinity": apart}})).has_preferences);
    assert!(pod(spread("ScheduleAnyway")).has_preferences);
    assert!(!pod(spread("DoNotSchedule")).has_preferences);
}

#[test]
fn a_value_that_is_no_value_is_ignored() {
    let annotated =
        |text| json!({"spec": {}, "metadata": {"annotations": {"stowage.dev/value": text}}});
    assert_eq!(pod(annotated("2.5")).stated_value, Some(StatedValue::Claimed(2.5)));
    for text in ["NaN", "-1", "1e999", "lots", ""] {
        assert_eq!(pod(annotated(text)).stated_value, None);
        assert_eq!(object(annotated(text)).invalid_value(), Some(text));
    }
}

#[test]
fn the_shortest_time_limit_holds_and_one_that_cannot_be_read_counts_as_none() {
    let limited = |text: &str| {
        let annotations = json!({timing::TIME_LIMIT: text});
        let metadata = json!({"annotations": annotations, "labels": {timing::KUEUE_LIMIT: "9000"}});
        json!({"spec": {"activeDeadlineSeconds": 10_000}, "metadata": metadata})
    };
    let seconds = |text: &str| pod(limited(text)).timing.limit.map(|limit| limit.as_secs());
    assert_eq!(["1h30m", " 600 ", "48h"].map(seconds), [Some(5400), Some(600), Some(9000)]);
    for text in ["soon", "0", "-5", "2d", ""] {
        assert_eq!(seconds(text), Some(9000));
        assert_eq!(object(limited(text)).invalid_limit(), Some((timing::TIME_LIMIT, text.into())));
    }
}

#[test]
fn only_a_lasting_owner_refines_the_namespace() {
    let controller = |(kind, name)| {
        let metadata = json!({"ownerReferences": [{"kind": kind, "name": name}]});
        pod(json!({"spec": {}, "metadata": metadata})).timing.controller
    };
    assert_eq!(
        [("ReplicaSet", "web-5d8f7c"), ("StatefulSet", "db"), ("Job", "once")].map(controller),
        [Some("ReplicaSet web".into()), Some("StatefulSet db".into()), None]
    );
}

#[test]
fn a_bad_quantity_fails_the_conversion_and_not_the_watch() {
    let event = json!({"type": "ADDED", "object": {"spec": {"containers": [{"resources": cpu("2 cores")}]}}});
    let WatchEvent::<PodObject>::Added(object) = serde_json::from_value(event).unwrap() else {
        panic!("not an addition");
    };
    assert!(object.to_pod("stowage").unwrap_err().to_string().starts_with("cpu: `2 cores`"));
    assert_eq!(<PodObject as kube::Resource>::url_path(&(), None), "/api/v1/pods");
}

#[test]
fn a_pod_uses_the_claims_that_it_names_and_those_made_for_it() {
    let volumes = json!([
        {"name": "data", "persistentVolumeClaim": {"claimName": "shared"}},
        {"name": "scratch", "ephemeral": {"volumeClaimTemplate": {}}},
        {"name": "cache", "emptyDir": {}},
    ]);
    let pod =
        pod(json!({"metadata": {"name": "job", "namespace": "ml"}, "spec": {"volumes": volumes}}));
    let claim = |name| StorageId::new(StorageKind::Claim, Some("ml"), name);
    assert_eq!(*pod.claims, [claim("shared"), claim("job-scratch")]);
}

#[test]
fn a_claim_leads_to_its_volume_or_else_to_its_class() {
    let storage = |json| serde_json::from_value::<ClaimObject>(json).unwrap().to_storage();
    let via = |kind, name| Storage::Via(StorageId::new(kind, None, name));
    let bound = json!({"volumeName": "disk", "storageClassName": "fast"});
    let mut metadata = json!({"annotations": {"pv.kubernetes.io/bind-completed": "yes"}});
    assert_eq!(
        storage(json!({"spec": bound, "metadata": metadata})),
        via(StorageKind::Volume, "disk")
    );
    assert_eq!(storage(json!({"spec": bound})), Storage::Unready);
    assert_eq!(
        storage(json!({"spec": {"storageClassName": "fast"}})),
        via(StorageKind::Class, "fast")
    );
    assert_eq!(storage(json!({"spec": {"storageClassName": ""}})), Storage::Unready);
    metadata["deletionTimestamp"] = json!("2025-03-01T09:30:00Z");
    assert_eq!(storage(json!({"spec": bound, "metadata": metadata})), Storage::Unready);
}

#[test]
fn a_volume_reaches_the_zones_in_its_label_and_nodes_that_are_in_no_zone() {
    let labels = json!({"failure-domain.beta.kubernetes.io/zone": "a__b"});
    let volume: VolumeObject =
        serde_json::from_value(json!({"metadata": {"labels": labels}})).unwrap();
    let Storage::Usable(reach) = volume.to_storage() else { panic!("it is not usable") };
    let placement = Placement { volumes: reach.to_vec(), ..Placement::default() };
    let allows =
        |labels| placement.allows(&node(json!({"metadata": {"name": "n", "labels": labels}})));
    assert!(allows(json!({"topology.kubernetes.io/zone": "b"})));
    assert!(allows(json!({})));
    assert!(!allows(json!({"topology.kubernetes.io/zone": "c"})));
}

#[test]
fn a_pod_that_must_join_other_pods_has_ties_that_we_cannot_follow() {
    let seeking = |app| {
        let terms = json!([{"labelSelector": {"matchLabels": {"app": app}}}]);
        let affinity =
            json!({"podAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": terms}});
        pod(json!({"metadata": {"labels": {"app": "own"}}, "spec": {"affinity": affinity}}))
    };
    assert!(seeking("other").has_hidden_ties);
    assert!(!seeking("own").has_hidden_ties);
}

#[test]
fn a_huge_affinity_is_left_to_kube_scheduler_and_the_other_rules_are_kept() {
    let naming = |nodes: usize| {
        let names: Vec<_> = (0..nodes).map(|nth| format!("node-{nth}")).collect();
        let term =
            json!({"matchExpressions": [{"key": "host", "operator": "In", "values": names}]});
        let required = json!({"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [term]}});
        let mut pod = pod(json!({"spec": {
            "nodeSelector": {"pool": "gpu"},
            "affinity": {"nodeAffinity": required},
        }}));
        shed_large_rules(&mut pod);
        pod
    };
    let (small, huge) = (naming(500), naming(20_000));
    assert!(small.placement.any_of.is_some() && !small.has_hidden_ties);
    assert!(huge.placement.any_of.is_none() && huge.has_hidden_ties);
    assert_eq!(huge.placement.selector, small.placement.selector);
}

#[test]
fn a_failure_counts_against_the_node_only_if_the_node_may_be_its_cause() {
    let rejected = |reason: &str| Some(Failure::Rejected(reason.into()));
    let evicted = json!([{"type": "DisruptionTarget", "status": "True"}]);
    for (mut status, expected) in [
        (json!({}), Some(Failure::Unexplained)),
        (json!({"reason": "UnexpectedAdmissionError"}), rejected("UnexpectedAdmissionError")),
        (json!({"reason": "OutOfnvidia.com/gpu"}), rejected("OutOfnvidia.com/gpu")),
        (json!({"reason": "SysctlForbidden"}), None),
        (json!({"reason": "DeadlineExceeded"}), None),
        (json!({"conditions": evicted}), None),
    ] {
        status["phase"] = json!("Failed");
        assert_eq!(object(json!({"spec": {}, "status": status})).failure(), expected, "{status}");
    }
}

#[test]
fn a_pod_that_exits_with_0_as_it_is_deleted_has_not_succeeded() {
    let mut pod = json!({"spec": {}, "status": {"phase": "Succeeded"}});
    assert!(object(pod.clone()).has_succeeded());
    pod["metadata"] = json!({"deletionTimestamp": "2030-01-01T00:00:00Z"});
    assert!(!object(pod).has_succeeded());
}

use serde_json::{Value, from_value, json};

use super::*;
use crate::{
    engine::Line,
    k8s::{
        NodeObject,
        crd::{PlacementPolicySpec, PlacementPolicyStatus},
    },
};

fn pod(
    name: &str,
    (cores, gpus): (u32, u32),
    node: Option<&str>,
    condition: &Value,
) -> (String, SeenPod) {
    let requests = json!({"cpu": cores, "nvidia.com/gpu": gpus});
    let object = json!({
        "metadata": {"name": name, "namespace": "ml", "uid": name},
        "spec": {"schedulerName": "stowage", "nodeName": node, "containers": [{"resources": {"requests": requests}}]},
        "status": {"conditions": [condition]},
    });
    (name.into(), SeenPod::of(&from_value(object).unwrap(), "stowage").unwrap())
}

fn told(reason: &str, clauses: &str) -> Value {
    json!({"type": "stowage.dev/Admitted", "reason": reason, "message": format!("x; policy gpus; {clauses}")})
}

fn facts() -> Facts {
    let node = |name: &str| {
        let allocatable = json!({"cpu": 64, "nvidia.com/gpu": 8});
        let object = json!({"metadata": {"name": name, "labels": {"rack": "r"}}, "status": {"allocatable": allocatable}});
        (name.to_owned(), from_value::<NodeObject>(object).unwrap().to_node().unwrap())
    };
    let guarantees = json!({"speech": {"nvidia.com/gpu": 6, "nvidia.com/gpu:L40S": 2}});
    let spec: PlacementPolicySpec =
        from_value(json!({"fairShare": {"label": "team", "guarantees": guarantees}})).unwrap();
    let borrowed = json!({"type": "stowage.dev/Guaranteed", "status": "False"});
    let member = |node: &str| {
        told(
            "Draining",
            &format!("node {node}; gang train; size 2; members present 2; place in the queue 1"),
        )
    };
    let line = Line { policy: "gpus".into(), jobs: 2, head: vec!["late".into(), "train-1".into()] };
    Facts {
        queues: vec![(&line).into()],
        nodes: ["a", "b", "c"].map(node).into(),
        namespaces: [("ml".into(), [("team".into(), "speech".into())].into())].into(),
        policies: [(
            "gpus".into(),
            (spec.to_policy("gpus").unwrap(), PlacementPolicyStatus::default()),
        )]
        .into(),
        pods: [
            pod("greedy", (60, 2), Some("c"), &borrowed),
            pod("held", (8, 1), None, &told("OnHold", "")),
            pod("late", (8, 1), None, &told("NoRoom", "place in the queue 7")),
            pod("train-0", (64, 8), None, &member("a")),
            pod("train-1", (64, 8), None, &member("b")),
        ]
        .into(),
        ..Facts::default()
    }
}

#[test]
fn jobs_are_in_the_order_that_stowage_lists_and_nodes_show_what_is_not_open() {
    let picture = Picture::of(&mut facts(), Time(0));
    let queue: Vec<_> =
        picture.queue.iter().map(|it| (&*it.name, it.place, it.size as u32)).collect();
    assert_eq!(queue, [("late", Some(1), 1), ("train", Some(2), 16), ("held", None, 1)]);
    let nodes: Vec<_> =
        picture.nodes.iter().map(|it| (it.awaited, it.stranded as u32, it.open() as u32)).collect();
    assert_eq!(nodes, [(Some(1), 0, 0), (Some(1), 0, 0), (None, 6, 0)]);
    let team = &picture.teams[0];
    assert_eq!(
        (&*team.name, team.guarantee, team.borrowed as u32, team.waiting_jobs),
        ("speech", Some(6.0), 2, 3)
    );
}

#[test]
fn nothing_that_a_stopped_scheduler_has_said_is_shown() {
    let picture = Picture::of(&mut Facts { scheduler: Liveness::NotRunning, ..facts() }, Time(0));
    assert_eq!(picture.queue.len(), 3);
    assert!(picture.queue.iter().all(|it| it.reason == "NotRunning" && it.place.is_none()));
    assert!(picture.nodes.iter().all(|it| !it.is_reserved()));
}

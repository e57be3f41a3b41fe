//! Nodes on which pods fail.

use serde_json::json;

use super::rig::*;
use crate::engine::*;

/// Makes a pod of this namespace and controller for the node. If it is bound, it fails at once.
fn fail_on(
    rig: &mut Rig,
    node: &str,
    (namespace, controller): (&str, u64),
    failure: &Failure,
) -> bool {
    let name = format!("failing-{}", rig.bindings.len());
    let pod = tied_to(node, pod(&name, 1, 1, 0, 1.0));
    rig.submit(Pod { namespace: namespace.into(), controller: Some(controller), ..pod });
    let is_bound = rig.node_of(&name).is_some();
    if is_bound {
        rig.engine.apply(Event::PodFailed(PodId::of(&name), failure.clone()));
    }
    rig.delete(PodId::of(&name));
    is_bound
}

fn reject_on(rig: &mut Rig, node: &str) -> bool {
    fail_on(rig, node, (node, 0), &Failure::Rejected("UnexpectedAdmissionError".into()))
}

fn mark_running(rig: &mut Rig) {
    for pod in rig.pods.values().filter(|pod| bound_to(pod).is_some()).cloned().collect::<Vec<_>>()
    {
        rig.create(Pod { is_running: true, ..pod });
    }
}

fn avoided(rig: &Rig) -> Vec<String> {
    rig.summary().avoided.into_iter().map(|node| node.name).collect()
}

#[test]
fn a_node_that_rejects_pods_is_tried_with_one_after_ever_longer_pauses_until_it_has_run() {
    let mut rig = pool(json!({}), &["bad", "good"]);
    let tries = (0..500).filter(|_| {
        let is_bound = reject_on(&mut rig, "bad");
        rig.wait(1);
        is_bound
    });
    assert_eq!(tries.collect::<Vec<_>>(), [0, 1, 31, 91, 211, 451]);
    rig.submit_all(["next-0", "next-1"].map(|name| tied_to("bad", pod(name, 1, 1, 0, 1.0))));
    rig.wait(435);
    assert_eq!((rig.started("next"), avoided(&rig)), (1, vec!["bad".into()]));
    rig.wait(60);
    assert_eq!(rig.started("next"), 1, "it has yet to run");
    mark_running(&mut rig);
    rig.wait(10);
    assert_eq!((rig.started("next"), avoided(&rig)), (2, vec![]));
}

#[test]
fn a_tenth_of_the_nodes_is_avoided_at_most_and_never_the_only_one() {
    for (nodes, expected) in [(1, 0), (2, 1), (19, 1), (20, 2)] {
        let names: Vec<String> = (0..nodes).map(|n| format!("n{n}")).collect();
        let mut rig = Rig::new(json!({}), names.iter().map(|name| node(name, 64, 8)));
        for name in names.iter().chain(&names) {
            reject_on(&mut rig, name);
        }
        assert_eq!(avoided(&rig).len(), expected);
    }
}

/// A pool where pods of namespaces x and y run on `good`, and these owners' pods fail on `nodes`.
fn after_crashes(owners: &[(&str, u64)], nodes: &[&str]) -> Rig {
    let mut rig = pool(json!({}), &["bad", "good"]);
    for name in ["x", "y"] {
        let pod = tied_to("good", pod(name, 1, 1, 0, 1.0));
        rig.submit(Pod { namespace: name.into(), ..pod });
    }
    mark_running(&mut rig);
    rig.wait(600);
    for &owner in owners.iter().cycle().take(6) {
        for node in nodes {
            fail_on(&mut rig, node, owner, &Failure::Unexplained);
        }
    }
    rig.wait(10);
    rig
}

#[test]
fn crashes_count_only_if_they_are_of_several_owners_whose_pods_run_elsewhere() {
    for (owners, nodes, expected) in [
        (&[("x", 1), ("y", 2)][..], &["bad"][..], 1),
        (&[("x", 1), ("x", 2)], &["bad"], 1),
        (&[("x", 1)], &["bad"], 0),
        (&[("x", 1), ("unproven", 2)], &["bad"], 0),
        (&[("x", 1), ("y", 2)], &["bad", "good"], 0),
    ] {
        assert_eq!(
            avoided(&after_crashes(owners, nodes)).len(),
            expected,
            "{owners:?} on {nodes:?}"
        );
    }
}

#[test]
fn one_namespace_cannot_keep_another_off_a_node() {
    for (second_owner, started) in [("x", 1), ("y", 0)] {
        let mut rig = after_crashes(&[("x", 1), (second_owner, 2)], &["bad"]);
        rig.submit(Pod { namespace: "z".into(), ..pod("large", 1, 8, 0, 1.0) });
        assert_eq!(rig.started("large"), started);
    }
}

#[test]
fn a_job_that_every_node_rejects_keeps_none_avoided() {
    let mut rig = pool(json!({}), &["a", "b", "c"]);
    for node in ["a", "a", "b", "b", "c", "c", "a", "a"] {
        assert!(fail_on(
            &mut rig,
            node,
            ("x", 1),
            &Failure::Rejected("UnexpectedAdmissionError".into())
        ));
    }
    assert_eq!(avoided(&rig), [""; 0]);
}

//! Single decisions of Adaptive, each on a pool that is small enough to follow.

use serde_json::json;

use super::rig::*;
use crate::engine::*;

fn small(name: &str, value: f64) -> Pod {
    pod(name, 4, 1, 0, value)
}

#[test]
fn a_reservation_outlasts_a_pod_that_runs_twice_as_long_as_most() {
    let mut rig = Rig::new(json!({"maxHold": "1m"}), [node("a", 64, 8)]);
    for n in 0..100 {
        rig.submit(small(&format!("past-{n}"), 1.0));
        rig.wait(600);
        rig.delete(PodId::of(&format!("past-{n}")));
    }
    rig.submit(small("slow", 1.0));
    rig.submit(small("slower", 1.0));
    rig.submit(pod("large", 32, 8, 100, 32.0));
    rig.wait(1200);
    assert_eq!(rig.summary().draining, ["a"]);
    rig.wait(1200);
    assert_eq!(rig.summary().draining, [""; 0]);
}

/// Whether any pod is held while pods of one GPU would take 60 GPUs of the 48. They differ in
/// value, and give up after `patience` further arrivals.
fn holds_under_overload(patience: Option<usize>) -> bool {
    let mut rig = Rig::new(json!({}), (0..6).map(|n| node(&format!("node-{n}"), 64, 8)));
    let nth = |n: usize| match n % 3 {
        0 => pod(&format!("pod-{n}"), 4, 1, 0, 40.0),
        _ => small(&format!("pod-{n}"), if n % 3 == 1 { 20.0 } else { 1.0 }),
    };
    let mut started = std::collections::BTreeMap::new();
    for n in 0..400 {
        rig.submit(nth(n));
        rig.wait(10);
        if n == 200 {
            rig.updates.clear();
        }
        for pod in rig.pods.values().filter(|pod| bound_to(pod).is_some()) {
            started.entry(pod.id).or_insert(n);
        }
        let has_ended = |id: &PodId| started.get(id).is_some_and(|start| start + 60 == n);
        let gives_up = patience.and_then(|patience| n.checked_sub(patience)).map(|n| nth(n).id);
        let gives_up = gives_up.filter(|id| !started.contains_key(id));
        let leaving: Vec<_> = rig.pods.keys().copied().filter(has_ended).chain(gives_up).collect();
        for id in leaving {
            rig.delete(id);
        }
    }
    rig.updates.iter().any(|update| update.status.reason() == Reason::Outbid)
}

#[test]
fn among_equals_a_pod_that_fits_is_held_only_where_pods_give_up() {
    assert!(!holds_under_overload(None));
    assert!(holds_under_overload(Some(3)));
}

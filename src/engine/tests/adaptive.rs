//! Single decisions of Adaptive, each on a pool that is small enough to follow.

use serde_json::json;

use super::rig::*;
use crate::engine::*;

fn small(name: &str, value: f64) -> Pod {
    pod(name, 4, 1, 0, value)
}

/// One GPU is freed while a pod has waited 50 s and a slightly better one has just come.
fn winner(owners_give_up: bool) -> &'static str {
    let mut rig = Rig::new(json!({"maxHold": "0s"}), [node("a", 8, 1)]);
    rig.submit(small("running", 1.0));
    if owners_give_up {
        rig.submit(small("withdrawn", 1.0));
        rig.wait(60);
        rig.delete(PodId::of("withdrawn"));
    }
    rig.submit(small("old", 1.0));
    rig.wait(50);
    rig.submit(small("new", 1.1));
    rig.delete(PodId::of("running"));
    ["old", "new"].into_iter().find(|name| rig.node_of(name).is_some()).unwrap()
}

#[test]
fn a_pod_that_may_soon_be_withdrawn_goes_before_a_slightly_better_one() {
    assert_eq!(winner(true), "old");
    assert_eq!(winner(false), "new");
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

/// Pods of one GPU, and every third an `urgent` one, would take 60 GPUs of the 48.
fn holds_under_overload(spec: serde_json::Value, urgent: fn(&str) -> Pod) -> Vec<Outbid> {
    let small_nodes = (0..20).map(|n| node(&format!("small-{n}"), 16, 2));
    let mut rig = Rig::new(spec, small_nodes.chain([node("large", 64, 8)]));
    let nth = |n: usize| match n % 3 {
        0 => urgent(&format!("urgent-{n}")),
        _ => small(&format!("small-{n}"), 1.0),
    };
    rig.submit(pod("earlier", 32, 8, 0, 8.0));
    rig.wait(10);
    rig.delete(PodId::of("earlier"));
    for n in 0..200 {
        rig.submit(nth(n));
        rig.wait(10);
        n.checked_sub(60).into_iter().for_each(|n| rig.delete(nth(n).id));
    }
    let outbid = |notice: Notice| match notice.standing {
        Standing::Outbid(outbid) => Some(outbid),
        _ => None,
    };
    rig.notices.into_iter().filter_map(outbid).collect()
}

#[test]
fn the_last_whole_node_is_kept_for_a_large_pod_of_high_priority_before_one_has_come() {
    let holds = holds_under_overload(json!({}), |name| pod(name, 4, 1, 100, 40.0));
    assert!(
        holds.iter().any(|it| it.kept_for.priority == 100 && it.kept_for.requests.get(GPU) == 8)
    );
}

#[test]
fn no_gpus_are_kept_for_a_priority_that_asks_for_none() {
    let holds =
        holds_under_overload(json!({"resources": [GPU]}), |name| pod(name, 1, 0, 100, 40.0));
    let for_gpus = |it: &&Outbid| it.kept_for.requests.get(GPU) > 0;
    assert_eq!(holds.iter().filter(for_gpus).find(|it| it.kept_for.priority == 100), None);
}

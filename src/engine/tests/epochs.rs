//! The epochs in which the proven algorithms run.

use serde_json::json;

use super::rig::*;
use crate::{engine::*, packing::Phase};

fn pool(algorithm: &str, sampling: &serde_json::Value) -> Rig {
    let spec = json!({
        "algorithm": algorithm, "sampling": sampling, "expectedArrivals": 10, "maxHold": "5m",
    });
    Rig::new(spec, [node("a", 64, 8), node("b", 64, 8)])
}

fn submit(rig: &mut Rig, numbers: std::ops::Range<usize>) {
    numbers.for_each(|n| rig.submit(pod(&n.to_string(), 4, 1, 0, 1.0)));
}

#[test]
fn the_sample_waits_for_the_end_of_the_epoch_and_later_pods_go_first_fit() {
    let mut rig = pool("VMKP", &json!({"q1": 0.4}));
    submit(&mut rig, 0..9);
    for n in 0..4 {
        assert_eq!(rig.progress(&n.to_string()).told, Some(Reason::Sampled));
    }
    assert!((4..9).all(|n| rig.node_of(&n.to_string()) == Some("a")));
    let epoch = rig.summary().epoch.unwrap();
    assert_eq!((epoch.round.round, epoch.phase), (9, Some(Phase::Packing)));
    assert_eq!(epoch.broken_premise, None);

    submit(&mut rig, 9..10);
    assert_eq!(rig.waiting().count(), 0);
}

#[test]
fn an_epoch_that_falls_short_ends_after_max_hold_and_says_so() {
    let mut rig = pool("VGAP", &json!({"q1": 0.5, "q2": 0.7}));
    submit(&mut rig, 0..3);
    rig.wait(299);
    assert_eq!(rig.waiting().count(), 3);
    rig.wait(1);
    assert_eq!(rig.waiting().count(), 0);
    assert!(rig.summary().epoch.unwrap().broken_premise.unwrap().contains("expectedArrivals"));
}

#[test]
fn a_retry_is_not_an_arrival() {
    let mut rig = pool("VMKP", &json!({"q1": 0.5}));
    submit(&mut rig, 0..2);
    (0..20).for_each(|_| rig.attempt(PodId::of("0")));
    assert_eq!(rig.summary().epoch.unwrap().round.round, 2);
}

#[test]
fn a_restart_or_an_edit_ends_the_epoch() {
    let interruptions: [fn(&mut Rig); 2] =
        [Rig::restart, |rig| rig.set_policy(policy("test", json!({"algorithm": "VGAP"})))];
    for interrupt in interruptions {
        let mut rig = pool("VMKP", &json!({"q1": 0.9}));
        submit(&mut rig, 0..5);
        assert_eq!(rig.waiting().count(), 5);
        interrupt(&mut rig);
        assert_eq!(rig.waiting().count(), 0);
    }
}

#[test]
fn broken_premises_are_named() {
    let mut rig = pool("ZeroOneVGAP", &json!(null));
    submit(&mut rig, 0..1);
    assert!(rig.summary().epoch.unwrap().broken_premise.unwrap().contains("part of a node's"));

    let mut rig = pool("VMKP", &json!(null));
    submit(&mut rig, 0..1);
    rig.submit(tied_to("b", pod("tied", 4, 1, 0, 1.0)));
    assert!(rig.summary().epoch.unwrap().broken_premise.unwrap().contains("tied to certain nodes"));
}

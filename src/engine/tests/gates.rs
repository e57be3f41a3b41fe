//! Pods that wait behind our scheduling gate, where kube-scheduler cannot see them.

use serde_json::json;

use super::{
    rig::*,
    story::{SEEDS, Story},
};
use crate::engine::*;

fn full_node() -> Rig {
    let mut rig = Rig { has_gates: true, ..pool(json!({}), &["a"]) };
    rig.submit(pod("resident", 8, 8, 0, 8.0));
    rig
}

#[test]
fn a_pod_keeps_its_gate_until_its_turn_even_through_a_restart() {
    let mut rig = full_node();
    rig.submit_all(["first", "second"].map(|name| pod(name, 8, 8, 0, 8.0)));
    rig.wait(3600);
    rig.restart();
    assert_eq!(rig.summary().gated, 2);

    rig.finish("resident");
    assert_eq!(rig.node_of("first"), Some("a"));
    assert!(rig.is_gated(PodId::of("second")));
}

#[test]
fn a_pod_or_gang_that_no_node_could_hold_loses_its_gate() {
    let mut rig = full_node();
    rig.submit_all([pod("huge", 8, 16, 0, 1.0), tied_to("absent", pod("tied", 8, 1, 0, 1.0))]);
    rig.submit_all(gang("wide", 2, 8, 0));
    rig.review();
    assert_eq!((rig.summary().waiting, rig.summary().gated), (4, 0));
}

#[test]
fn a_gang_gathers_behind_its_gates_and_starts_whole() {
    let mut rig = Rig { has_gates: true, ..pool(json!({}), &["a", "b", "c"]) };
    let mut members = gang("job", 3, 8, 0);
    let last = members.pop().unwrap();
    rig.submit_all(members);
    rig.review();
    assert_eq!(rig.summary().gated, 2);
    rig.submit(last);
    assert_eq!(rig.started("job"), 3);
}

#[test]
fn many_like_pods_that_cannot_run_cost_the_next_one_two_attempts() {
    let mut rig = full_node();
    for nth in 0..40 {
        let doomed = pod(&format!("doomed-{nth}"), 8, 8, 9, 8.0);
        rig.unschedulable.insert(doomed.id);
        rig.submit(doomed);
    }
    rig.submit_all(["next", "later"].map(|name| pod(name, 8, 8, 0, 8.0)));
    rig.finish("resident");
    rig.wait(5);
    assert_eq!(rig.node_of("next"), Some("a"));
    assert!(rig.is_gated(PodId::of("later")));
}

#[test]
fn no_pod_that_fits_is_left_behind_its_gate() {
    let mut gated = 0;
    for (seed, algorithm) in SEEDS.zip(["Adaptive", "VGAP", "VMKP"].iter().cycle()) {
        let spec = json!({"algorithm": algorithm, "expectedArrivals": 20, "maxHold": "90s"});
        let mut story = Story::new(seed, spec);
        (story.rig.has_gates, story.stormy) = (true, seed % 2 == 0);
        story.tell(|rig| gated += rig.summary().gated);

        let rig = &mut story.rig;
        rig.wait(90);
        let reserved = rig.summary().draining;
        for (pod, _) in rig.waiting() {
            let mut open = rig.nodes.values().filter(|node| !reserved.contains(&node.name));
            assert!(!open.any(|node| rig.fits(pod, node)), "seed {seed}: {pod:?}");
        }
    }
    assert!(gated > 1000, "the stories keep too few pods behind gates to show anything");
}

#[test]
fn one_pod_that_cannot_run_opens_few_gates() {
    let mut rig = full_node();
    rig.unschedulable.insert(PodId::of("pod-0"));
    rig.submit_all((0..200).map(|nth| pod(&format!("pod-{nth}"), 8, 8, 0, 8.0)));
    rig.finish("resident");
    rig.wait(60);
    // Ungated are the refused pod, the 64 that are recalled, and the next one, which is booked.
    assert_eq!((rig.started("pod"), rig.summary().gated), (1, 200 - 1 - 64 - 1));
}

#[test]
fn an_autoscaler_is_shown_the_head_of_the_queue_as_far_as_limits_allow() {
    let spec = json!({"fairShare": {"limits": {"red": {GPU: 12}}}});
    let mut rig = Rig { has_gates: true, ..pool(spec, &["a"]) };
    rig.submit(pod("resident", 8, 8, 0, 8.0));
    rig.submit_all(of_team(
        "red",
        (0..5).map(|nth| pod(&format!("red-{nth}"), 1, 4 + nth % 2, 0, 1.0)),
    ));
    rig.submit_all(of_team("blue", (0..40).map(|nth| pod(&format!("blue-{nth}"), 1, 1, 0, 1.0))));
    rig.submit_all(gang("gang", 20, 0, 0).into_iter().take(19));
    assert_eq!(rig.engine.gated_demand(), []);

    rig.wait(10);
    let shown: Vec<&Pod> = rig.engine.gated_demand().iter().map(|id| &rig.pods[id]).collect();
    let gpus = |team: &str| {
        shown.iter().filter(|it| it.namespace == team).map(|it| it.requests.get(GPU)).sum::<u64>()
    };
    assert_eq!((gpus("red"), gpus("blue"), shown.len()), (12, 16, 19));
}

#[test]
fn a_burst_counts_as_a_backlog_as_far_as_it_has_no_room_before_kube_scheduler_tries_it() {
    let mut rig = pool(json!({}), &["a"]);
    for (nth, backlog) in [0, 0, 0, 0, 1, 2].into_iter().enumerate() {
        rig.create(pod(&format!("p{nth}"), 1, 2, 0, 2.0));
        assert_eq!(rig.engine.state().backlog(), backlog);
    }
}

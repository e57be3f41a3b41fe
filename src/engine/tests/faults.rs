//! Faults that could strand a pod or leak capacity.

use std::time::Duration;

use rand::{RngExt, seq::IteratorRandom};
use serde_json::json;

use super::{
    rig::*,
    story::{SEEDS, Story},
};
use crate::engine::*;

fn free(rig: &Rig, resource: &str) -> u64 {
    rig.summary().room.iter().find(|room| room.resource == resource).unwrap().free
}

/// A pool of one full node, with a pod that waits for it.
fn full_pool() -> Rig {
    let mut rig = Rig::new(json!({}), [node("a", 64, 8)]);
    rig.submit(pod("first", 8, 8, 0, 1.0));
    rig.submit(pod("second", 8, 8, 0, 1.0));
    rig
}

/// A pool during a burst of valuable pods, with a cheap pod that is held for their sake.
fn contested_pool() -> Rig {
    let mut rig = Rig::new(json!({}), (0..4).map(|n| node(&format!("node-{n}"), 64, 8)));
    (0..20).for_each(|n| rig.submit(pod(&format!("dear-{n}"), 4, 1, 5, 10.0)));
    rig.submit(pod("cheap", 4, 1, 5, 1.0));
    assert_eq!(rig.progress("cheap").told, Some(Reason::Outbid));
    rig
}

#[test]
fn a_pod_retried_before_we_see_the_end_is_woken_when_we_do() {
    let mut rig = full_pool();
    rig.pods.remove(&PodId::of("first"));
    rig.attempt(PodId::of("second"));
    assert_eq!(rig.node_of("second"), None);
    rig.delete(PodId::of("first"));
    assert_eq!(rig.node_of("second"), Some("a"));
}

#[test]
fn a_burst_that_stops_releases_its_holds_within_seconds() {
    let mut rig = contested_pool();
    rig.wait(5);
    assert!(rig.node_of("cheap").is_some());
}

#[test]
fn a_booking_does_not_compete_with_its_pod_and_expires() {
    let mut rig = Rig::new(json!({}), [node("a", 64, 8)]);
    let pod = pod("pod", 8, 8, 0, 1.0);
    rig.create(pod.clone());
    for _ in 0..3 {
        assert_eq!(rig.engine.filter(&pod, Offer::Only(&["a"])), Verdict::Place(vec!["a".into()]));
        assert_eq!(free(&rig, GPU), 0);
    }
    rig.unschedulable.insert(pod.id);
    // `PreBind` may take ten minutes.
    rig.wait(600);
    assert_eq!(free(&rig, GPU), 0);
    rig.wait(300);
    assert_eq!(free(&rig, GPU), 8);
}

#[test]
fn a_pod_that_only_kube_scheduler_showed_us_is_forgotten() {
    let mut rig = full_pool();
    assert_eq!(rig.engine.filter(&pod("ghost", 8, 8, 0, 9.0), Offer::Only(&["a"])), Verdict::Hold);
    rig.wait(120);
    assert_eq!(rig.summary().waiting, 1);
}

#[test]
fn an_overdrawn_node_has_no_room_until_it_is_back_within_bounds() {
    let mut rig = full_pool();
    rig.create(foreign("a", pod("intruder", 8, 3, 0, 1.0)));
    assert_eq!(free(&rig, GPU), 0);
    rig.delete(PodId::of("first"));
    assert_eq!((free(&rig, GPU), rig.node_of("second")), (5, None));
    rig.delete(PodId::of("intruder"));
    assert_eq!(rig.node_of("second"), Some("a"));
}

#[test]
fn a_booking_moves_when_its_node_changes() {
    let changes: [fn(&mut Rig); 3] = [
        |rig| rig.remove_node("b"),
        |rig| rig.set_node(node("b", 64, 4)),
        |rig| {
            let taint = Taint { key: "k".into(), value: "v".into(), effect: "NoSchedule".into() };
            rig.set_node(Node { taints: vec![taint], ..node("b", 64, 8) });
        },
    ];
    for change in changes {
        let mut rig = full_pool();
        // kube-scheduler is slow to come for the booking.
        rig.unschedulable.insert(PodId::of("second"));
        rig.set_node(node("b", 64, 8));
        assert_eq!(rig.updates.last().unwrap().status, PodStatus::Placed { node: "b".into() });
        rig.set_node(node("c", 64, 8));
        rig.unschedulable.clear();
        change(&mut rig);
        assert_eq!(rig.node_of("second"), Some("c"));
    }
}

#[test]
fn hundreds_of_pods_that_kube_scheduler_refuses_soon_keep_no_room() {
    let mut rig = Rig::new(json!({}), [node("a", 64, 8), node("b", 64, 8)]);
    for n in 0..300 {
        let stuck = pod(&format!("stuck-{n}"), 4, 1, 100, 50.0);
        rig.unschedulable.insert(stuck.id);
        rig.submit(stuck);
    }
    rig.submit(pod("modest", 4, 1, 0, 1.0));
    rig.wait(30);
    assert!(rig.node_of("modest").is_some());
    assert_eq!((free(&rig, GPU), rig.summary().draining.len()), (15, 0));
}

#[test]
fn a_pod_is_placed_only_on_an_offered_node() {
    let mut rig = Rig::new(json!({}), [node("snug", 8, 1), node("roomy", 64, 8)]);
    let pod = pod("pod", 8, 1, 0, 1.0);
    rig.create(pod.clone());
    let verdict = rig.engine.filter(&pod, Offer::Only(&["roomy"]));
    assert_eq!(verdict, Verdict::Place(vec!["roomy".into()]));
}

#[test]
fn nothing_is_evicted_for_a_pod_that_is_held() {
    let mut rig = contested_pool();
    let cheap = rig.pods[&PodId::of("cheap")].clone();
    assert_eq!(rig.engine.preempt(&cheap, &["node-0", "node-1"]), [""; 0]);

    let mut rig = full_pool();
    let urgent = pod("urgent", 8, 8, 100, 10.0);
    rig.submit(urgent.clone());
    assert_eq!(rig.engine.preempt(&urgent, &["a"]), ["a"]);
}

#[test]
fn retrying_a_held_pod_tells_it_nothing_new() {
    let mut rig = contested_pool();
    let told = rig.updates.len();
    for _ in 0..50 {
        rig.attempt(PodId::of("cheap"));
        rig.settle();
    }
    assert_eq!((rig.updates.len(), rig.node_of("cheap")), (told, None));
}

#[test]
fn pods_start_while_the_solver_fails_or_hangs() {
    for solver in [Solver::TimesOut, Solver::Hangs] {
        let mut story = Story::new(3, json!({"maxHold": "1m", "reservation": {"maxShare": 0}}));
        story.rig.solver = solver;
        story.tell(|_| ());
        story.rig.wait(61);
        let rig = &story.rig;
        assert!(rig.waiting().all(|(pod, _)| !rig.nodes.values().any(|node| rig.fits(pod, node))));
        assert_eq!(rig.failed_solves > 0, solver == Solver::TimesOut);
    }
}

#[test]
fn a_restart_never_moves_a_deadline_later() {
    let mut carried = 0;
    for seed in SEEDS {
        let mut story = Story::new(seed, json!({}));
        story.tell(|_| ());
        let deadlines = |rig: &Rig| -> Vec<(PodId, Time)> {
            rig.waiting().filter_map(|(pod, it)| Some((pod.id, it.deadline?))).collect()
        };
        let before = deadlines(&story.rig);
        story.rig.restart();
        story.tell(|rig| {
            for (id, deadline) in deadlines(rig) {
                let earlier = before.iter().find(|it| it.0 == id);
                assert!(earlier.is_none_or(|it| deadline <= it.1));
                carried += usize::from(earlier.is_some());
            }
        });
    }
    assert!(carried > 0);
}

#[test]
fn a_recalled_forecast_holds_as_the_old_one_did() {
    let mut rig = contested_pool();
    let memory = rig.summary().memory.unwrap();
    rig.delete(PodId::of("cheap"));
    rig.restart();
    rig.engine.apply(Event::Saved("test", Saved::Forecast(&memory)));
    rig.submit(pod("cheap", 4, 1, 5, 1.0));
    assert_eq!(rig.progress("cheap").told, Some(Reason::Outbid));
}

#[test]
fn after_much_churn_and_many_gaps_the_state_is_that_of_a_fresh_start() {
    let mut story = Story::new(7, json!({"maxHold": "30s"}));
    story.stormy = true;
    story.edit = |pod, random| Pod { name: format!("pod-{}", random.random_range(0..50)), ..pod };
    for arrival in 0..10_000 {
        let pod = story.next_pod();
        story.rig.submit(pod);
        while story.rig.pods.len() > 60 {
            let id = *story.rig.pods.keys().choose(&mut story.random).unwrap();
            // The watch misses a third of the deletions.
            if story.random.random_bool(0.3) {
                story.rig.pods.remove(&id);
            } else {
                story.rig.delete(id);
            }
        }
        if arrival % 20 == 19 {
            story.step();
            let rig = &mut story.rig;
            let gone: Vec<PodId> =
                rig.engine.state().pod_ids().filter(|it| !rig.pods.contains_key(it)).collect();
            for id in gone {
                rig.delete(id);
            }
        }
    }
    story.rig.wait(600);
    let (summary, pods) = (story.rig.summary(), story.rig.engine.state().pod_ids().count());
    story.rig.engine.apply(Event::Leading(false));
    story.rig.restart();
    let fresh = story.rig.summary();
    let room = |summary: &Summary| summary.room.iter().map(|it| it.free).collect::<Vec<_>>();
    assert_eq!(pods, story.rig.pods.len());
    assert_eq!((summary.running, summary.waiting), (fresh.running, fresh.waiting));
    assert_eq!(room(&summary), room(&fresh));
    assert!((summary.running_value - fresh.running_value).abs() < 1e-6);
}

/// A pool of one node that is full of small pods, and is reserved for a large pod.
fn draining_pool(spec: serde_json::Value) -> Rig {
    let mut rig = Rig::new(spec, [node("a", 64, 8)]);
    (0..8).for_each(|n| rig.submit(pod(&format!("small-{n}"), 4, 1, 0, 1.0)));
    rig.submit(pod("large", 32, 8, 100, 32.0));
    assert_eq!(rig.summary().draining, ["a"]);
    rig
}

#[test]
fn a_node_is_not_reserved_twice_for_a_pod_that_kube_scheduler_refuses() {
    let mut rig = draining_pool(json!({}));
    rig.unschedulable.insert(PodId::of("large"));
    (0..8).for_each(|n| rig.delete(PodId::of(&format!("small-{n}"))));
    rig.wait(15);
    (8..12).for_each(|n| rig.submit(pod(&format!("small-{n}"), 4, 1, 0, 1.0)));
    rig.wait(600);
    assert_eq!((rig.summary().running, rig.summary().draining.len()), (4, 0));
}

#[test]
fn a_pod_whose_value_falls_is_not_shut_out_of_its_own_reservation() {
    let mut rig = draining_pool(json!({}));
    let large = rig.pods[&PodId::of("large")].clone();
    rig.create(Pod { stated_value: Some(StatedValue::Final(20.0)), ..large });
    (0..8).for_each(|n| rig.delete(PodId::of(&format!("small-{n}"))));
    assert_eq!(rig.node_of("large"), Some("a"));
}

#[test]
fn a_max_hold_below_the_clocks_tick_does_not_spin() {
    let mut rig = draining_pool(json!({"maxHold": "0.5ms"}));
    rig.submit(pod("next", 4, 1, 0, 1.0));
    rig.delete(PodId::of("small-0"));
    rig.wait(120);
    assert_eq!(rig.node_of("next"), Some("a"));
}

#[test]
fn a_pod_that_could_never_run_changes_no_price() {
    let mut rig = contested_pool();
    rig.submit(pod("typo", 4, 1_000_000, 5, 1e7));
    rig.submit(pod("cheap-too", 4, 1, 5, 1.0));
    assert_eq!(rig.progress("cheap-too").told, Some(Reason::Outbid));
    assert_eq!(rig.node_of("cheap"), None);
}

#[test]
fn pods_released_after_a_burst_keep_off_the_node_that_a_large_one_needs() {
    let mut rig = Rig::new(json!({}), ["a", "b", "c"].map(|name| node(name, 64, 8)));
    (0..19).for_each(|n| rig.submit(pod(&format!("dear-{n}"), 4, 1, 100, 5.0)));
    rig.submit(pod("cheap", 4, 1, 0, 1.0));
    rig.submit(pod("large", 32, 8, 100, 32.0));
    assert_eq!(rig.progress("cheap").told, Some(Reason::Outbid));
    rig.wait(5);
    assert_eq!(rig.progress("large").told, Some(Reason::Draining));
    assert_eq!(rig.node_of("cheap"), None);
}

#[test]
fn a_binding_that_a_restore_of_etcd_undoes_frees_its_room() {
    let mut rig = Rig::new(json!({}), [node("a", 64, 8), node("b", 64, 8)]);
    rig.create(foreign("a", pod("pod", 8, 8, 0, 1.0)));
    rig.create(foreign("b", pod("pod", 8, 8, 0, 1.0)));
    assert_eq!(free(&rig, CPU), 120_000);
    rig.create(pod("pod", 8, 8, 0, 1.0));
    assert_eq!((free(&rig, CPU), rig.summary().waiting), (128_000, 1));
}

#[test]
fn a_woken_pod_keeps_its_room_while_kube_scheduler_is_busy_with_retries() {
    let mut rig = full_pool();
    let retried = pod("retried", 8, 8, -1, 0.1);
    rig.submit(retried.clone());
    rig.unschedulable.insert(PodId::of("second"));
    rig.delete(PodId::of("first"));
    let mut keep_busy = |seconds| {
        for _ in 0..10 * seconds {
            drop(rig.engine.filter(&retried, Offer::Only(&["a"])));
            rig.wait_for(Duration::from_millis(100));
        }
        rig.progress("second").told
    };
    assert_eq!(keep_busy(70), Some(Reason::Placed));
    assert_eq!(keep_busy(70), Some(Reason::Unclaimed));
}

#[test]
fn at_a_deadline_the_last_slot_goes_to_the_better_of_the_held_pods() {
    let mut rig = Rig::new(json!({"maxHold": "2s"}), (0..4).map(|n| node(&format!("n{n}"), 64, 8)));
    (0..31).for_each(|n| rig.submit(pod(&format!("dear-{n}"), 4, 1, 5, 10.0)));
    rig.submit(pod("cheap", 4, 1, 5, 1.0));
    rig.wait(1);
    rig.submit(pod("better", 4, 1, 5, 2.0));
    assert_eq!(rig.progress("better").told, Some(Reason::Outbid));
    rig.wait(1);
    assert_eq!((rig.node_of("better").is_some(), rig.node_of("cheap")), (true, None));
}

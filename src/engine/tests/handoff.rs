//! The hand-off, with kube-scheduler's moves in the orders that a real one seldom shows.

use std::{sync::Arc, time::Duration};

use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use super::rig::*;
use crate::engine::*;

/// A pool with these pods pending, each node filled by a namesake pod, and kube-scheduler stalled.
fn full_pool(nodes: &[&str], waiting: impl IntoIterator<Item = Pod>) -> Rig {
    let mut rig = Rig::new(json!({}), nodes.iter().map(|name| node(name, 64, 8)));
    for name in nodes {
        rig.create(foreign(name, whole(name, 0)));
    }
    for pod in waiting {
        rig.submit(pod);
    }
    rig.wait(10);
    rig.stalled = true;
    rig
}

fn whole(name: &str, priority: i32) -> Pod {
    pod(name, 8, 8, priority, 1.0)
}

fn end(rig: &mut Rig, pod: &str) {
    rig.delete(PodId::of(pod));
}

#[test]
fn a_lower_priority_that_comes_first_waits_until_the_higher_one_is_settled() {
    for (refused_on, high_gets) in [("a", "b"), ("b", "a")] {
        let mut rig = full_pool(&["a", "b"], [whole("high", 9), whole("low", 0)]);
        rig.refuse("high", refused_on);
        end(&mut rig, "a");
        end(&mut rig, "b");
        rig.bring("low");
        assert_eq!(rig.node_of("low"), None);

        rig.stalled = false;
        rig.bring("high");
        assert_eq!([rig.node_of("high"), rig.node_of("low")], [Some(high_gets), Some(refused_on)]);
    }
}

#[test]
fn a_refusal_is_about_one_pod_on_one_node() {
    let mut rig = full_pool(&["a", "b"], [whole("choosy", 9), whole("easy", 9), whole("low", 0)]);
    rig.refuse("choosy", "a");
    end(&mut rig, "a");
    for pod in ["low", "easy", "choosy"] {
        rig.bring(pod);
    }
    rig.stalled = false;
    rig.wait(2);
    assert_eq!(rig.node_of("easy"), Some("a"));
    end(&mut rig, "b");
    assert_eq!([rig.node_of("choosy"), rig.node_of("low")], [Some("b"), None]);
}

#[test]
fn a_pod_that_can_never_run_costs_one_short_attempt_and_no_write_each_time_room_opens() {
    let low = (0..4).map(|n| whole(&format!("low-{n}"), 0));
    let mut rig = full_pool(&["a"], low.chain([whole("stuck", 9)]));
    rig.refuse("stuck", "a");
    rig.stalled = false;
    let mut running = "a".to_owned();
    for next in (0..4).map(|n| format!("low-{n}")) {
        end(&mut rig, &running);
        (0..4).for_each(|n| rig.bring(&format!("low-{n}")));
        assert_eq!(rig.node_of(&next), None);
        rig.wait(2);
        assert_eq!(rig.node_of(&next), Some("a"));
        running = next;
    }
    let told = rig.updates.iter().filter(|it| it.pod.name == "stuck").map(|it| it.status.reason());
    assert_eq!(told.collect::<Vec<_>>(), [Reason::NoRoom, Reason::Placed, Reason::Unclaimed]);
}

#[test]
fn a_refused_pod_keeps_its_place_among_its_equals() {
    let mut rig = full_pool(&["a"], [whole("first", 0), whole("second", 0), whole("third", 0)]);
    rig.refuse("first", "a");
    end(&mut rig, "a");
    for pod in ["second", "third"] {
        rig.bring(pod);
    }
    rig.stalled = false;
    rig.wait(2);
    assert_eq!(rig.node_of("second"), Some("a"));

    rig.refusals.clear();
    end(&mut rig, "second");
    rig.bring("first");
    assert_eq!(rig.node_of("first"), Some("a"));
}

/// A node where `small` is booked beside `obstacle`, which keeps it off, and `large` needs it all.
fn node_with_an_obstacle() -> Rig {
    let mut rig = Rig::new(json!({"reservation": {"maxShare": 0}}), [node("a", 64, 8)]);
    rig.create(foreign("a", pod("obstacle", 1, 1, 0, 1.0)));
    rig.refuse("small", "a");
    rig.submit(whole("large", 9));
    rig.wait(10);
    rig.create(pod("small", 1, 1, 0, 1.0));
    rig.change(PodId::of("small"), |progress| progress.parked = true);
    rig.settle();
    rig.stalled = true;
    rig
}

#[test]
fn room_that_grows_around_a_booking_goes_to_a_higher_priority() {
    let mut rig = node_with_an_obstacle();
    assert_eq!(rig.progress("small").told, Some(Reason::Placed));
    rig.refusals.clear();
    end(&mut rig, "obstacle");
    for pod in ["small", "large"] {
        rig.bring(pod);
    }
    assert_eq!([rig.node_of("large"), rig.node_of("small")], [Some("a"), None]);
}

#[test]
fn room_that_a_refused_pod_gives_back_goes_to_the_highest_priority_that_then_fits() {
    let mut rig = pool(json!({"maxHold": "0s"}), &["a"]);
    rig.create(foreign("a", whole("resident", 0)));
    rig.submit_all([pod("stuck", 4, 4, 9, 1.0), whole("large", 5), pod("small", 2, 2, 0, 1.0)]);
    rig.refuse("stuck", "a");
    rig.wait(10);
    end(&mut rig, "resident");
    rig.bring("large");
    assert_eq!(rig.progress("small").told, Some(Reason::Placed));
    rig.wait(10);
    assert_eq!([rig.node_of("large"), rig.node_of("small")], [Some("a"), None]);
}

#[test]
fn an_end_that_kube_scheduler_sees_before_us_does_not_let_a_lower_priority_in() {
    for has_ended in [true, false] {
        let mut rig = node_with_an_obstacle();
        rig.wait(20);
        assert_eq!(rig.progress("small").told, Some(Reason::Unclaimed));
        rig.refusals.clear();
        rig.bring("small");
        rig.stalled = false;
        if has_ended {
            end(&mut rig, "obstacle");
        }
        rig.wait(1);
        assert_eq!(rig.node_of("large").is_some(), has_ended);
        assert_eq!(rig.node_of("small").is_some(), !has_ended);
    }
}

#[test]
fn whatever_the_order_no_pod_is_overtaken_by_a_lower_priority() {
    const NODES: [&str; 4] = ["a", "b", "c", "d"];
    for seed in 0..300 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut pods: Vec<Pod> =
            (0..7).map(|n| whole(&format!("pod-{n}"), random.random_range(0..4))).collect();
        let mut rig = full_pool(&NODES, pods.clone());
        for (pod, node) in pods.iter().flat_map(|pod| NODES.map(|node| (pod, node))) {
            if random.random_bool(0.5) {
                rig.refuse(&pod.name, node);
            }
        }
        for node in NODES {
            let (bound_before, told_before) = (rig.bindings.len(), rig.updates.len());
            // kube-scheduler tries every pod after an end, and later those that we have written to.
            end(&mut rig, node);
            let mut heard = told_before;
            pods.shuffle(&mut random);
            for pod in &pods {
                rig.bring(&pod.name);
            }
            for _ in 0..random.random_range(0..8) {
                while let Some(name) = rig.updates.get(heard).map(|it| it.pod.name.clone()) {
                    rig.bring(&name);
                    heard += 1;
                }
                rig.wait(1);
            }
            for (name, node, _) in &rig.bindings[bound_before..] {
                let priority = rig.pods[&PodId::of(name.as_str())].priority;
                let mut higher = rig.waiting().filter(|(pod, _)| pod.priority > priority);
                assert!(
                    higher.all(|(pod, _)| rig.refusals.contains(&(pod.id, node.clone()))),
                    "seed {seed}: {name} took {node}"
                );
            }
        }
        for pod in &pods {
            rig.bring(&pod.name);
        }
        rig.stalled = false;
        rig.wait(10);
        for (pod, _) in rig.waiting() {
            let is_refused = |node: &&Node| rig.refusals.contains(&(pod.id, node.name.clone()));
            let usable = rig.nodes.values().find(|node| rig.fits(pod, node) && !is_refused(node));
            assert_eq!(usable, None, "seed {seed}: {} is stranded", pod.name);
        }
    }
}

#[test]
fn a_failed_binding_keeps_its_room_for_one_retry() {
    let doomed = whole("doomed", 9);
    let mut rig = full_pool(&["a"], [doomed.clone(), whole("next", 0)]);
    end(&mut rig, "a");
    rig.unschedulable.insert(doomed.id);
    rig.stalled = false;
    for _ in 0..2 {
        let shown = rig.pods[&doomed.id].clone();
        assert_eq!(
            rig.engine.filter(&shown, Offer::Only(&["a"])),
            Verdict::Place(vec!["a".into()])
        );
        rig.change(doomed.id, |progress| progress.binding_failed = true);
        assert_eq!(rig.node_of("next"), None);
        rig.wait(1);
    }
    assert_eq!(rig.node_of("next"), Some("a"));
}

#[test]
fn a_restart_keeps_the_room_that_kube_scheduler_is_evicting_for() {
    let mut rig = full_pool(&["a", "b"], [whole("urgent", 9), whole("equal", 9)]);
    rig.change(PodId::of("equal"), |progress| progress.nominated = Some("a".into()));
    rig.restart();
    end(&mut rig, "a");
    assert_eq!(rig.progress("urgent").told, Some(Reason::NoRoom));
    rig.bring("equal");
    assert_eq!(rig.node_of("equal"), Some("a"));
}

#[test]
fn a_waiting_pod_lets_a_preemptor_try_first_for_what_its_victim_frees_elsewhere() {
    for victim_ends in [true, false] {
        let mut rig = full_pool(&["a", "b"], [tied_to("a", whole("urgent", 9)), whole("low", 0)]);
        rig.change(PodId::of("urgent"), |progress| progress.nominated = Some("a".into()));
        end(&mut rig, "b");
        rig.bring("low");
        assert_eq!(rig.node_of("low"), None);

        if victim_ends {
            end(&mut rig, "a");
            rig.bring("urgent");
        }
        rig.stalled = false;
        rig.wait(3);
        assert_eq!(rig.node_of("urgent").is_some(), victim_ends);
        assert_eq!(rig.node_of("low"), Some("b"));
    }
}

#[test]
fn a_preemptor_that_is_retried_evicts_on_no_second_node_while_its_nomination_stands() {
    let urgent = whole("urgent", 9);
    let mut rig = full_pool(&["a", "b"], [urgent.clone()]);
    let preempt = |rig: &mut Rig, nodes: &[&str]| {
        let allowed = rig.engine.preempt(&urgent, nodes);
        rig.settle();
        allowed
    };
    assert_eq!(preempt(&mut rig, &["a", "b"]), ["a", "b"]);
    assert_eq!(preempt(&mut rig, &["a", "b"]), [""; 0], "before the nomination shows");
    rig.wait(2);
    assert_eq!(preempt(&mut rig, &["a", "b"]), ["a", "b"], "if it never shows");

    rig.change(urgent.id, |progress| progress.nominated = Some("b".into()));
    rig.settle();
    assert_eq!(preempt(&mut rig, &["a", "b"]), [""; 0], "while its victim is still there");
    end(&mut rig, "b");
    assert_eq!(preempt(&mut rig, &["a"]), [""; 0], "now that it fits");
    rig.create(foreign("b", whole("intruder", 0)));
    assert_eq!(preempt(&mut rig, &["a", "b"]), ["b"]);
    rig.wait(2);
    assert_eq!(rig.progress("urgent").nominated.as_deref(), Some("b"));

    // Evicting there would help no longer, so the nomination ends and the next attempt is free.
    assert_eq!(preempt(&mut rig, &["a"]), [""; 0]);
    assert_eq!(rig.progress("urgent").nominated, None);
    assert_eq!(preempt(&mut rig, &["a"]), ["a"]);
}

#[test]
fn of_two_preemptors_each_starts_where_its_own_victims_were() {
    for order in [["high", "low"], ["low", "high"]] {
        let mut rig = full_pool(&["a", "b"], [whole("high", 9), whole("low", 5)]);
        for (pod, node) in [("high", "a"), ("low", "b")] {
            rig.change(PodId::of(pod), |progress| progress.nominated = Some(node.into()));
        }
        end(&mut rig, "b");
        for pod in order {
            rig.bring(pod);
        }
        assert_eq!((rig.node_of("high"), rig.node_of("low")), (None, Some("b")));
        end(&mut rig, "a");
        rig.bring("high");
        assert_eq!(rig.node_of("high"), Some("a"));
    }
}

#[test]
fn a_nomination_that_comes_to_nothing_is_cleared() {
    let mut rig = full_pool(&["a"], [whole("stuck", 9), whole("next", 0)]);
    rig.change(PodId::of("stuck"), |progress| progress.nominated = Some("a".into()));
    rig.unschedulable.insert(PodId::of("stuck"));
    rig.stalled = false;
    rig.wait(3600);
    assert_eq!(rig.progress("stuck").told, Some(Reason::Nominated));
    end(&mut rig, "a");
    rig.wait(5);
    assert_eq!((&rig.progress("stuck").nominated, rig.node_of("next")), (&None, Some("a")));
}

#[test]
fn a_pod_is_named_its_node_when_the_sample_misses_the_pool() {
    let outside = (0..100).map(|n| node(&format!("other-{n}"), 64, 8));
    let in_pool =
        json!({"matchExpressions": [{"key": "name", "operator": "In", "values": ["y", "z"]}]});
    let nodes = outside.chain(["y", "z"].map(|name| node(name, 64, 8)));
    let mut rig = Rig { sample: Some(100), ..Rig::new(json!({"nodeSelector": in_pool}), nodes) };
    rig.wait(1);
    rig.refuse("pod", "y");
    rig.submit(whole("pod", 0));
    assert_eq!(rig.node_of("pod"), Some("z"));
}

#[test]
fn no_node_is_reserved_where_it_was_refused_or_for_a_pod_with_hidden_ties() {
    let mut rig = Rig::new(json!({}), [node("a", 64, 8), node("b", 64, 8)]);
    let small = |name, node| tied_to(node, pod(name, 4, 1, 0, 1.0));
    for name in ["b-0", "b-1", "b-2"] {
        rig.submit(small(name, "b"));
    }
    rig.refuse("large", "a");
    rig.submit(Pod { has_hidden_ties: true, ..tied_to("b", pod("tied", 8, 8, 9, 64.0)) });
    assert_eq!(rig.summary().draining, [""; 0]);

    rig.submit(pod("large", 8, 8, 9, 32.0));
    for name in ["a-0", "a-1"] {
        rig.submit(small(name, "a"));
    }
    rig.wait(5);
    assert_eq!((rig.node_of("a-1"), rig.summary().draining), (Some("a"), vec!["b".into()]));
}

#[test]
fn a_pod_is_woken_only_where_its_volume_is_once_it_has_one() {
    let claim = StorageId::new(StorageKind::Claim, Some(""), "data");
    let volume = StorageId::new(StorageKind::Volume, None, "disk");
    let mut rig = full_pool(&["a", "b"], [Pod { claims: [claim].into(), ..whole("pod", 0) }]);
    rig.engine.apply(Event::StorageSynced);
    rig.engine.apply(Event::Storage(claim, Some(Storage::Via(volume))));
    end(&mut rig, "a");
    assert_eq!(rig.progress("pod").told, Some(Reason::VolumeNotReady));

    let labels = Selector::equal_to([("name".into(), "b".into())].into());
    let reach = vec![vec![NodeTerm { labels, name: Vec::new() }]];
    rig.engine.apply(Event::Storage(volume, Some(Storage::Usable(Arc::new(reach)))));
    rig.settle();
    assert_eq!(rig.progress("pod").told, Some(Reason::NoRoom));
    end(&mut rig, "b");
    assert_eq!(rig.updates.last().unwrap().status, PodStatus::Placed { node: "b".into() });
}

#[test]
fn a_kube_scheduler_that_has_been_slow_is_given_longer_and_later_no_longer() {
    let waiting = [whole("first", 9), whole("second", 5), whole("third", 0)];
    let mut rig = full_pool(&["a", "b", "c"], waiting);
    end(&mut rig, "a");
    rig.wait_for(Duration::from_millis(1500));
    rig.bring("first");

    end(&mut rig, "b");
    rig.wait(3);
    assert_eq!(rig.progress("second").told, Some(Reason::Placed));
    rig.bring("second");
    assert_eq!(rig.node_of("second"), Some("b"));

    rig.wait(120);
    end(&mut rig, "c");
    rig.wait(3);
    assert_eq!(rig.progress("third").told, Some(Reason::Unclaimed));
}

//! Bounded eviction: which pods may be evicted, for whom, and what becomes of their capacity.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::rig::*;
use crate::engine::*;

const MINUTE: u64 = 60;

fn spec() -> Value {
    json!({"eviction": {"maxAge": "1h"}, "value": {"prices": {"cpu": 0}}})
}

fn low(name: &str, node: &str, gpus: u64) -> Pod {
    tied_to(node, pod(name, 1, gpus, 0, gpus as f64))
}

fn urgent(name: &str, gpus: u64) -> Pod {
    pod(name, 1, gpus, 9, gpus as f64)
}

/// A pool of full nodes, each with one pod that is named after it and has run the given minutes.
fn aged(spec: Value, ages: &[(&str, u64)]) -> Rig {
    let mut rig = pool(spec, &ages.iter().map(|it| it.0).collect::<Vec<_>>());
    for (nth, &(node, age)) in ages.iter().enumerate() {
        rig.submit(low(node, node, 8));
        rig.wait(MINUTE * (age - ages.get(nth + 1).map_or(0, |next| next.1)));
    }
    rig
}

#[test]
fn the_youngest_run_goes_and_its_room_is_for_the_urgent_pod_alone() {
    let mut rig = aged(spec(), &[("a", 90), ("b", 40), ("c", 5)]);
    rig.submit_all([pod("cheap", 1, 1, 0, 1.0), urgent("urgent", 8)]);
    assert_eq!(rig.victims(), ["c"]);
    let Eviction { for_pod, victims, .. } = &rig.evictions[0];
    assert_eq!((&*for_pod.name, victims[0].lost_work), ("urgent", 8.0 * 5.0 / 60.0));
    rig.review();
    assert_eq!(rig.progress("urgent").told, Some(Reason::Evicting));
    rig.end_victims();
    assert_eq!((rig.node_of("urgent"), rig.node_of("cheap")), (Some("c"), None));
    assert_eq!((rig.evictions.len(), rig.summary().counters.evicted.pods), (1, 1));
}

#[test]
fn a_pod_that_is_being_bound_is_awaited_as_the_cheapest_victim_but_only_briefly() {
    for (is_bound_in_time, victims) in [(true, &["bound", "late"][..]), (false, &["a"])] {
        let mut rig = aged(spec(), &[("a", 30)]);
        rig.set_node(node("b", 64, 8));
        rig.submit(low("bound", "b", 4));
        let late = low("late", "b", 4);
        rig.create(late.clone());
        assert_eq!(rig.engine.filter(&late, Offer::Only(&["b"])), Verdict::Place(vec!["b".into()]));
        rig.submit(urgent("urgent", 8));
        assert_eq!(rig.evictions, []);
        if is_bound_in_time {
            rig.bind(late.id, "b");
        }
        rig.wait(2);
        assert_eq!(rig.victims(), victims);
    }
}

#[test]
fn nothing_goes_that_is_old_of_equal_priority_or_not_the_policys() {
    let mut rig = aged(spec(), &[("a", 61)]);
    rig.set_node(node("b", 64, 8));
    rig.submit(Pod { priority: 9, ..low("equal", "b", 8) });
    rig.set_node(node("c", 64, 8));
    rig.create(foreign("c", low("foreign", "c", 8)));
    rig.submit(urgent("urgent", 8));
    assert_eq!(rig.evictions, []);
}

#[test]
fn nothing_goes_without_the_field_or_for_a_pod_that_declines_or_could_not_start() {
    let anti_affinities = Pod {
        anti_affinity: [AntiAffinity {
            pods: Selector::default(),
            namespace: None,
            label: "name".into(),
        }]
        .into(),
        ..foreign("a", pod("shunning", 1, 0, 0, 0.0))
    };
    let claims = [StorageId::new(StorageKind::Claim, Some(""), "missing")].into();
    for (spec, resident, waiting) in [
        (json!({}), None, urgent("urgent", 8)),
        (spec(), None, Pod { never_evicts: true, ..urgent("urgent", 8) }),
        (spec(), None, urgent("large", 9)),
        (spec(), None, tied_to("nowhere", urgent("urgent", 8))),
        (spec(), None, Pod { claims, ..urgent("urgent", 8) }),
        (spec(), Some(anti_affinities), urgent("urgent", 8)),
    ] {
        let mut rig = aged(spec, &[("a", 5)]);
        rig.engine.apply(Event::StorageSynced);
        if let Some(pod) = resident {
            rig.create(pod);
        }
        rig.submit(waiting.clone());
        assert_eq!(rig.evictions, [], "{waiting:?}");
    }
}

#[test]
fn victims_that_end_one_by_one_and_a_restart_lead_to_no_second_eviction() {
    let mut rig = aged(spec(), &[("a", 30)]);
    rig.set_node(node("b", 64, 8));
    rig.submit_all([low("x", "b", 4), low("y", "b", 4)]);
    rig.submit_all([pod("cheap", 1, 4, 0, 4.0), urgent("urgent", 8)]);
    assert_eq!(rig.victims(), ["x", "y"]);
    rig.delete(PodId::of("x"));
    rig.restart();
    rig.delete(PodId::of("y"));
    assert_eq!((rig.node_of("urgent"), rig.evictions.len()), (Some("b"), 1));
}

#[test]
fn each_of_several_urgent_pods_has_victims_of_its_own_and_shares_what_is_left_over() {
    let mut rig = aged(spec(), &[("a", 30), ("b", 20), ("c", 10)]);
    rig.submit_all(["x", "y", "z"].map(|name| urgent(name, 4)));
    assert_eq!(rig.victims(), ["b", "c"]);
    rig.end_victims();
    assert_eq!((rig.waiting().count(), rig.evictions.len()), (0, 2));
}

#[test]
fn a_gang_goes_whole_unless_one_member_is_too_old_or_protected() {
    let with_gang = || {
        let mut rig = pool(spec(), &["a", "b"]);
        rig.submit_all(gang("job", 2, 8, 0));
        rig
    };
    let mut rig = with_gang();
    rig.submit(urgent("urgent", 8));
    assert_eq!(rig.victims(), ["job-0", "job-1"]);

    let mut rig = with_gang();
    rig.protected.insert(PodId::of("job-1"));
    rig.submit(urgent("urgent", 8));
    assert_eq!((rig.victims().len(), rig.evictions.len()), (0, 1));

    let mut rig = with_gang();
    rig.wait(61 * MINUTE);
    let replacement =
        Pod { id: PodId::of("job-2"), name: "job-2".into(), ..gang("job", 2, 8, 0).remove(0) };
    rig.delete(PodId::of("job-0"));
    rig.submit_all([replacement, urgent("urgent", 8)]);
    assert_eq!((rig.started("job"), rig.evictions.len()), (2, 0));
}

#[test]
fn a_gang_evicts_only_if_all_its_members_then_fit() {
    let mut rig = aged(spec(), &[("a", 90), ("b", 20), ("c", 10)]);
    rig.submit_all(gang("three", 3, 8, 9));
    assert_eq!(rig.evictions, []);
    for member in gang("three", 3, 8, 9) {
        rig.delete(member.id);
    }
    rig.submit_all(gang("two", 2, 8, 9));
    assert_eq!(rig.victims(), ["b", "c"]);
    rig.end_victims();
    assert_eq!(rig.started("two"), 2);
}

#[test]
fn a_refusal_leads_to_other_victims_and_is_tried_again_ever_less_often() {
    let mut rig = aged(spec(), &[("a", 20), ("b", 10)]);
    rig.protected.insert(PodId::of("b"));
    rig.submit(urgent("first", 8));
    assert_eq!(rig.victims(), ["a"]);
    rig.end_victims();
    rig.submit(urgent("second", 8));
    rig.wait(20 * MINUTE);
    // The eviction is tried at once, and after 1, 3, 7 and 15 minutes.
    assert_eq!(rig.summary().counters.evictions_refused, 5);
    assert_ne!(rig.progress("second").told, Some(Reason::Evicting));
}

#[test]
fn a_victim_that_is_stuck_is_not_waited_for() {
    let mut rig = aged(spec(), &[("a", 20), ("b", 10)]);
    rig.submit(urgent("urgent", 8));
    rig.wait(89);
    assert_eq!(rig.victims(), ["b"]);
    rig.wait(1);
    assert_eq!(rig.victims(), ["a", "b"]);
}

#[test]
fn a_time_limit_that_ends_sooner_than_the_victim_has_run_is_waited_for_until_it_proves_false() {
    for (minutes_left, is_spared) in [(5, true), (15, false)] {
        let mut rig = pool(spec(), &["a", "b"]);
        rig.submit(Pod { timing: limit_of((100 + minutes_left) * MINUTE), ..low("old", "a", 8) });
        rig.wait(90 * MINUTE);
        rig.submit(low("young", "b", 8));
        rig.wait(10 * MINUTE);
        rig.submit(urgent("urgent", 8));
        assert_eq!(rig.victims().is_empty(), is_spared);
        rig.wait(6 * MINUTE);
        assert_eq!(rig.victims(), ["young"]);
    }
}

#[test]
fn each_waiting_pod_counts_only_on_the_limits_that_it_needs() {
    let mut rig = pool(spec(), &["a"]);
    let limited = |name| Pod { timing: limit_of(31 * MINUTE), ..low(name, "a", 2) };
    rig.submit_all([limited("x"), limited("y"), low("z", "a", 4)]);
    rig.wait(30 * MINUTE);
    rig.submit_all([urgent("first", 2), urgent("second", 2)]);
    assert_eq!(rig.evictions, []);
    rig.submit(urgent("third", 2));
    assert_eq!(rig.victims().len(), 1);
}

#[test]
fn a_gang_is_spared_while_a_replacement_is_on_its_way() {
    let mut rig = pool(spec(), &["a", "b"]);
    let members = gang("job", 2, 8, 0);
    rig.submit_all(members.clone());
    rig.delete(members[0].id);
    rig.create(Pod { id: PodId::of("job-2"), name: "job-2".into(), ..members[0].clone() });
    rig.submit(urgent("urgent", 8));
    assert_eq!(rig.evictions, []);
    rig.bring("job-2");
    assert_eq!(rig.victims(), ["job-1", "job-2"]);
}

#[test]
fn no_job_is_evicted_more_than_five_times() {
    let mut rig = pool(spec(), &["a"]);
    for _ in 0..8 {
        if !rig.pods.contains_key(&PodId::of("victim")) {
            rig.submit(low("victim", "a", 8));
        }
        rig.submit(urgent("urgent", 8));
        rig.end_victims();
        rig.wait(MINUTE);
        rig.delete(PodId::of("urgent"));
    }
    assert_eq!((rig.evictions.len(), rig.node_of("victim")), (5, Some("a")));
}

#[test]
fn observe_names_the_victims_once_and_evicts_nothing() {
    let mut rig =
        aged(json!({"mode": "Observe", "eviction": {"maxAge": "1h"}}), &[("a", 20), ("b", 10)]);
    rig.submit(urgent("urgent", 8));
    rig.submit(pod("later", 1, 0, 0, 1.0));
    let named: Vec<_> =
        rig.evictions.iter().map(|it| (it.is_observed, &*it.victims[0].pod.name)).collect();
    assert_eq!((named, rig.victims().len()), (vec![(true, "b")], 0));
    assert_eq!(rig.summary().counters.would_evict.pods, 1);
}

#[test]
fn kube_scheduler_preempts_for_no_pod_whose_policy_bounds_eviction() {
    for (spec, nodes) in [(json!({}), 1), (spec(), 0)] {
        let mut rig = aged(spec, &[("a", 90)]);
        rig.submit(urgent("urgent", 8));
        let pod = rig.pods[&PodId::of("urgent")].clone();
        assert_eq!(rig.engine.preempt(&pod, &["a"]).len(), nodes);
    }
}

/// Each running job's nodes, GPUs on each, and work.
type Runs = Vec<(Vec<usize>, u64, f64)>;

fn least_work(runs: &Runs, members: u64, gpus: u64) -> Option<f64> {
    let work = |set: u32| {
        let goes = |nth: &usize| set >> nth & 1 == 1;
        let on =
            |node| (0..runs.len()).filter(move |nth| !goes(nth) && runs[*nth].0.contains(&node));
        let assignment: u64 =
            (0..3).map(|node| (8 - on(node).map(|it| runs[it].1).sum::<u64>()) / gpus).sum();
        (assignment >= members).then(|| (0..runs.len()).filter(goes).map(|nth| runs[nth].2).sum())
    };
    (0..1 << runs.len()).filter_map(work).reduce(f64::min)
}

#[test]
fn the_victims_lose_as_little_work_as_any_set_would() {
    let mut evicting = 0;
    for seed in 0..150 {
        let (mut random, names) = (ChaCha8Rng::seed_from_u64(seed), ["a", "b", "c"]);
        let spec =
            json!({"eviction": {"maxAge": "1h"}, "maxHold": "0s", "value": {"prices": {"cpu": 0}}});
        let (mut rig, mut runs) = (pool(spec, &names), Runs::new());
        for job in 0..8 {
            let (first, gpus) = (random.random_range(0..3), random.random_range(1..=5));
            let nodes =
                if random.random_bool(0.3) { vec![first, (first + 1) % 3] } else { vec![first] };
            if nodes.iter().all(|&node| rig.used(names[node], GPU) + gpus <= 8) {
                let members =
                    gang(&format!("job{job}"), nodes.len(), gpus, 0).into_iter().zip(&nodes);
                rig.submit_all(members.map(|(pod, &node)| tied_to(names[node], pod)));
                runs.push((nodes, gpus, 0.0));
            }
            let seconds = random.random_range(60..400);
            rig.wait(seconds);
            for (nodes, gpus, work) in &mut runs {
                *work += (nodes.len() as u64 * *gpus * seconds) as f64 / 3600.0;
            }
        }
        let (members, gpus) = (random.random_range(1..=3), random.random_range(2..=8));
        let mut waiting = gang("urgent", members as usize, gpus, 9);
        waiting[0].gang_refs =
            waiting[0].gang_refs.as_ref().filter(|_| members > 1).map(Arc::clone);
        rig.submit_all(waiting);
        let (lost, least) =
            (rig.summary().counters.evicted.work, least_work(&runs, members, gpus).unwrap());
        // Each run counts as a second older than it is.
        assert!(lost <= least + 24.0 / 3600.0, "seed {seed}: {lost} and not {least}");
        evicting += usize::from(lost > 0.0);
        rig.end_victims();
        assert_eq!(rig.started("urgent"), members as usize, "seed {seed}");
    }
    assert!(evicting > 75, "{evicting}");
}

#[test]
fn a_tiny_member_that_is_on_its_way_shields_nothing() {
    let mut rig = pool(spec(), &["a"]);
    rig.submit_all(gang("job", 1, 8, 0));
    let tiny = Pod { id: PodId::of("tiny"), name: "tiny".into(), ..gang("job", 1, 0, 0).remove(0) };
    rig.create(tiny.clone());
    assert!(matches!(rig.engine.filter(&tiny, Offer::Only(&["a"])), Verdict::Place(_)));
    rig.submit(urgent("urgent", 8));
    assert_eq!(rig.victims(), ["job-0"]);
}

//! Adaptive's guarantees, each checked over a number of random scenarios.

use std::{collections::HashMap, sync::Arc, time::Duration};

use rand::RngExt;
use serde_json::json;

use super::{
    rig::*,
    story::{SEEDS, Story},
};
use crate::engine::*;

const ALGORITHMS: [&str; 4] = ["Adaptive", "VGAP", "ZeroOneVGAP", "VMKP"];

fn fits_on_open_node(rig: &Rig, pod: &Pod, draining: &[String]) -> bool {
    rig.nodes.values().any(|node| !draining.contains(&node.name) && rig.fits(pod, node))
}

fn outbids(rig: &Rig) -> impl Iterator<Item = (&StatusUpdate, &Outbid)> {
    rig.updates.iter().filter_map(|update| match &update.status {
        PodStatus::Outbid(outbid) => Some((update, outbid)),
        _ => None,
    })
}

#[test]
fn no_node_is_overfilled_even_if_kube_scheduler_would_allow_it() {
    for (seed, algorithm) in SEEDS.zip(ALGORITHMS.iter().cycle()) {
        let spec = json!({"algorithm": algorithm, "expectedArrivals": 20, "maxHold": "2m"});
        let mut story = Story::new(seed, spec);
        (story.rig.careless, story.stormy) = (true, true);
        // The rig checks each binding.
        story.tell(|_| ());
        assert!(story.rig.bindings.len() > 30 && story.rig.waiting().count() > 0);
    }
}

/// The rig checks each binding, and the state's invariants after each cycle.
#[test]
fn gangs_start_whole_and_only_young_lower_priorities_are_evicted_whatever_else_happens() {
    let (mut gangs, mut victims, mut reservations) = (0, 0, 0);
    for seed in SEEDS {
        let mut story = Story::new(seed, json!({"eviction": {"maxAge": "5m"}, "fairShare": {}}));
        (story.has_whole_jobs, story.stormy) = (true, seed % 2 == 0);
        story.tell(|rig| {
            reservations += rig.summary().draining.len();
            let members = || rig.pods.values().filter(|pod| pod.gang_refs.is_some());
            for (waiting, _) in rig.waiting() {
                let started = members()
                    .find(|it| it.gang_refs == waiting.gang_refs && bound_to(it).is_some());
                assert_eq!(started, None, "seed {seed}: {} waits", waiting.name);
            }
        });
        for eviction in &story.rig.evictions {
            assert_eq!(eviction.priority, 10, "seed {seed}");
            assert!(eviction.victims.iter().all(|it| it.seconds_lost <= 300.0), "seed {seed}");
            victims += eviction.victims.len();
        }
        gangs += story.rig.bindings.iter().filter(|it| it.0.starts_with("gang")).count();
    }
    assert!(gangs > 50 && victims > 50 && reservations > 50, "{gangs}, {victims}, {reservations}");
}

#[test]
fn a_pod_that_fits_is_kept_out_no_longer_than_max_hold() {
    let mut kept_out = 0;
    for (seed, algorithm) in (0..24).zip(ALGORITHMS.iter().cycle()) {
        let spec = json!({"algorithm": algorithm, "expectedArrivals": 20, "maxHold": "90s"});
        let mut story = Story::new(seed, spec);
        story.stormy = seed % 8 < 4;
        let mut first_fitted: HashMap<PodId, Time> = HashMap::new();
        story.tell(|rig| {
            let draining = rig.summary().draining;
            for (pod, _) in rig.waiting().filter(|it| fits_on_open_node(rig, it.0, &draining)) {
                let since = *first_fitted.entry(pod.id).or_insert(rig.now);
                assert!(rig.now < since + Duration::from_secs(90), "seed {seed}: {pod:?}");
            }
        });
        kept_out += first_fitted.len();
    }
    assert!(kept_out > 100, "the stories hold too few pods to show anything");
}

#[test]
fn a_max_hold_of_zero_never_holds() {
    for (seed, algorithm) in SEEDS.zip(ALGORITHMS.iter().cycle()) {
        let mut story = Story::new(seed, json!({"algorithm": algorithm, "maxHold": "0s"}));
        story.tell(|rig| assert!(rig.waiting().all(|(pod, _)| !fits_on_open_node(rig, pod, &[]))));
    }
}

#[test]
fn few_nodes_are_reserved_and_each_for_a_pod_that_could_run_there() {
    let mut reservations = 0;
    for seed in SEEDS {
        let mut story = Story::new(seed, json!({"reservation": {"maxShare": 0.25}}));
        story.stormy = seed % 2 == 0;
        story.tell(|rig| {
            let draining = rig.summary().draining;
            assert!(draining.len() <= rig.nodes.len().div_ceil(4));
            for name in &draining {
                let status = PodStatus::Draining { node: name.clone() };
                let update = rig.updates.iter().rfind(|it| it.status == status).unwrap();
                let (pod, node) = (&rig.pods[&update.pod.id], &rig.nodes[name]);
                assert!(bound_to(pod).is_none() && pod.placement.allows(node));
                assert!(pod.requests.iter().all(|(name, it)| it <= node.allocatable.get(name)));
                reservations += 1;
            }
        });
    }
    assert!(reservations > 100);
}

#[test]
fn a_max_share_of_zero_reserves_nothing() {
    for seed in SEEDS {
        let mut story = Story::new(seed, json!({"reservation": {"maxShare": 0}}));
        story.tell(|rig| assert_eq!(rig.summary().draining, [""; 0]));
    }
}

#[test]
fn no_node_is_reserved_for_ever() {
    for seed in SEEDS {
        let mut story = Story::new(seed, json!({"maxHold": "10m"}));
        story.tell(|_| ());
        // From here on nothing ends, so no reservation can succeed.
        let mut stuck = story.rig.summary().draining;
        for _ in 0..7 * 60 {
            story.rig.wait(60);
            let draining = story.rig.summary().draining;
            stuck.retain(|node| draining.contains(node));
        }
        assert_eq!(stuck, [""; 0], "seed {seed}");
    }
}

#[test]
fn no_pod_is_held_for_demand_of_lower_priority() {
    for seed in SEEDS {
        let mut story = Story::new(seed, json!({}));
        // Every pod of high priority is worth less than any other, and all are alike.
        story.edit = |pod, random| match pod.priority {
            0 => pod,
            _ => Pod {
                id: pod.id,
                ..super::rig::pod("urgent", 4, 1, random.random_range(5..7), 0.01)
            },
        };
        story.tell(|rig| {
            let mut urgent = rig.waiting().filter(|(pod, _)| pod.priority > 0);
            assert!(urgent.all(|(pod, _)| !fits_on_open_node(rig, pod, &[])), "seed {seed}");
        });
    }
}

#[test]
fn a_hold_names_demand_of_no_lower_priority_and_a_price_above_the_value() {
    let mut holds = 0;
    for seed in SEEDS {
        let mut story = Story::new(seed, json!({}));
        story.edit = |pod, random| {
            let priority = random.random_range(0..7);
            Pod { priority, uid: priority.to_string(), ..pod }
        };
        story.tell(|_| ());
        for (update, outbid) in outbids(&story.rig) {
            assert!(outbid.kept_for.priority >= update.pod.uid.parse().unwrap());
            assert!(outbid.price > outbid.value);
            holds += 1;
        }
    }
    assert!(holds > 20);
}

#[test]
fn nobody_is_held_where_there_is_room_for_everything() {
    for seed in SEEDS.take(4) {
        let mut story = Story::new(seed, json!({}));
        story.edit = |pod, _| Pod { placement: Arc::default(), ..pod };
        (100..400).for_each(|n| story.rig.set_node(node(&format!("node-{n}"), 64, 8)));
        story.tell(|rig| assert_eq!(rig.waiting().count(), 0));
    }
}

#[test]
fn the_siblings_of_a_running_pod_are_not_held() {
    const LABEL: &str = "jobset.sigs.k8s.io/jobset-name";
    let mut others_held = 0;
    for seed in SEEDS {
        let mut story = Story::new(seed, json!({}));
        story.edit = |mut pod, random| {
            if random.random_bool(0.4) {
                pod.labels = pod.labels.with(LABEL, &random.random_range(0..12).to_string());
            }
            pod
        };
        story.tell(|rig| {
            let runs = |job: &str| {
                (rig.pods.values())
                    .any(|it| bound_to(it).is_some() && it.labels.get(LABEL) == Some(job))
            };
            let reserved = rig.summary().draining;
            for (pod, _) in rig.waiting().filter(|it| fits_on_open_node(rig, it.0, &reserved)) {
                assert!(!pod.labels.get(LABEL).is_some_and(runs), "seed {seed}: {pod:?}");
                others_held += 1;
            }
        });
    }
    assert!(others_held > 100);
}

#[test]
fn multiplying_all_values_changes_nothing() {
    fn scaled(pod: Pod, factor: f64) -> Pod {
        let Some(StatedValue::Final(value)) = pod.stated_value else { unreachable!() };
        Pod { stated_value: Some(StatedValue::Final(value * factor)), ..pod }
    }
    for seed in SEEDS {
        let bindings = |edit| {
            let mut story = Story::new(seed, json!({}));
            story.edit = edit;
            story.tell(|_| ());
            story.rig.bindings
        };
        let plain = bindings(|pod, _| pod);
        assert_eq!(bindings(|pod, _| scaled(pod, 1234.567)), plain, "seed {seed}");
        assert_eq!(bindings(|pod, _| scaled(pod, 3e-9)), plain, "seed {seed}");
    }
}

#[test]
fn a_large_pod_starts_although_small_ones_keep_coming() {
    let mut rig = Rig::new(json!({}), [node("a", 64, 8), node("b", 64, 8)]);
    let small = |n: usize| pod(&format!("small-{n}"), 4, 1, 0, 1.0);
    (0..20).for_each(|n| rig.submit(small(n)));
    rig.submit(pod("large", 32, 8, 100, 32.0));
    for n in 20..60 {
        rig.wait(10);
        let oldest =
            (0..n).map(|n| small(n).id).find(|id| rig.pods.get(id).and_then(bound_to).is_some());
        rig.delete(oldest.unwrap());
        rig.submit(small(n));
    }
    assert!(rig.node_of("large").is_some());
}

#[test]
fn a_pod_goes_where_a_node_factor_makes_it_worth_more() {
    let factors = json!([{"nodeSelector": {"matchLabels": {"name": "fast"}}, "factor": 3}]);
    let nodes = [node("a", 8, 1), node("fast", 64, 8), node("z", 8, 1)];
    let mut rig = Rig::new(json!({"value": {"nodeFactors": factors}}), nodes);
    rig.submit(pod("pod", 8, 1, 0, 1.0));
    assert_eq!(rig.node_of("pod"), Some("fast"));
    assert!((rig.summary().running_value - 3.0).abs() < 1e-9);
}

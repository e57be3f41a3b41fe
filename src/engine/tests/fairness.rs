//! Like jobs wait alike, a real difference in run time counts, and honesty costs a job nothing.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use super::rig::*;
use crate::engine::*;

/// Submits each pod at its second, and lets it run for so many. Returns the seconds that each waited.
fn waits(mut jobs: Vec<(u64, u64, Pod)>) -> BTreeMap<String, u64> {
    let mut rig = pool(json!({}), &["a", "b"]);
    jobs.sort_by_key(|&(arrival, ..)| std::cmp::Reverse(arrival));
    let times: BTreeMap<String, (u64, u64)> = jobs
        .iter()
        .map(|(arrival, seconds, pod)| (pod.name.clone(), (*arrival, *seconds)))
        .collect();
    let (mut waits, mut ends) = (BTreeMap::new(), Vec::new());
    for second in (0..).step_by(60) {
        for (_, id) in ends.extract_if(.., |&mut (end, _)| end <= second).collect::<Vec<_>>() {
            rig.succeed(id);
        }
        while let Some((.., pod)) = jobs.pop_if(|(arrival, ..)| *arrival <= second) {
            rig.submit(pod);
        }
        for (name, ..) in rig.bindings.drain(..) {
            let (arrival, seconds) = times[&name];
            ends.push((second + seconds, PodId::of(&name)));
            waits.insert(name, second - arrival);
        }
        if waits.len() == times.len() {
            break;
        }
        rig.wait(60);
    }
    waits
}

/// The mean waits of two owners on a pool that is a little overloaded.
fn mean_waits(seed: u64, mean_seconds: [u64; 2]) -> [u64; 2] {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let job = |nth: u64| {
        let owner = random.random_range(0..2);
        let pod =
            Pod { namespace: owner.to_string(), ..pod(&format!("{owner}-{nth}"), 8, 4, 0, 4.0) };
        (360 * nth, random.random_range(1..2 * mean_seconds[owner]), pod)
    };
    let waits = waits((0..300).map(job).collect());
    ["0", "1"].map(|owner| {
        let own: Vec<u64> =
            waits.iter().filter(|it| it.0.starts_with(owner)).map(|it| *it.1).collect();
        own.iter().sum::<u64>() / own.len() as u64
    })
}

#[test]
fn owners_whose_jobs_are_alike_wait_alike() {
    for seed in 0..4 {
        let [a, b] = mean_waits(seed, [1700, 1700]);
        assert!(a.min(b) > 1800 && 2 * a.max(b) < 3 * a.min(b), "seed {seed}: {a} s and {b} s");
    }
}

#[test]
fn an_owner_whose_jobs_are_much_shorter_goes_first() {
    let [short, long] = mean_waits(0, [300, 3100]);
    assert!(3 * short < long, "{short} s and {long} s");
}

#[test]
fn a_gang_that_states_a_long_limit_starts_about_as_soon_as_one_that_states_none() {
    let wait_of_gang = |timing: Timing| {
        let random = &mut ChaCha8Rng::seed_from_u64(0);
        let small = |nth: u64| {
            let pod = Pod {
                namespace: "small".into(),
                timing: limit_of(5400),
                ..pod(&format!("small-{nth}"), 8, 2, 0, 2.0)
            };
            (660 * nth, random.random_range(4000..5400), pod)
        };
        let members = gang("large", 2, 8, 0).into_iter();
        let member =
            |it: Pod| (36_000, 60, Pod { namespace: "large".into(), timing: timing.clone(), ..it });
        waits((0..200).map(small).chain(members.map(member)).collect())["large-0"]
    };
    let (honest, silent) = (wait_of_gang(limit_of(86_400)), wait_of_gang(Timing::default()));
    assert!(honest <= silent + 5400 && honest < 6 * 3600, "{honest} s and {silent} s");
}

#[test]
fn a_false_limit_is_not_made_good_by_runs_of_one_second() {
    let mut rig = pool(json!({}), &["a"]);
    let of = |owner: &str, name: &str, limit| Pod {
        namespace: owner.into(),
        timing: limit_of(limit),
        ..pod(name, 8, 8, 0, 8.0)
    };
    let mut run = |pod: Pod, seconds| {
        rig.submit(pod.clone());
        rig.wait(seconds);
        rig.succeed(pod.id);
    };
    run(of("honest", "first", 3600), 1800);
    run(of("liar", "long", 60), 36_000);
    (0..1500).for_each(|nth| run(of("liar", &format!("decoy-{nth}"), 60), 1));
    rig.submit_all([
        of("other", "running", 60),
        of("liar", "false", 60),
        of("honest", "true", 3600),
    ]);
    rig.succeed(PodId::of("running"));
    assert_eq!((rig.node_of("true"), rig.node_of("false")), (Some("a"), None));
}

#[test]
fn a_group_label_lets_a_pod_pass_only_beside_a_pod_of_about_its_size() {
    for (gpus, winner) in [(0, "earlier"), (4, "labelled")] {
        let mut rig = pool(json!({}), &["a"]);
        let labels = PodLabels::from_iter([("spark-app-selector", "x")]);
        let in_group = |pod: Pod| Pod { labels: labels.clone(), ..pod };
        rig.submit_all([
            in_group(pod("running", 1, gpus, 0, 1.0)),
            pod("ends", 1, 4, 0, 4.0),
            pod("stays", 1, 4 - gpus, 0, 4.0),
        ]);
        rig.submit_all([pod("earlier", 1, 4, 0, 4.0), in_group(pod("labelled", 1, 4, 0, 4.0))]);
        rig.succeed(PodId::of("ends"));
        assert!(rig.node_of(winner).is_some(), "{gpus}");
    }
}

fn of_ray(role: RayRole, pod: Pod) -> Pod {
    let labels = [(RayRole::CLUSTER_LABEL, "x"), (RayRole::LABEL, role.name())];
    Pod { labels: PodLabels::from_iter(labels), ..pod }
}

#[test]
fn a_ray_worker_waits_for_a_head_that_waits_and_briefly_for_one_that_is_not_seen() {
    let worker = of_ray(RayRole::Worker, pod("worker", 4, 1, 0, 1.0));
    let mut rig = pool(json!({}), &["a"]);
    rig.submit_all([
        pod("resident", 56, 0, 0, 1.0),
        of_ray(RayRole::Head, pod("head", 16, 0, 0, 0.1)),
        worker.clone(),
    ]);
    rig.wait(3600);
    assert_eq!(rig.progress("worker").told, Some(Reason::AwaitsHead));
    rig.succeed(PodId::of("resident"));
    assert_eq!(
        rig.bindings.iter().map(|it| &*it.0).collect::<Vec<_>>(),
        ["resident", "head", "worker"]
    );

    let mut rig = pool(json!({}), &["a"]);
    rig.submit(worker);
    rig.wait(60);
    assert_eq!(rig.bindings[0].2, Time::from_seconds(30.0));
}

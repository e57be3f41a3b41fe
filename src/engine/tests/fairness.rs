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

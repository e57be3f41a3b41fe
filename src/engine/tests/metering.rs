//! What the meter shows of running, ended and evicted pods.

use serde_json::json;

use super::rig::*;
use crate::engine::*;

/// Each spell's team, devices, seconds at its start, end and loss, and whether it was guaranteed.
fn spells(rig: &Rig) -> Vec<(String, u64, [Option<i64>; 3], bool)> {
    let spells = rig.engine.state().read_meter().spells.into_iter().map(|it| {
        let times = [Some(it.start), Some(it.end).filter(|&it| it < Time::MAX), it.lost_from];
        (it.account.team, it.devices as u64, times.map(|it| Some(it?.0 / 1000)), it.is_guaranteed)
    });
    let mut spells: Vec<_> = spells.collect();
    spells.sort();
    spells
}

#[test]
fn a_borrower_that_is_taken_back_has_lost_its_run_and_is_read_until_it_is_accounted_for() {
    let mut rig = pool(json!({"fairShare": {"guarantees": {"red": {GPU: 8}}}}), &["a", "b"]);
    rig.engine.apply(Event::Metered(Time(0)));
    rig.submit(foreign("b", pod("other", 1, 3, 0, 1.0)));
    rig.submit_all(of_team("blue", [pod("blue", 1, 6, 0, 1.0)]));
    rig.wait(100);
    rig.submit_all(of_team("red", [pod("red", 1, 8, 0, 1.0)]));
    rig.end_victims();
    rig.wait(10);
    let red = ("red".to_owned(), 8, [Some(100), None, None], true);
    assert_eq!(
        spells(&rig),
        [("blue".into(), 6, [Some(0), Some(100), Some(0)], false), red.clone()]
    );
    assert_eq!(
        rig.engine.state().read_meter().stocks[0].1,
        Stock { all: 16.0, reserved: 0.0, others: 3.0 }
    );
    rig.engine.apply(Event::Metered(Time(100_000)));
    assert_eq!(spells(&rig), [red]);
}

#[test]
fn a_pod_that_finished_unseen_counts_once_by_its_own_times() {
    let mut rig = pool(json!({}), &["a"]);
    rig.engine.apply(Event::Metered(Time(0)));
    let pod =
        Pod { namespace: "red".into(), started: Some(Time(5_000)), ..pod("done", 1, 2, 0, 1.0) };
    for _ in 0..2 {
        rig.engine.apply(Event::PodFinished(&pod, "a", Time(9_000)));
        rig.engine.apply(Event::PodGone(pod.id));
    }
    assert_eq!(spells(&rig), [("red".into(), 2, [Some(5), Some(9), None], false)]);
}

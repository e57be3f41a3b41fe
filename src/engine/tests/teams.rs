//! Fair shares: what counts as a team's usage, and what follows from it.

use std::{collections::BTreeMap, time::Duration};

use serde_json::json;

use super::rig::*;
use crate::engine::*;

const HOUR: u64 = 3600;

fn of(namespace: &str, name: &str, gpus: u64) -> Pod {
    Pod { namespace: namespace.into(), ..pod(name, 0, gpus, 0, gpus as f64) }
}

fn shared(nodes: &[&str]) -> Rig {
    pool(json!({"fairShare": {"halfLife": "1h"}}), nodes)
}

fn uses(rig: &Rig) -> Vec<(String, f64)> {
    let teams = rig.summary().teams.into_iter();
    teams.map(|team| (team.name, (team.used * 1e6).round() / 1e6)).collect()
}

#[test]
fn use_is_priced_requests_whatever_the_stated_value_and_fades_by_the_half_life() {
    let mut rig = shared(&["a"]);
    rig.submit(Pod { stated_value: Some(StatedValue::Final(0.0)), ..of("red", "job", 8) });
    rig.wait(HOUR);
    assert_eq!(uses(&rig), [("red".into(), 4.0)]);
    rig.delete(PodId::of("job"));
    rig.wait(2 * HOUR);
    assert_eq!(uses(&rig), [("red".into(), 1.0)]);
}

#[test]
fn the_team_that_has_used_less_goes_first_but_only_within_a_priority() {
    for (priority, winner) in [(0, "blue"), (1, "red")] {
        let mut rig = shared(&["a"]);
        rig.submit(of("red", "running", 8));
        rig.submit_all([Pod { priority, ..of("red", "red", 8) }, of("blue", "blue", 8)]);
        rig.wait(60);
        rig.delete(PodId::of("running"));
        assert!(rig.node_of(winner).is_some());
    }
}

#[test]
fn room_that_opens_at_once_is_dealt_out_by_weight() {
    let mut rig = pool(json!({"fairShare": {"weights": {"blue": 3}}}), &["a"]);
    rig.submit(of("other", "running", 8));
    for team in ["red", "blue"] {
        rig.submit_all((0..8).map(|nth| of(team, &format!("{team}-{nth}"), 1)));
    }
    rig.wait(60);
    rig.delete(PodId::of("running"));
    assert_eq!((rig.started("red"), rig.started("blue")), (2, 6));
}

#[test]
fn a_job_that_fits_starts_however_much_its_team_has_used() {
    let mut rig = shared(&["a"]);
    rig.submit(of("red", "first", 4));
    rig.submit(tied_to("nowhere", of("blue", "waiting", 1)));
    rig.wait(HOUR);
    rig.submit(of("red", "second", 4));
    assert!(rig.node_of("second").is_some());
}

#[test]
fn the_job_that_is_first_by_share_gets_a_reservation_at_once() {
    for (spec, is_reserved) in [(json!({}), false), (json!({"fairShare": {}}), true)] {
        let mut rig = pool(spec, &["a"]);
        rig.submit_all((0..8).map(|nth| of("red", &format!("red-{nth}"), 1)));
        rig.wait(10 * HOUR);
        rig.delete(PodId::of("red-0"));
        rig.submit_all([of("blue", "large", 8), of("red", "small", 1)]);
        assert_eq!(rig.progress("large").told == Some(Reason::Draining), is_reserved);
        assert_eq!(rig.node_of("small").is_none(), is_reserved);
    }
}

#[test]
fn a_label_makes_teams_of_namespaces_and_the_others_share_one() {
    let mut rig = pool(json!({"fairShare": {"label": "team", "halfLife": "1h"}}), &["a"]);
    let label = |team: &str| Some([("team".into(), team.into())].into());
    rig.engine.apply(Event::Namespace("x", label("red")));
    rig.engine.apply(Event::Namespace("y", label("red")));
    rig.submit_all([of("x", "x", 2), of("y", "y", 4), of("v", "v", 1), of("w", "w", 1)]);
    rig.wait(HOUR);
    assert_eq!(uses(&rig), [(UNLABELLED.into(), 1.0), ("red".into(), 3.0)]);

    rig.engine.apply(Event::Namespace("y", label("blue")));
    rig.wait(HOUR);
    let expected = [(UNLABELLED, 1.5), ("blue", 2.0), ("red", 2.5)];
    assert_eq!(BTreeMap::from_iter(uses(&rig)), expected.map(|it| (it.0.into(), it.1)).into());
}

#[test]
fn use_survives_an_edit_and_a_restart_and_is_counted_once() {
    let mut rig = shared(&["a"]);
    rig.submit_all([of("red", "ends", 4), of("red", "stays", 4)]);
    rig.wait(HOUR);
    rig.delete(PodId::of("ends"));
    rig.set_policy(policy("test", json!({"fairShare": {"halfLife": "1h"}, "maxHold": "1m"})));
    let (stored, as_of) = (uses(&rig)[0].1, rig.now);
    rig.wait(HOUR);

    let mut engine = Engine::new(1);
    engine.apply(Event::Time(rig.now));
    engine.apply(Event::Policy(rig.policies[0].clone()));
    engine.apply(Event::Saved(
        "test",
        Saved::Usage(&[SavedUsage { team: "red", all: stored, beyond_guarantee: stored }], as_of),
    ));
    engine.apply(Event::Pod(rig.pods[&PodId::of("stays")].clone()));
    assert_eq!((stored, uses(&rig)[0].1, engine.summaries()[0].teams[0].used), (4.0, 4.0, 4.0));
}

#[test]
fn a_pod_with_a_longest_hold_of_its_own_has_the_earlier_deadline() {
    for (max_hold, minutes) in [("1h", 20), ("5m", 5)] {
        let spec = json!({"algorithm": "VMKP", "expectedArrivals": 1000, "maxHold": max_hold});
        let mut rig = pool(spec, &["a"]);
        rig.submit(Pod { longest_hold: Some(Duration::from_mins(20)), ..of("", "admitted", 1) });
        rig.wait(HOUR);
        assert_eq!(rig.bindings[0].2, Time(0) + Duration::from_mins(minutes));
    }
}

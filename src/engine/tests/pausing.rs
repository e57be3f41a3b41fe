//! Pausing, moving and shrinking: which runs make way, when, and how they come back.

use std::time::Duration;

use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::rig::*;
use crate::engine::*;

const MINUTE: u64 = 60;
const HOUR: u64 = 3600;

fn pausing() -> Value {
    json!({"pausing": {}, "value": {"prices": {"cpu": 0}}})
}

fn job(name: &str, gpus: u64, priority: i32) -> Pod {
    pod(name, 1, gpus, priority, gpus as f64)
}

fn saving_every(minutes: u64, pod: Pod) -> Pod {
    let (interval, restart) = (Duration::from_mins(minutes), Checkpoints::USUAL_RESTART);
    Pod { checkpoints: Some(Checkpoints { interval, restart }), ..pod }
}

#[test]
fn a_higher_priority_pauses_a_run_of_any_age_just_after_its_checkpoint() {
    let mut rig = pool(pausing(), &["a", "b"]);
    rig.submit_all([job("silent", 8, 0), saving_every(30, job("saver", 8, 0))]);
    rig.wait(72 * HOUR + 25 * MINUTE);
    rig.submit(job("notebook", 8, 9));
    assert_eq!(rig.victims(), [""; 0]);
    rig.wait(6 * MINUTE);
    assert_eq!(rig.victims(), ["saver"]);
    let Victim { seconds_lost, ref pause, .. } = rig.evictions[0].victims[0];
    assert_eq!((seconds_lost, pause), (60.0, &Some(Pause::Waits(None))));

    rig.replace_victims();
    rig.submit(job("another", 8, 9));
    rig.wait(24 * HOUR);
    assert_eq!((rig.started("notebook"), rig.started("silent"), rig.evictions.len()), (1, 1, 1));
}

#[test]
fn nothing_is_paused_unless_both_the_policy_and_the_chart_allow_it() {
    for (spec, may_not_evict) in [(json!({}), false), (pausing(), true)] {
        let mut rig = pool(spec, &["a"]);
        rig.may_not_evict = may_not_evict;
        rig.restart();
        rig.submit_all([saving_every(0, job("saver", 8, 0)), job("urgent", 8, 9)]);
        rig.wait(24 * HOUR);
        assert_eq!(rig.evictions, []);
    }
}

#[test]
fn a_paused_job_keeps_its_age_and_runs_a_useful_while_before_the_next_pause() {
    let mut rig = pool(pausing(), &["a"]);
    rig.submit(saving_every(0, job("saver", 8, 0)));
    rig.wait(10 * MINUTE);
    rig.submit(job("later", 8, 0));
    rig.wait(MINUTE);
    rig.submit(job("first", 8, 9));
    rig.replace_victims();
    rig.wait(HOUR);
    rig.finish("first");
    assert_eq!((rig.started("saver"), rig.started("later")), (1, 0));

    rig.submit(job("second", 8, 9));
    rig.wait(29 * MINUTE);
    assert_eq!(rig.victims(), [""; 0]);
    rig.wait(11 * MINUTE);
    assert_eq!(rig.victims(), ["saver"]);
}

#[test]
fn a_long_run_is_paused_for_far_shorter_work_and_not_for_its_like() {
    for (minutes, victims) in [(10, vec!["saver"]), (100 * 60, vec![])] {
        let mut rig = pool(pausing(), &["a"]);
        let next = |name: &str| of_team("other", [job(name, 8, 0)]);
        for _ in 0..8 {
            rig.submit_all(next("past"));
            rig.wait(minutes * MINUTE);
            rig.finish("past");
        }
        rig.submit(saving_every(30, job("saver", 8, 0)));
        rig.wait(24 * HOUR);
        rig.submit_all(next("next"));
        rig.wait(HOUR);
        assert_eq!(rig.victims(), victims, "{minutes}");
    }
}

/// Two nodes that are each half full.
fn scattered(mover: Pod) -> Rig {
    let mut rig = pool(pausing(), &["a", "b"]);
    rig.submit_all([tied_to("a", job("silent", 4, 0)), tied_to("a", job("filler", 4, 0)), mover]);
    rig.delete(PodId::of("filler"));
    rig.wait(10 * HOUR);
    rig
}

#[test]
fn a_run_moves_to_assemble_a_node_and_its_new_place_is_kept() {
    for priority in [0, 9] {
        let mut rig = scattered(saving_every(0, job("mover", 4, 0)));
        rig.submit(job("large", 8, priority));
        assert_eq!(rig.evictions[0].victims[0].pause, Some(Pause::MovesTo("a".into())));
        rig.submit(job("rival", 4, 0));
        rig.replace_victims();
        assert_eq!(
            ["large", "mover", "rival"].map(|it| rig.node_of(it)),
            [Some("b"), Some("a"), None]
        );
        assert_eq!(rig.evictions.len(), 1);
    }
}

#[test]
fn a_run_stays_if_a_move_would_cost_more_than_it_gains() {
    let mut mover = saving_every(0, job("mover", 4, 0));
    mover.checkpoints.as_mut().unwrap().restart = Duration::from_hours(24);
    let mut rig = scattered(mover);
    rig.submit(job("large", 8, 0));
    rig.wait(HOUR);
    assert_eq!(rig.evictions, []);
}

#[test]
fn an_elastic_gang_loses_only_the_pods_beyond_its_size_and_does_not_grow_again_at_once() {
    let mut rig = pool(json!({"eviction": {"maxAge": "1h"}}), &["a"]);
    let members = gang("elastic", 2, 1, 0);
    let more = (2..8).map(|nth| format!("elastic-{nth}"));
    let more = more.map(|name| Pod { id: PodId::of(name.as_str()), name, ..members[0].clone() });
    rig.submit_all(members.iter().cloned().chain(more));
    rig.wait(MINUTE);
    rig.submit(job("urgent", 1, 9));
    let victims = rig.victims();
    assert!(victims.len() == 1 && victims[0].as_str() >= "elastic-2", "{victims:?}");

    rig.replace_victims();
    rig.finish("urgent");
    assert_eq!(rig.progress(&victims[0]).told, Some(Reason::GangShrunk));
    rig.wait(15 * MINUTE);
    assert_eq!(rig.started("elastic"), 8);
}

#[test]
fn a_job_that_can_be_paused_runs_on_a_reserved_node_until_that_is_needed() {
    let mut rig = pool(pausing(), &["a"]);
    rig.submit_all([job("resident", 4, 9), job("large", 8, 5), job("silent", 1, 0)]);
    rig.submit(saving_every(0, job("guest", 1, 0)));
    rig.wait(MINUTE);
    assert_eq!((rig.started("silent"), rig.started("guest")), (0, 1));
    rig.wait(30 * MINUTE);
    rig.finish("resident");
    assert_eq!(rig.victims(), ["guest"]);
    rig.replace_victims();
    assert_eq!(rig.started("large"), 1);
}

#[test]
fn on_random_pools_pausing_ends_stops_no_silent_job_and_is_never_in_vain() {
    let mut pauses = 0;
    for seed in 0..20 {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut rig = pool(pausing(), &["a", "b", "c"]);
        for nth in 0..60 {
            let (name, priority) = (format!("job{nth}"), random.random_range(0..2));
            let pods = match *[1, 2, 4, 8, 16].choose(random).unwrap() {
                16 => gang(&name, 2, 8, priority),
                gpus => vec![job(&name, gpus, priority)],
            };
            let interval = [0, 30].choose(random).filter(|_| random.random_bool(0.7));
            let declare = |pod: Pod| interval.map_or(pod.clone(), |&it| saving_every(it, pod));
            match random.random_range(0..10) {
                0..4 => rig.submit_all(pods.into_iter().map(declare)),
                4..9 => rig.finish(&format!("job{}", random.random_range(0..=nth))),
                _ => rig.restart(),
            }
            for _ in 0..6 {
                let rounds = (0..20).take_while(|_| rig.replace_victims() > 0).count();
                assert!(rounds < 20, "seed {seed}: pausing does not end");
                for Eviction { victims, for_pod, .. } in std::mem::take(&mut rig.evictions) {
                    assert!(victims.iter().all(|it| it.pause.is_some()), "seed {seed}");
                    let has_started = rig.bindings.iter().any(|(pod, ..)| *pod == for_pod.name);
                    assert!(has_started, "seed {seed}: {} has paused in vain", for_pod.name);
                    pauses += 1;
                }
                rig.wait_until_evicting(20 * MINUTE);
            }
            rig.replace_victims();
        }
    }
    assert!(pauses > 30, "{pauses}");
}

#[test]
fn no_declaration_shields_a_run_better_than_silence() {
    let costly = |name: &str| {
        let mut pod = saving_every(0, job(name, 8, 0));
        pod.checkpoints.as_mut().unwrap().restart = Duration::from_hours(1000);
        pod
    };
    let mut rig = pool(json!({"pausing": {}, "eviction": {"maxAge": "1000h"}}), &["a", "b"]);
    rig.submit(job("silent", 8, 0));
    rig.wait(400 * HOUR);
    rig.submit(costly("costly"));
    for urgent in ["first", "second"] {
        rig.wait(HOUR);
        rig.submit(job(urgent, 8, 9));
        assert_eq!(rig.victims(), ["costly"]);
        rig.replace_victims();
        rig.finish(urgent);
    }
}

#[test]
fn a_higher_priority_does_not_wait_for_a_distant_checkpoint() {
    let mut rig = pool(pausing(), &["a"]);
    rig.submit(saving_every(24 * 60, job("saver", 8, 0)));
    rig.wait(20 * HOUR);
    rig.submit(job("urgent", 1, 9));
    assert_eq!(rig.victims(), ["saver"]);
}

#[test]
fn only_one_pod_of_a_controller_goes_on_from_each_pause() {
    let of_sweep = |name: &str| {
        let timing = Timing { controller: Some("sweep".into()), ..Timing::default() };
        Pod { timing, ..saving_every(0, job(name, 8, 0)) }
    };
    let mut rig = pool(pausing(), &["a", "b"]);
    rig.submit_all([of_sweep("first"), job("silent", 8, 0)]);
    rig.wait(HOUR);
    rig.submit(job("urgent", 8, 9));
    rig.replace_victims();
    rig.finish("urgent");
    rig.finish("silent");
    rig.submit_all([of_sweep("second"), job("again", 8, 9)]);
    assert_eq!(rig.victims(), ["second"]);
}

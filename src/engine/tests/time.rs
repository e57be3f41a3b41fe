//! Weighing time as well as capacity: what is learnt of run times, and what follows from it.

use serde_json::json;

use super::rig::*;
use crate::engine::*;

const HOUR: u64 = 3600;

fn of(team: &str, name: &str, gpus: u64) -> Pod {
    Pod { namespace: team.into(), ..pod(name, 1, gpus, 0, gpus as f64) }
}

fn limited(seconds: u64, pod: Pod) -> Pod {
    Pod { timing: limit_of(seconds), ..pod }
}

fn urgent(name: &str) -> Pod {
    Pod { priority: 9, ..of("ops", name, 8) }
}

fn run(rig: &mut Rig, pod: Pod, seconds: u64) {
    let id = pod.id;
    rig.submit(pod);
    rig.wait(seconds);
    rig.delete(id);
}

/// A pool in which the team `quick` has had runs of a minute, and `slow` of ten hours.
fn with_history(nodes: &[&str]) -> Rig {
    let mut rig = pool(json!({}), nodes);
    for _ in 0..20 {
        run(&mut rig, of("quick", "past", 1), 60);
        run(&mut rig, of("slow", "past", 1), 10 * HOUR);
    }
    rig
}

/// Which of two pods, that come in this order, gets the one node when that comes free.
fn winner(rig: &mut Rig, pods: [Pod; 2]) -> String {
    rig.submit(of("other", "running", 8));
    rig.submit_all(pods.to_vec());
    rig.wait(10);
    rig.delete(PodId::of("running"));
    pods.into_iter().map(|pod| pod.name).find(|name| rig.node_of(name).is_some()).unwrap()
}

#[test]
fn the_job_of_an_owner_whose_runs_are_short_goes_first_and_after_a_restart_too() {
    let pods = || [of("slow", "long", 8), of("quick", "short", 8)];
    assert_eq!(winner(&mut pool(json!({}), &["a"]), pods()), "long");
    let mut rig = with_history(&["a"]);
    let all_stats = rig.summary().run_times;
    assert_eq!(winner(&mut rig, pods()), "short");

    let mut restarted = pool(json!({}), &["a"]);
    restarted.engine.apply(Event::Saved("test", Saved::RunTimes(&all_stats)));
    assert_eq!(winner(&mut restarted, pods()), "short");
}

#[test]
fn priority_comes_before_time() {
    let pods = [of("quick", "short", 8), Pod { priority: 1, ..of("slow", "long", 8) }];
    assert_eq!(winner(&mut with_history(&["a"]), pods), "long");
}

#[test]
fn runs_that_have_not_ended_count() {
    let mut rig = Rig::new(json!({}), [node("a", 64, 8), node("b", 64, 4)]);
    rig.submit(tied_to("b", of("slow", "endless", 4)));
    run(&mut rig, of("other", "past", 8), 10 * HOUR);
    assert_eq!(winner(&mut rig, [of("slow", "long", 8), of("new", "unknown", 8)]), "unknown");
}

#[test]
fn a_controller_is_told_apart_from_the_rest_of_its_namespace() {
    let nightly = |name| Pod {
        timing: Timing { controller: Some("CronJob nightly".into()), ..Timing::default() },
        ..of("team", name, 8)
    };
    let mut rig = pool(json!({}), &["a"]);
    for _ in 0..5 {
        run(&mut rig, nightly("past"), 60);
        run(&mut rig, of("team", "past", 8), HOUR);
    }
    assert_eq!(winner(&mut rig, [of("team", "by-hand", 8), nightly("report")]), "report");
}

#[test]
fn a_short_limit_goes_first_until_its_owner_has_overstayed() {
    for (overstays, expected) in [(0, "claimed"), (3, "honest")] {
        let mut rig = pool(json!({}), &["a"]);
        for _ in 0..50 {
            run(&mut rig, limited(2 * HOUR, of("honest", "past", 8)), HOUR);
            run(&mut rig, limited(600, of("liar", "past", 8)), 300);
        }
        for _ in 0..overstays {
            run(&mut rig, limited(600, of("liar", "past", 8)), 48 * HOUR);
        }
        let honest = limited(2 * HOUR, of("honest", "honest", 8));
        assert_eq!(winner(&mut rig, [honest, limited(600, of("liar", "claimed", 8))]), expected);
    }
}

#[test]
fn a_long_job_joins_the_node_that_stays_busy_anyway() {
    for (busy, brief) in [("a", "b"), ("b", "a")] {
        let mut rig = with_history(&["a", "b"]);
        rig.submit(tied_to(busy, of("slow", "lasting", 1)));
        rig.submit(tied_to(brief, of("quick", "passing", 1)));
        rig.submit(of("slow", "new", 1));
        assert_eq!(rig.node_of("new"), Some(busy));
    }
}

#[test]
fn the_node_that_should_be_free_soonest_is_reserved_and_another_if_its_job_overstays() {
    let mut rig = pool(json!({"maxHold": "24h"}), &["a", "b"]);
    for _ in 0..20 {
        run(&mut rig, limited(600, of("team", "past", 1)), 500);
        run(&mut rig, limited(8 * HOUR, of("team", "past", 1)), 7 * HOUR);
    }
    rig.submit(tied_to("a", limited(8 * HOUR, of("team", "later", 1))));
    rig.submit(tied_to("b", limited(600, of("team", "sooner", 1))));
    rig.submit(urgent("large"));
    assert_eq!(rig.summary().draining, ["b"]);
    rig.wait(7 * HOUR);
    rig.submit(of("team", "next", 1));
    assert_eq!((rig.summary().draining, rig.node_of("next")), (vec!["a".into()], Some("b")));
}

#[test]
fn a_reserved_node_is_backfilled_only_with_what_should_end_in_time() {
    let mut rig = with_history(&["a"]);
    rig.submit(limited(2 * HOUR, of("slow", "running", 1)));
    rig.submit(urgent("large"));
    rig.submit_all(vec![of("slow", "long", 1), of("quick", "short", 1)]);
    rig.wait(HOUR);
    assert_eq!([rig.node_of("long"), rig.node_of("short")], [None, Some("a")]);
}

#[test]
fn among_equals_a_costly_reservation_is_made_only_after_a_wait() {
    let mut rig = with_history(&["a"]);
    rig.submit(of("slow", "running-0", 1));
    rig.submit(of("slow", "large", 8));
    assert_eq!(rig.summary().draining, [""; 0]);
    // The node is never empty, so a plain queue would never start it.
    let started = (1..500).find(|n| {
        rig.wait(5 * HOUR);
        rig.submit(of("slow", &format!("running-{n}"), 1));
        rig.wait(5 * HOUR);
        rig.delete(PodId::of(&format!("running-{}", n - 1)));
        rig.node_of("large").is_some()
    });
    assert!(started.is_some_and(|turns| turns > 2), "{started:?}");
}

#[test]
fn a_long_job_does_not_starve_behind_short_ones() {
    let mut rig = with_history(&["a"]);
    rig.submit(of("quick", "short-0", 8));
    rig.submit(of("slow", "long", 8));
    let started = (1..5000).find(|n| {
        rig.submit(of("quick", &format!("short-{n}"), 8));
        rig.wait(600);
        rig.delete(PodId::of(&format!("short-{}", n - 1)));
        rig.node_of("long").is_some()
    });
    assert!(started.is_some_and(|turns| turns > 10), "{started:?}");
}

#[test]
fn a_pod_that_takes_nothing_the_reservation_needs_is_let_in() {
    let mut rig = with_history(&["a"]);
    rig.submit(of("quick", "running", 1));
    rig.submit(Pod { priority: 9, ..pod("large", 32, 8, 0, 8.0) });
    let without_gpus = |name, cpu| Pod { namespace: "slow".into(), ..pod(name, cpu, 0, 0, 1.0) };
    rig.submit(without_gpus("harmless", 20));
    rig.submit(without_gpus("one-too-many", 20));
    assert_eq!([rig.node_of("harmless"), rig.node_of("one-too-many")], [Some("a"), None]);
}

#[test]
fn a_node_on_which_a_reservation_stalled_is_not_reserved_again_until_a_blocker_ends() {
    let mut rig = pool(json!({"maxHold": "1m"}), &["a"]);
    rig.submit_all(vec![of("team", "old-0", 1), of("team", "old-1", 1)]);
    rig.submit_all(vec![urgent("large-0"), urgent("large-1")]);
    assert_eq!(rig.summary().draining, ["a"]);
    rig.wait(HOUR);
    for n in 0..48 {
        run(&mut rig, of("team", &format!("passing-{n}"), 1), HOUR);
        assert_eq!(rig.summary().draining, [""; 0]);
    }
    rig.delete(PodId::of("old-0"));
    assert_eq!(rig.summary().draining, ["a"]);
}

#[test]
fn a_pod_without_gpus_stays_off_a_gpu_node_before_any_pod_has_asked_for_one() {
    let mut rig = Rig::new(json!({}), [node("gpu", 24, 4), node("cpu", 64, 0)]);
    for n in 0..6 {
        rig.submit(pod(&format!("etl-{n}"), 12, 0, 0, 1.0));
    }
    assert_eq!([rig.node_of("etl-4"), rig.node_of("etl-5")], [Some("cpu"), Some("gpu")]);
    assert_eq!(rig.node_of("etl-0"), Some("cpu"));
}

#[test]
fn network_devices_are_free_and_a_mig_slice_costs_its_share_of_a_gpu() {
    for (resource, price) in [
        ("vpc.amazonaws.com/efa", 0.0),
        ("rdma/hca_shared_devices_a", 0.0),
        ("intel.com/intel_sriov_netdevice", 0.0),
        ("nvidia.com/mig-3g.40gb", 3.0 / 7.0),
        ("nvidia.com/gpu", 1.0),
        ("example.com/processor", 1.0),
    ] {
        assert!((Pricing::default().price(resource) - price).abs() < 1e-12, "{resource}");
    }
}

#[test]
fn an_owner_that_has_overstayed_gains_nothing_by_stating_another_limit() {
    let mut rig = pool(json!({}), &["a"]);
    run(&mut rig, limited(2 * HOUR, of("honest", "past", 8)), HOUR);
    run(&mut rig, limited(60, of("liar", "past", 8)), 48 * HOUR);
    let honest = limited(2 * HOUR, of("honest", "honest", 8));
    assert_eq!(winner(&mut rig, [limited(600, of("liar", "claimed", 8)), honest]), "honest");
}

#[test]
fn the_classes_that_were_learnt_last_stay_so_after_a_restart() {
    let all_stats = with_history(&["a"]).summary().run_times;
    let mut restarted = pool(json!({}), &["a"]);
    restarted.engine.apply(Event::Saved("test", Saved::RunTimes(&all_stats)));
    assert_eq!(restarted.summary().run_times, all_stats);
}

/// The pod's latest start estimate, in seconds from when it was published.
fn range(rig: &Rig, pod: &str) -> Option<(f64, f64)> {
    let update = rig.last_notice(pod);
    let Estimate { earliest, latest, .. } = update.start?;
    Some((earliest.seconds_since(update.at), latest.seconds_since(update.at)))
}

#[test]
fn a_start_is_estimated_once_a_run_has_ended_or_from_time_limits() {
    let mut rig = pool(json!({}), &["a"]);
    rig.submit_all([of("team", "running", 8), of("team", "next", 8)]);
    assert_eq!(range(&rig, "next"), None);
    run(&mut rig, pod("passing", 1, 0, 0, 1.0), HOUR);
    rig.review();
    assert!(range(&rig, "next").is_some());

    let mut rig = pool(json!({}), &["a", "b"]);
    rig.submit_all(["x", "y"].map(|name| limited(2 * HOUR, of("team", name, 8))));
    rig.submit_all([of("team", "next", 8)].into_iter().chain(gang("train", 2, 8, 9)));
    for name in ["next", "train-0", "train-1"] {
        let (earliest, latest) = range(&rig, name).unwrap();
        assert!(earliest < 3600.0 && 7200.0 < latest, "{name}: {earliest} to {latest}");
    }
}

#[test]
fn a_job_further_back_in_the_queue_is_given_a_later_start() {
    let mut rig = with_history(&["a"]);
    rig.submit_all(["running", "first", "second"].map(|name| of("slow", name, 8)));
    rig.submit(urgent("urgent"));
    let [first, second, urgent] =
        ["first", "second", "urgent"].map(|it| rig.last_notice(it).start.unwrap());
    assert_eq!([first.place, second.place, urgent.place], [1, 2, 1]);
    assert!(first.likely.max(urgent.likely) < second.likely, "{first:?} {second:?} {urgent:?}");
}

#[test]
fn an_estimate_is_renewed_only_once_it_has_passed_and_the_pool_has_changed() {
    let mut rig = pool(json!({}), &["a"]);
    rig.submit_all([limited(HOUR, of("team", "running", 8)), of("team", "next", 8)]);
    let review_after_a_change = |rig: &mut Rig| {
        run(rig, pod("passing", 1, 0, 0, 1.0), 1);
        rig.review();
        rig.last_notice("next").at
    };
    let told = rig.last_notice("next").at;
    rig.wait(HOUR);
    assert_eq!(review_after_a_change(&mut rig), told);
    rig.wait(10 * HOUR);
    rig.review();
    assert_eq!(rig.last_notice("next").at, told);
    assert_eq!(review_after_a_change(&mut rig), rig.now);
    assert!(range(&rig, "next").unwrap().1 > 10.0 * 3600.0);
}

/// Seconds until a gang starts on eight of nine nodes, in an endless stream of identical pods.
fn wait_in_a_stream(comes_after: u64, limit: Option<u64>) -> u64 {
    let state = |pod| if let Some(limit) = limit { limited(limit, pod) } else { pod };
    let mut rig = pool(json!({}), &["a", "b", "c", "d", "e", "f", "g", "h", "i"]);
    let mut made = 0;
    for second in 0..10_000 {
        if second == comes_after {
            rig.submit_all(gang("large", 8, 8, 0).into_iter().map(state));
        }
        if rig.started("large") == 8 {
            return second - comes_after;
        }
        let is_due = |&(nth, (name, _, at)): &(usize, &(String, String, Time))| {
            rig.pods.contains_key(&PodId::of(name))
                && rig.now.seconds_since(*at) >= (50 + 3 * (nth % 7)) as f64
        };
        let due = rig.bindings.iter().enumerate().filter(is_due);
        for id in due.map(|(_, (name, ..))| PodId::of(name)).collect::<Vec<_>>() {
            rig.delete(id);
        }
        while made < rig.bindings.len() + 4 {
            rig.submit(state(of("", &format!("small-{made}"), 2)));
            made += 1;
        }
        rig.wait(1);
    }
    u64::MAX
}

#[test]
fn backfill_does_not_open_the_way_to_more_backfill_for_long() {
    // Runs last a minute. Limits get leeway, so with them some rounds of pods go first.
    for (comes_after, limit, most) in [(1, None, 120), (400, None, 120), (400, Some(70), 360)] {
        let wait = wait_in_a_stream(comes_after, limit);
        assert!(wait <= most, "{wait} s, coming after {comes_after} s with a limit of {limit:?}");
    }
}

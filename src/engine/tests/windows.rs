//! Windows for maintenance and for teams: who may start, who is stopped, and which nodes are
//! chosen.

use std::time::Duration;

use serde_json::json;

use super::rig::*;
use crate::engine::*;

const HOUR: u64 = 3600;

fn hours(hours: u64) -> Time {
    Time(0) + Duration::from_hours(hours)
}

/// On all nodes, from the tenth hour to the fourteenth.
fn maintenance() -> NodeWindow {
    NodeWindow {
        name: "maintenance".into(),
        start: hours(10),
        end: hours(14),
        ..NodeWindow::default()
    }
}

fn booking(team: &str) -> NodeWindow {
    NodeWindow { name: "booking".into(), teams: vec![TeamId::of(team)], ..maintenance() }
}

fn job(name: &str, gpus: u64) -> Pod {
    pod(name, 1, gpus, 0, 1.0)
}

fn limited(hours: u64, pod: Pod) -> Pod {
    Pod { timing: limit_of(hours * HOUR), ..pod }
}

fn saving(pod: Pod) -> Pod {
    let checkpoints = Checkpoints { interval: Duration::ZERO, restart: Duration::ZERO };
    Pod { checkpoints: Some(checkpoints), ..pod }
}

fn summary(rig: &Rig, name: &str) -> WindowSummary {
    rig.engine.window_summaries().into_iter().find(|it| it.window.name == name).unwrap()
}

#[test]
fn only_what_ends_in_time_or_can_be_paused_starts_before_maintenance() {
    let mut rig = pool(json!({"pausing": {}}), &["a"]);
    rig.add_window(maintenance());
    rig.submit_all([
        job("endless", 1),
        limited(11, job("long", 1)),
        limited(9, job("short", 1)),
        saving(job("saver", 1)),
    ]);
    rig.submit_all(gang("gang", 2, 1, 9));
    assert_eq!(
        ["endless", "long", "short", "saver", "gang"].map(|it| rig.started(it)),
        [0, 0, 1, 1, 0]
    );
    assert_eq!(["endless", "gang-0"].map(|it| rig.progress(it).told), [Some(Reason::InWindow); 2]);
    assert!(rig.last_notice("endless").start.unwrap().earliest >= hours(14));

    rig.wait(9 * HOUR);
    rig.finish("short");
    rig.wait(HOUR - 300);
    assert_eq!(rig.victims(), ["saver"]);
    rig.replace_victims();
    rig.wait(2 * HOUR);
    rig.restart();
    assert_eq!(rig.used("a", GPU), 0);
    rig.wait(2 * HOUR + 300);
    assert_eq!(rig.used("a", GPU), 5);
}

#[test]
fn an_owner_that_has_outrun_its_limits_is_not_believed() {
    let mut rig = pool(json!({}), &["a"]);
    rig.submit_all(of_team("careless", [limited(1, job("past", 8))]));
    rig.wait(5 * HOUR);
    rig.finish("past");
    rig.add_window(maintenance());
    rig.submit_all(of_team("careless", [limited(1, job("careless", 1))]));
    rig.submit_all(of_team("careful", [limited(1, job("careful", 1))]));
    assert_eq!((rig.started("careless"), rig.started("careful")), (0, 1));
}

#[test]
fn a_job_that_cannot_be_paused_is_listed_and_is_evicted_only_if_the_window_says_so() {
    for evicts in [false, true] {
        let mut rig = pool(json!({}), &["a"]);
        rig.submit_all([job("endless", 2), limited(5, job("short", 1))]);
        rig.add_window(NodeWindow { evicts, ..maintenance() });
        let WindowSummary { staying, idle, .. } = summary(&rig, "maintenance");
        let staying: Vec<_> =
            staying.iter().map(|(pod, is_evicted)| (&*pod.name, *is_evicted)).collect();
        assert_eq!((staying, idle.get(GPU)), (vec![("endless", evicts)], 5));
        rig.wait(5 * HOUR);
        rig.finish("short");
        rig.wait(5 * HOUR - 300);
        assert_eq!(rig.victims().len(), usize::from(evicts));
    }
}

#[test]
fn a_team_has_its_nodes_on_time_and_guests_use_them_until_then() {
    let mut rig = pool(json!({"pausing": {}}), &["a"]);
    rig.add_window(booking("red"));
    rig.wait(11 * HOUR);
    let guest = saving(Pod { priority: 9, ..job("guest", 8) });
    rig.submit_all(of_team("blue", [limited(1, job("silent", 1)), guest]));
    assert_eq!((rig.started("silent"), rig.started("guest")), (0, 1));
    rig.submit_all(of_team("red", [job("owner", 4)]));
    assert_eq!(rig.evictions[0].victims[0].grounds, Grounds::Window);
    rig.replace_victims();
    rig.wait(HOUR);
    assert_eq!((rig.started("owner"), rig.evictions.len()), (1, 1));
}

#[test]
fn the_nodes_that_empty_soonest_are_chosen_in_one_domain_and_one_that_fails_is_replaced() {
    let in_rack = |name: &str| {
        let mut node = node(name, 64, 8);
        node.labels.insert("rack".into(), name[..1].into());
        node
    };
    let mut rig = Rig::new(
        json!({"gangs": {"topology": ["rack"]}}),
        ["a1", "a2", "b1", "b2", "b3"].map(in_rack),
    );
    for (node, limit) in [("a2", 100), ("b1", 50), ("b2", 2)] {
        rig.submit(tied_to(node, limited(limit, job(node, 1))));
    }
    rig.add_window(NodeWindow { count: Some(2), ..booking("red") });
    assert_eq!(summary(&rig, "booking").nodes, ["b2", "b3"]);
    rig.finish("a2");
    rig.remove_node("b3");
    assert_eq!(summary(&rig, "booking").nodes, ["b1", "b2"]);
}

#[test]
fn of_two_that_overlap_the_older_has_the_node_and_the_younger_the_rest_of_its_time() {
    let mut rig = pool(json!({}), &["a"]);
    rig.add_window(NodeWindow { created: Time(1), end: hours(20), ..booking("red") });
    rig.add_window(maintenance());
    assert_eq!(summary(&rig, "booking").overlaps, ["maintenance"]);
    assert!(summary(&rig, "maintenance").overlaps.is_empty());
    rig.wait(11 * HOUR);
    rig.submit_all(of_team("red", [job("red", 1)]).into_iter().chain([job("other", 1)]));
    assert_eq!(rig.started("red"), 0);
    rig.wait(3 * HOUR);
    assert_eq!((rig.started("red"), rig.started("other")), (1, 0));
}

#[test]
fn the_label_of_scheduled_maintenance_is_a_window_until_it_is_removed() {
    let mut labelled = node("a", 64, 8);
    labelled.labels.insert("cloud.google.com/scheduled-maintenance-time".into(), "36000".into());
    let mut rig = Rig::new(json!({}), [labelled]);
    rig.submit_all([limited(9, job("short", 1)), job("endless", 1)]);
    assert_eq!((rig.started("short"), rig.started("endless")), (1, 0));
    rig.set_node(node("a", 64, 8));
    assert_eq!(rig.started("endless"), 1);
}

#[test]
fn no_node_is_emptied_for_a_job_that_its_window_would_keep_out() {
    let mut rig = pool(json!({"eviction": {"maxAge": "1h"}}), &["a", "b"]);
    rig.submit_all([
        tied_to("a", limited(1, job("young", 4))),
        tied_to("b", Pod { priority: 9, ..job("peer", 8) }),
    ]);
    rig.add_window(NodeWindow {
        selector: Selector::equal_to([("name".into(), "a".into())].into()),
        ..maintenance()
    });
    rig.submit(Pod { priority: 9, ..job("large", 8) });
    assert!(rig.victims().is_empty() && !rig.summary().draining.contains(&"a".into()));
}

#[test]
fn a_limit_that_nothing_enforces_counts_only_once_its_owner_has_kept_some() {
    let advisory =
        |name: &str| Pod { timing: Timing { is_advisory: true, ..limit_of(HOUR) }, ..job(name, 1) };
    let mut rig = pool(json!({}), &["a", "b"]);
    rig.add_window(NodeWindow { count: Some(1), ..maintenance() });
    rig.submit(tied_to("a", advisory("new")));
    assert_eq!(rig.started("new"), 0);
    rig.delete(PodId::of("new"));
    rig.submit_all(["past-0", "past-1", "past-2"].map(advisory));
    rig.wait(HOUR / 2);
    rig.finish("past");
    rig.submit(tied_to("a", advisory("known")));
    assert_eq!(rig.started("known"), 1);
}

#[test]
fn a_gang_is_paused_for_a_window_only_if_all_of_it_can_be_and_runs_again_before_the_next() {
    let mut rig = pool(json!({"pausing": {}}), &["a"]);
    let mut mixed = gang("mixed", 2, 1, 0);
    mixed[0] = saving(mixed[0].clone());
    rig.submit_all(mixed.into_iter().chain(gang("saver", 2, 1, 0).into_iter().map(saving)));
    rig.add_window(maintenance());
    rig.add_window(NodeWindow {
        name: "next".into(),
        start: hours(100),
        end: hours(104),
        ..maintenance()
    });
    assert_eq!(summary(&rig, "maintenance").staying.len(), 2);
    rig.wait(10 * HOUR - 300);
    assert_eq!(rig.victims(), ["saver-0", "saver-1"]);
    rig.replace_victims();
    assert_eq!(rig.started("saver"), 0);
    rig.wait(4 * HOUR + 300);
    assert_eq!((rig.started("saver"), rig.evictions.len()), (2, 1));
}

#[test]
fn maintenance_keeps_the_nodes_that_are_cordoned_for_it_and_takes_none_without_gpus() {
    let mut rig = Rig::new(json!({}), [node("a", 64, 0), node("b", 64, 8), node("c", 64, 8)]);
    rig.add_window(NodeWindow { count: Some(1), ..maintenance() });
    let cordon = Taint { key: CORDON.into(), value: String::new(), effect: "NoSchedule".into() };
    rig.set_node(Node { taints: vec![cordon], ..node("b", 64, 8) });
    assert_eq!(summary(&rig, "maintenance").nodes, ["b"]);
    rig.wait(11 * HOUR);
    rig.remove_node("b");
    assert_eq!(summary(&rig, "maintenance").nodes, [""; 0]);
}

#[test]
fn another_schedulers_pod_stands_in_the_way_only_if_it_has_devices() {
    let mut rig = pool(json!({}), &["a"]);
    rig.submit_all([foreign("a", job("daemon", 0)), foreign("a", job("trainer", 1))]);
    rig.add_window(maintenance());
    assert_eq!(summary(&rig, "maintenance").strangers, 1);
}

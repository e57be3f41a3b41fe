//! Guarantees and limits: who goes first, what is taken back, and what the pods are told.

use serde_json::{Value, json};

use super::rig::*;
use crate::engine::*;

fn guaranteeing(guarantees: &Value) -> Value {
    json!({"fairShare": {"guarantees": guarantees}, "value": {"prices": {"cpu": 0}}})
}

/// A pod of the team that its name begins with.
fn job(name: &str, gpus: u64, priority: i32) -> Pod {
    let team = name.split('-').next().unwrap();
    Pod { namespace: team.into(), ..pod(name, 1, gpus, priority, gpus as f64) }
}

fn standing(rig: &mut Rig, pod: &str) -> Option<Standing> {
    rig.review();
    rig.pods[&PodId::of(pod)].standing
}

#[test]
fn a_gang_takes_whole_nodes_back_from_the_borrowers_that_lose_least_whatever_their_priority() {
    let mut rig = pool(guaranteeing(&json!({"red": {GPU: 16}})), &["a", "b", "c"]);
    for node in ["a", "b", "c"] {
        rig.submit_all((0..2).map(|nth| tied_to(node, job(&format!("blue-{node}{nth}"), 4, 1000))));
        rig.wait(3600);
    }
    rig.submit(job("blue-next", 4, 2000));
    rig.submit_all(of_team("red", gang("red", 2, 8, 0)));
    assert_eq!(rig.victims(), ["blue-b0", "blue-b1", "blue-c0", "blue-c1"]);
    rig.delete(PodId::of("blue-b0"));
    rig.restart();
    rig.replace_victims();
    assert_eq!((rig.started("red"), rig.started("blue"), rig.evictions.len()), (2, 2, 1));
    assert_eq!(standing(&mut rig, "red-0"), Some(Standing::Guaranteed));
    assert_eq!(standing(&mut rig, "blue-a0"), Some(Standing::Borrowed));
}

#[test]
fn nothing_is_taken_beyond_the_guarantee_or_from_within_another() {
    let mut rig = pool(guaranteeing(&json!({"red": {GPU: 4}, "blue": {GPU: 4}})), &["a"]);
    rig.submit(job("blue-old", 4, 0));
    rig.wait(60);
    rig.submit_all([
        job("blue-new", 4, 0),
        job("red-large", 6, 9),
        job("red-0", 2, 0),
        job("red-1", 2, 0),
        job("red-2", 2, 0),
    ]);
    assert_eq!(rig.victims(), ["blue-new"]);
    rig.replace_victims();
    assert_eq!((rig.started("red"), rig.node_of("red-2"), rig.victims().len()), (2, None, 0));
}

#[test]
fn a_higher_priority_takes_the_guarantee_from_its_own_team_and_from_no_other() {
    let mut spec = guaranteeing(&json!({"red": {GPU: 8}}));
    spec["eviction"] = json!({"maxAge": "1h"});
    let mut rig = pool(spec, &["a", "b"]);
    rig.submit(job("red-low", 8, 0));
    rig.wait(60);
    rig.submit_all([job("blue-0", 8, 50), job("blue-1", 8, 50)]);
    assert_eq!(rig.victims(), [""; 0]);
    rig.submit(job("red-high", 8, 9));
    assert_eq!(rig.victims(), ["red-low"]);
    rig.replace_victims();
    assert_eq!(
        (standing(&mut rig, "red-high"), rig.victims().len()),
        (Some(Standing::Guaranteed), 0)
    );
}

#[test]
fn a_borrower_becomes_guaranteed_when_there_is_room_and_stays_so() {
    let mut rig = pool(guaranteeing(&json!({"red": {GPU: 8}})), &["a", "b", "c"]);
    for (name, gpus) in [("red-first", 4), ("red-large", 8), ("red-small", 4)] {
        rig.submit(job(name, gpus, 0));
        rig.wait(60);
    }
    rig.succeed(PodId::of("red-first"));
    assert_eq!(standing(&mut rig, "red-large"), Some(Standing::Borrowed));
    rig.restart();
    assert_eq!(standing(&mut rig, "red-small"), Some(Standing::Guaranteed));
    rig.succeed(PodId::of("red-small"));
    assert_eq!(standing(&mut rig, "red-large"), Some(Standing::Guaranteed));
}

#[test]
fn a_guarantee_of_a_model_is_taken_back_on_that_model_from_a_guarantee_of_any() {
    let nodes = [of_model("new", node("a", 64, 8)), of_model("old", node("b", 64, 8))];
    let mut rig =
        Rig::new(guaranteeing(&json!({"red": {format!("{GPU}:new"): 8}, "blue": {GPU: 8}})), nodes);
    rig.submit(job("blue-any", 4, 0));
    assert_eq!(rig.node_of("blue-any"), Some("b"));
    rig.submit_all([
        on_model("new", job("blue-pinned", 4, 0)),
        job("green-0", 4, 0),
        job("green-1", 4, 0),
    ]);
    rig.submit(on_model("old", job("red-old", 4, 0)));
    assert_eq!(rig.victims(), [""; 0]);
    rig.submit(job("red-any", 8, 0));
    assert!(rig.victims().contains(&"blue-pinned".into()));
    rig.replace_victims();
    assert_eq!((rig.node_of("red-any"), rig.node_of("blue-any")), (Some("a"), Some("b")));
}

#[test]
fn a_limit_holds_a_job_with_its_reason_and_keeps_nothing_from_others() {
    let mut rig = pool(json!({"fairShare": {"limits": {"red": {GPU: 8}}}}), &["a", "b"]);
    rig.submit_all([job("red-0", 6, 0), job("red-1", 4, 0), job("blue-0", 8, 0)]);
    rig.submit_all(of_team("red", gang("huge", 3, 3, 0)));
    let reasons = ["red-1", "huge-0"].map(|pod| rig.progress(pod).told);
    assert_eq!(
        (reasons, rig.started("blue")),
        ([Some(Reason::AtLimit), Some(Reason::AboveLimit)], 1)
    );
    assert_eq!(rig.summary().draining, [""; 0]);

    rig.succeed(PodId::of("red-0"));
    assert!(rig.node_of("red-1").is_some());
}

#[test]
fn a_limit_of_one_model_sends_a_job_to_the_other() {
    let nodes = [of_model("new", node("a", 64, 8)), of_model("old", node("b", 64, 8))];
    let mut rig =
        Rig::new(json!({"fairShare": {"limits": {"red": {format!("{GPU}:new"): 0}}}}), nodes);
    rig.submit_all([job("red-0", 8, 0), job("red-1", 8, 0), on_model("new", job("red-2", 1, 0))]);
    assert_eq!(rig.node_of("red-0"), Some("b"));
    assert_eq!(
        ["red-1", "red-2"].map(|it| rig.progress(it).told),
        [Some(Reason::NoRoom), Some(Reason::AboveLimit)]
    );
}

#[test]
fn a_pod_that_will_not_borrow_waits_for_the_guarantee_and_then_keeps_it() {
    let mut rig = pool(guaranteeing(&json!({"red": {GPU: 8}})), &["a", "b"]);
    rig.submit_all([
        job("red-first", 8, 0),
        Pod { never_borrows: true, ..job("red-service", 8, 0) },
    ]);
    assert_eq!(rig.progress("red-service").told, Some(Reason::WillNotBorrow));
    rig.succeed(PodId::of("red-first"));
    rig.submit(job("red-urgent", 8, 9));
    assert_eq!(standing(&mut rig, "red-service"), Some(Standing::Guaranteed));
    assert_eq!(standing(&mut rig, "red-urgent"), Some(Standing::Borrowed));
    rig.submit(job("red-more-urgent", 8, 10));
    assert!(!rig.victims().contains(&"red-service".into()));
}

#[test]
fn guarantees_shrink_in_proportion_when_a_node_is_lost() {
    let mut rig =
        pool(guaranteeing(&json!({"red": {GPU: 24}, "blue": {GPU: 8}})), &["a", "b", "c", "d"]);
    rig.remove_node("d");
    let Summary { teams, overpromised, unknown_teams, .. } = rig.summary();
    let shrunk: Vec<_> =
        teams.iter().map(|it| (&*it.name, it.amounts[0].guarantee.unwrap())).collect();
    assert_eq!(
        (shrunk, overpromised),
        (vec![("blue", 6.0), ("red", 18.0)], vec![(GPU.into(), 32, 24)])
    );
    assert_eq!(unknown_teams, ["blue", "red"]);
}

#[test]
fn without_the_right_to_evict_a_guaranteed_job_reserves_and_goes_first() {
    let mut rig = pool(guaranteeing(&json!({"red": {GPU: 8}})), &["a"]);
    rig.may_not_evict = true;
    rig.restart();
    rig.submit_all([
        job("blue-0", 4, 9),
        job("blue-1", 4, 9),
        job("red-0", 8, 0),
        job("blue-2", 4, 9),
    ]);
    assert_eq!(rig.progress("red-0").told, Some(Reason::Draining));
    rig.succeed(PodId::of("blue-0"));
    rig.succeed(PodId::of("blue-1"));
    assert_eq!((rig.node_of("red-0"), rig.evictions.len()), (Some("a"), 0));
}

#[test]
fn idle_capacity_is_lent_by_weight_however_much_each_is_guaranteed() {
    let mut rig = pool(guaranteeing(&json!({"red": {GPU: 8}})), &["a", "b"]);
    rig.submit_all([job("red-own", 8, 0), job("green-0", 8, 0)]);
    rig.wait(3600);
    for team in ["red", "blue"] {
        rig.submit_all((0..8).map(|nth| job(&format!("{team}-{nth}"), 1, 0)));
    }
    rig.succeed(PodId::of("green-0"));
    assert_eq!((rig.started("red"), rig.started("blue")), (5, 4));
}

#[test]
fn observe_names_what_it_would_take_back_and_no_more() {
    let mut spec = guaranteeing(&json!({"red": {GPU: 4}}));
    spec["mode"] = json!("Observe");
    let mut rig = pool(spec, &["a"]);
    rig.submit_all([
        job("blue-0", 4, 0),
        job("blue-1", 4, 0),
        job("red-0", 4, 0),
        job("red-1", 4, 0),
    ]);
    let named: Vec<_> =
        rig.evictions.iter().map(|it| (it.is_observed, it.victims[0].grounds)).collect();
    assert_eq!((named, standing(&mut rig, "blue-0")), (vec![(true, Grounds::Guarantee)], None));
}

#[test]
fn a_model_has_its_own_price_use_and_room() {
    let nodes = [of_model("new", node("a", 64, 8)), of_model("old", node("b", 64, 8))];
    let prices = json!({"cpu": 0, format!("{GPU}:new"): 3});
    let mut rig = Rig::new(json!({"fairShare": {}, "value": {"prices": prices}}), nodes);
    rig.submit_all([tied_to("a", job("red-0", 2, 0)), tied_to("b", job("blue-0", 4, 0))]);
    let Summary { teams, room_by_model, .. } = rig.summary();
    assert_eq!(
        teams.iter().map(|it| (&*it.name, it.held)).collect::<Vec<_>>(),
        [("blue", 4.0), ("red", 6.0)]
    );
    let free: Vec<_> =
        room_by_model.iter().map(|it| (it.model.as_deref().unwrap(), it.free)).collect();
    assert_eq!(free, [("new", 6), ("old", 4)]);
}

#[test]
fn a_borrower_never_stops_a_guaranteed_job_of_its_own_team() {
    let mut spec = guaranteeing(&json!({"red": {GPU: 1}}));
    spec["eviction"] = json!({"maxAge": "1h"});
    let mut rig = pool(spec, &["a"]);
    rig.submit_all([job("red-small", 1, 0), job("red-large", 8, 9)]);
    assert_eq!(rig.victims(), [""; 0]);
}

#[test]
fn neither_a_late_refusal_to_borrow_nor_a_pod_without_gpus_defeats_a_guarantee() {
    let mut rig = pool(guaranteeing(&json!({"red": {GPU: 8}})), &["a"]);
    rig.submit_all(
        [job("blue-gpus", 4, 0)]
            .into_iter()
            .chain(of_team("blue", [pod("blue-cores", 60, 0, 0, 1.0)])),
    );
    let edited = Pod { never_borrows: true, ..rig.pods[&PodId::of("blue-gpus")].clone() };
    rig.create(edited);
    rig.submit_all(of_team("red", [pod("red-0", 32, 8, 0, 1.0)]));
    assert_eq!(rig.victims(), ["blue-cores", "blue-gpus"]);
}

#[test]
fn a_cordon_shrinks_the_guarantees_only_as_its_node_empties() {
    let mut rig = pool(guaranteeing(&json!({"red": {GPU: 16}})), &["a", "b"]);
    rig.submit_all(of_team("red", gang("red", 2, 8, 0)));
    let cordon = Taint { key: CORDON.into(), value: String::new(), effect: "NoSchedule".into() };
    rig.set_node(Node { taints: vec![cordon], ..node("a", 64, 8) });
    assert_eq!(standing(&mut rig, "red-0"), Some(Standing::Guaranteed));
    rig.finish("red");
    assert_eq!(rig.summary().overpromised, [(GPU.into(), 16, 8)]);
}

#[test]
fn an_autoscaler_is_kept_from_the_jobs_that_a_limit_would_not_let_start_together() {
    let mut rig = pool(json!({"fairShare": {"limits": {"red": {GPU: 16}}}}), &["a"]);
    rig.submit_all(["red-0", "red-1", "red-2", "blue-0", "blue-1"].map(|name| job(name, 8, 0)));
    rig.submit_all(of_team("red", gang("huge", 3, 8, 0)));
    let mut hidden: Vec<&str> = rig.engine.false_demand().map(|pod| &*pod.name).collect();
    hidden.sort_unstable();
    assert_eq!(hidden, ["huge-0", "huge-1", "huge-2", "red-2"]);
}

#[test]
fn a_first_limit_counts_the_running_pods_before_they_are_listed_again() {
    let mut rig = pool(json!({}), &["a", "b"]);
    rig.submit(job("red-0", 8, 0));
    let limited = super::spec::policy(
        &rig.summary().policy.name,
        json!({"fairShare": {"limits": {"red": {GPU: 8}}}}),
    );
    rig.engine.apply(Event::Policy(limited));
    rig.submit(job("red-1", 8, 0));
    assert_eq!(rig.progress("red-1").told, Some(Reason::AtLimit));
}

#[test]
fn a_whole_pool_is_taken_back_a_part_at_a_time_for_a_row_of_like_gangs() {
    let names: Vec<String> = (0..40).map(|nth| format!("node-{nth}")).collect();
    let nodes = names.iter().map(|name| node(name, 64, 8));
    let mut rig = Rig::new(guaranteeing(&json!({"blue": {GPU: 320}})), nodes);
    rig.submit_all((0..80).map(|nth| job(&format!("blue-{nth}"), 4, 0)));
    rig.submit_all((0..20).flat_map(|nth| of_team("red", gang(&format!("red-{nth}"), 2, 8, 0))));

    let swapped = policy("test", guaranteeing(&json!({"red": {GPU: 320}})));
    rig.engine.apply(Event::Policy(swapped));
    rig.engine.run_cycle();
    let unanswered = rig.engine.take_output().evictions;
    assert_eq!(unanswered.iter().map(|it| it.victims.len()).sum::<usize>(), 64);

    for eviction in unanswered {
        rig.evict(eviction);
    }
    rig.settle();
    assert_eq!(rig.victims().len(), 80);
    rig.end_victims();
    assert_eq!(rig.started("red"), 40);
}

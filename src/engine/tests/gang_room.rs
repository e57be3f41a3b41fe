//! The capacity that is reserved for a gang before it starts, and kept for it afterwards.

use std::sync::Arc;

use serde_json::{Value, json};

use super::rig::*;
use crate::engine::*;

/// A pool of ten nodes, each running a small pod that is named after it.
fn busy_pool(spec: Value) -> Rig {
    let names: Vec<String> = (0..10).map(|n| format!("n{n}")).collect();
    let mut rig = Rig::new(spec, names.iter().map(|name| node(name, 64, 8)));
    for name in &names {
        let state = PodState::Bound { node: name.clone(), ours: true };
        rig.create(Pod { state, ..pod(name, 1, 1, 0, 1.0) });
    }
    rig
}

#[test]
fn a_large_gang_starts_under_a_stream_of_small_pods() {
    let mut rig = busy_pool(json!({}));
    rig.submit_all(gang("job", 8, 8, 0));
    assert_eq!(rig.summary().draining.len(), 8);
    for n in 0..10 {
        rig.submit(pod(&format!("small-{n}"), 1, 1, 0, 1.0));
        rig.delete(PodId::of(&format!("n{n}")));
        rig.wait(10);
    }
    assert_eq!(
        (rig.started("job"), rig.started("small"), rig.summary().draining.len()),
        (8, 10, 0)
    );
}

#[test]
fn one_gang_at_a_time_may_pass_the_default_cap_by_priority_and_then_arrival() {
    let mut rig = busy_pool(json!({}));
    let holders = |rig: &Rig| -> Vec<&str> {
        let has_reservation =
            |job: &&str| rig.progress(&format!("{job}-0")).told == Some(Reason::Draining);
        ["first", "larger", "urgent"]
            .into_iter()
            .filter(|job| rig.pods.contains_key(&PodId::of(&format!("{job}-0"))))
            .filter(has_reservation)
            .collect()
    };
    rig.submit_all(gang("first", 3, 8, 0));
    rig.submit_all(gang("larger", 4, 8, 0));
    assert_eq!((holders(&rig), rig.summary().draining.len()), (vec!["first"], 3));
    rig.submit_all(gang("urgent", 2, 8, 9));
    assert_eq!((holders(&rig), rig.summary().draining.len()), (vec!["urgent"], 2));
}

#[test]
fn a_written_share_is_a_hard_cap_and_a_gang_that_needs_more_is_told() {
    let mut rig = busy_pool(json!({"reservation": {"maxShare": 0.3}}));
    rig.submit_all(gang("wide", 4, 8, 0));
    let cause = Some("it needs 4 nodes, and 3 may be reserved".into());
    assert_eq!(
        rig.last_notice("wide-3").status,
        PodStatus::Waits { reason: Reason::GangOverShare, cause }
    );
    assert_eq!(rig.summary().draining.len(), 0);
    rig.submit_all(gang("narrow", 3, 8, 0));
    rig.submit_all(gang("next", 2, 8, 0));
    assert_eq!(
        (rig.summary().draining.len(), rig.progress("next-0").told),
        (3, Some(Reason::GangNoRoom))
    );
}

#[test]
fn nothing_is_reserved_for_a_gang_that_is_incomplete_or_could_never_fit() {
    let mut rig = busy_pool(json!({}));
    rig.submit_all(gang("incomplete", 4, 8, 0).split_off(1));
    rig.submit_all(gang("huge", 11, 8, 0));
    let summary = rig.summary();
    assert_eq!((summary.draining.len(), summary.unplaceable), (0, 11));
    assert_eq!((summary.gangs.incomplete, summary.gangs.waiting), (1, 1));
}

#[test]
fn a_reserved_node_that_is_cordoned_or_lost_is_replaced() {
    let mut rig = busy_pool(json!({}));
    rig.submit_all(gang("job", 3, 8, 0));
    assert_eq!(rig.summary().draining, ["n0", "n1", "n2"]);
    let cordon = Taint { key: CORDON.into(), value: String::new(), effect: "NoSchedule".into() };
    rig.set_node(Node { taints: vec![cordon], ..node("n0", 64, 8) });
    rig.remove_node("n1");
    assert_eq!(rig.summary().draining, ["n2", "n3", "n4"]);
    rig.delete(PodId::of("n9"));
    assert_eq!(rig.summary().draining, ["n2", "n3", "n9"]);
    rig.review();
    let shown = ["job-0", "job-1", "job-2"].map(|pod| rig.last_notice(pod).status.clone());
    assert_eq!(shown, ["n3", "n9", "n2"].map(|node| PodStatus::Draining { node: node.into() }));
}

#[test]
fn a_stalled_reservation_is_given_up_until_what_blocked_it_has_ended() {
    let mut rig = busy_pool(json!({"maxHold": "1m"}));
    rig.submit_all(gang("job", 10, 8, 0));
    (2..10).for_each(|n| rig.delete(PodId::of(&format!("n{n}"))));
    rig.submit(Pod { timing: limit_of(30 * 86_400), ..pod("small", 1, 1, 0, 1.0) });
    assert_eq!(rig.node_of("small"), None);
    rig.wait(86_400);
    assert_eq!((rig.node_of("small").is_some(), rig.summary().draining.len()), (true, 0));
    rig.submit(Pod { timing: limit_of(60), ..tied_to("n9", pod("brief", 1, 1, 0, 1.0)) });
    for pod in ["small", "n0"] {
        rig.delete(PodId::of(pod));
    }
    assert_eq!(rig.summary().draining.len(), 0);
    rig.delete(PodId::of("n1"));
    assert_eq!(rig.summary().draining.len(), 10);
}

#[test]
fn a_reservation_does_not_keep_out_the_job_whose_end_it_waits_for_on_another_node() {
    let mut rig = pool(json!({}), &["a", "b"]);
    let spark =
        |pod: Pod| Pod { labels: PodLabels::from_iter([("spark-app-selector", "app")]), ..pod };
    rig.submit(spark(tied_to("a", pod("driver", 1, 1, 0, 1.0))));
    rig.submit_all(gang("job", 2, 8, 0));
    rig.submit(pod("stranger", 1, 8, 0, 1.0));
    rig.submit(spark(pod("executor", 1, 8, 0, 1.0)));
    assert_eq!([rig.node_of("stranger"), rig.node_of("executor")], [None, Some("b")]);
}

/// A pool whose two nodes a gang fills, while a pod of higher priority waits.
fn running_gang() -> (Rig, Pod) {
    let mut rig = pool(json!({}), &["a", "b"]);
    rig.submit_all(gang("job", 2, 8, 0));
    rig.submit(pod("urgent", 8, 8, 9, 99.0));
    let gang_refs = rig.pods[&PodId::of("job-0")].gang_refs.clone();
    (rig, Pod { gang_refs, ..pod("replacement", 8, 8, 0, 8.0) })
}

#[test]
fn a_lost_members_room_is_kept_for_thirty_seconds() {
    for (delay, winner) in [(29, "replacement"), (30, "urgent")] {
        let (mut rig, replacement) = running_gang();
        rig.delete(PodId::of("job-0"));
        rig.wait(delay);
        rig.submit(replacement);
        rig.wait(60);
        assert!(rig.node_of(winner).is_some());
        let warnings = std::mem::take(&mut rig.below_size);
        let warned: Vec<_> =
            warnings.iter().map(|it| (&*it.member.name, it.running, it.missing)).collect();
        assert_eq!(warned, [("job-1", 1, 1)][..usize::from(winner == "urgent")]);
        assert_eq!(rig.summary().gangs.below_size, warned.len());
    }
}

#[test]
fn the_room_of_an_evicted_member_goes_to_the_pod_that_it_made_way_for() {
    let (mut rig, _) = running_gang();
    let node = rig.node_of("job-0").unwrap().to_owned();
    rig.change(PodId::of("urgent"), |progress| progress.nominated = Some(node));
    rig.delete(PodId::of("job-0"));
    rig.bring("urgent");
    assert!(rig.node_of("urgent").is_some());
    let gpus = rig.summary().room.pop().unwrap();
    rig.delete(PodId::of("urgent"));
    assert_eq!((gpus.free, rig.summary().room.pop().unwrap().free), (0, 8));
}

#[test]
fn a_member_that_succeeded_is_not_lost_whichever_watch_tells_first() {
    for is_success_first in [true, false] {
        let (mut rig, _) = running_gang();
        let member = rig.pods[&PodId::of("job-0")].clone();
        if is_success_first {
            rig.engine.apply(Event::PodSucceeded(&member, rig.now));
        }
        rig.delete(member.id);
        rig.engine.apply(Event::PodSucceeded(&member, rig.now));
        rig.wait(1);
        assert!(rig.node_of("urgent").is_some());
        rig.wait(60);
        assert_eq!(rig.summary().gangs.below_size, 0);
    }
}

#[test]
fn with_no_member_left_the_room_is_free_and_the_name_is_a_new_gang() {
    let (mut rig, replacement) = running_gang();
    for pod in ["job-0", "job-1"] {
        rig.delete(PodId::of(pod));
    }
    rig.submit(replacement);
    assert_eq!((rig.node_of("urgent").is_some(), rig.node_of("replacement")), (true, None));
}

#[test]
fn pods_that_come_while_the_old_members_are_all_being_deleted_are_a_new_gang() {
    let mut rig = pool(json!({}), &["a", "b", "c"]);
    rig.submit_all(gang("job", 2, 8, 0));
    for old in rig.pods.values().cloned().collect::<Vec<_>>() {
        rig.create(Pod { ending: Some(Ending::default()), ..old });
    }
    let gang_refs = rig.pods[&PodId::of("job-0")].gang_refs.clone();
    for name in ["new-0", "new-1"] {
        rig.submit(Pod { gang_refs: gang_refs.clone(), ..pod(name, 8, 8, 0, 8.0) });
    }
    assert_eq!(rig.started("new"), 0);
    rig.delete(PodId::of("job-0"));
    assert_eq!(rig.started("new"), 2);
}

const MAKER: OwnerKind = "Maker";

/// A member of a gang of three, created by an owner that has the gang's name.
fn made(job: &str, name: &str, gpus: u64) -> Pod {
    let maker = Maker {
        owner: Owner::new(MAKER, "", job),
        gang: GroupId::of(&job),
        role: String::new(),
        has_stages: true,
    };
    let gang_refs = GangRefs {
        makers: vec![maker],
        may_lead: name == "leader",
        ..GangRefs::stating("", job.into(), 3)
    };
    Pod { gang_refs: Some(gang_refs.into()), ..pod(&format!("{job}-{name}"), 1, gpus, 0, 1.0) }
}

/// The owner spec of a gang in which two members, each filling a node, are created later.
fn with_two_later(size: usize) -> OwnerSpec {
    let later =
        vec![Later { count: 2, template: Some(pod("", 1, 8, 0, 8.0).into()), role: String::new() }];
    let phases =
        vec![Phase { roles: Vec::new(), gang_size: GangSize { later, ..GangSize::of(size) } }];
    asking(phases)
}

fn asking(phases: Vec<Phase>) -> OwnerSpec {
    let (topology, priority, priority_class, ignored, timing, job) = Default::default();
    OwnerSpec { asks: Ok(true), topology, priority, priority_class, ignored, phases, timing, job }
}

fn make_in_stages(rig: &mut Rig, job: &str) {
    rig.owners.push((Owner::new(MAKER, "", job).id, with_two_later(3)));
    rig.engine.apply(Event::Owner(Owner::new(MAKER, "", job).id, Some(with_two_later(3))));
    rig.settle();
}

#[test]
fn a_leader_starts_only_with_room_for_all_and_that_room_is_kept_through_a_restart() {
    let mut rig = pool(json!({}), &["a", "b", "c"]);
    for job in ["x", "y"] {
        rig.submit(made(job, "leader", 0));
        assert_eq!(rig.started(job), 0, "its maker has not been read");
        make_in_stages(&mut rig, job);
    }
    assert_eq!([rig.started("x"), rig.started("y")], [1, 0]);
    rig.wait(600);
    rig.restart();
    for name in ["first", "second"] {
        rig.submit(pod(&format!("rival-{name}"), 1, 8, 0, 99.0));
    }
    for name in ["0", "1"] {
        rig.submit(made("x", name, 8));
    }
    assert_eq!([rig.started("x"), rig.started("y"), rig.started("rival")], [3, 0, 1]);
    assert_eq!(std::mem::take(&mut rig.below_size), []);
}

#[test]
fn a_leader_that_stays_alone_and_whose_maker_cannot_be_read_is_taken_to_go_first() {
    let mut rig = pool(json!({}), &["a", "b", "c"]);
    rig.engine.apply(Event::Coverage(MAKER, Coverage::Unserved(rig.now)));
    rig.submit(made("x", "leader", 8));
    rig.wait(9);
    assert_eq!(rig.started("x"), 0);
    rig.wait(1);
    rig.submit(pod("lone", 1, 1, 0, 9.0));
    assert_eq!((rig.started("x"), rig.node_of("lone")), (1, None));
}

#[test]
fn a_pod_whose_owner_never_shows_starts_alone_after_a_grace() {
    let mut rig = pool(json!({}), &["a"]);
    rig.engine.apply(Event::Coverage(MAKER, Coverage::Complete));
    let mut orphan = made("x", "0", 1);
    Arc::make_mut(orphan.gang_refs.as_mut().unwrap()).gangs.clear();
    rig.submit(orphan);
    rig.wait(9);
    assert_eq!(rig.started("x"), 0);
    rig.wait(1);
    assert_eq!(rig.started("x"), 1);
}

#[test]
fn each_cell_gets_a_domain_of_its_own_for_its_leader_and_those_to_come() {
    let nodes = ["a0", "b0", "b1", "c0", "c1"].map(|name| {
        let mut node = node(name, 64, 8);
        node.labels.insert("rack".into(), name[..1].into());
        node
    });
    let mut rig = Rig::new(json!({}), nodes);
    rig.engine.apply(Event::Owner(Owner::new(MAKER, "", "x").id, Some(with_two_later(4))));
    for name in ["0", "1"] {
        let mut leader = made("x", name, 8);
        let gang_refs = Arc::make_mut(leader.gang_refs.as_mut().unwrap());
        (gang_refs.gangs, gang_refs.cell) = (
            Vec::new(),
            Some(Cell { id: GroupId::of(&name), label: "rack".into(), is_exclusive: true }),
        );
        rig.submit(leader);
    }
    rig.submit(pod("lone", 1, 8, 0, 1.0));
    let mut racks = ["x-0", "x-1", "lone"].map(|pod| &rig.node_of(pod).unwrap()[..1]);
    racks[..2].sort_unstable();
    assert_eq!(racks, ["b", "c", "a"]);
}

#[test]
fn a_gang_of_a_job_that_a_reservation_waits_for_is_let_in() {
    let mut rig = pool(json!({}), &["a", "b"]);
    let spark =
        |pod: Pod| Pod { labels: PodLabels::from_iter([("spark-app-selector", "app")]), ..pod };
    rig.submit(spark(pod("driver", 1, 1, 0, 1.0)));
    rig.submit_all(gang("large", 2, 8, 0));
    rig.submit_all(gang("workers", 2, 2, 0).into_iter().map(spark));
    assert_eq!([rig.started("large"), rig.started("workers")], [0, 2]);
}

#[test]
fn room_for_a_later_stage_that_was_lost_is_taken_again_as_soon_as_there_is_some() {
    let mut rig = pool(json!({}), &["a", "b", "c", "d"]);
    rig.create(foreign("d", pod("resident", 8, 8, 0, 1.0)));
    rig.engine.apply(Event::Coverage(MAKER, Coverage::Unserved(rig.now)));
    rig.submit(made("x", "leader", 8));
    rig.wait(10);
    let kept = ["a", "b", "c"].into_iter().find(|&node| rig.node_of("x-leader") != Some(node));
    rig.remove_node(kept.unwrap());
    rig.submit(pod("rival", 8, 8, 0, 99.0));
    rig.delete(PodId::of("resident"));
    rig.submit_all(["0", "1"].map(|name| made("x", name, 8)));
    assert_eq!((rig.started("x"), rig.node_of("rival")), (3, None));
}

#[test]
fn the_last_few_pods_of_a_makers_run_start_although_its_gang_was_over() {
    let mut rig = pool(json!({}), &["a"]);
    let phases = vec![Phase { roles: Vec::new(), gang_size: GangSize::of(3) }];
    let owner_spec = asking(phases);
    rig.engine.apply(Event::Owner(Owner::new(MAKER, "", "x").id, Some(owner_spec)));
    let unnamed = |name| {
        let mut pod = made("x", name, 1);
        Arc::make_mut(pod.gang_refs.as_mut().unwrap()).gangs.clear();
        pod
    };
    rig.submit_all(["0", "1", "2"].map(unnamed));
    rig.finish("x");
    rig.submit_all(["3", "4"].map(unnamed));
    assert_eq!(rig.started("x"), 2);
}

/// A pool of three nodes: a leader runs on one, and the others are meant for the rest of its gang.
fn leading(quota: Option<u64>) -> Rig {
    let mut rig = pool(json!({}), &["a", "b", "c"]);
    set_quota(&mut rig, quota);
    make_in_stages(&mut rig, "x");
    rig.submit(made("x", "leader", 8));
    assert_eq!(rig.started("x"), 1);
    rig
}

fn set_quota(rig: &mut Rig, gpus: Option<u64>) {
    let quota = gpus.map(|gpus| Quota { left: [(GPU.into(), gpus)].into(), ..Quota::default() });
    rig.engine.apply(Event::Quota((Profile::namespace_id(""), "quota".into()), quota));
    rig.settle();
}

fn kept(rig: &Rig) -> usize {
    rig.summary().kept.map_or(0, |(pods, _)| pods)
}

#[test]
fn room_for_a_later_stage_is_bounded_by_the_quota_as_it_is_now() {
    let quotas = [None, Some(16), Some(15), Some(0)];
    assert_eq!(quotas.map(|quota| kept(&leading(quota))), [2, 2, 1, 0]);
    let mut rig = leading(None);
    set_quota(&mut rig, Some(8));
    rig.wait(5);
    assert_eq!(kept(&rig), 1);
}

#[test]
fn room_for_a_later_stage_yields_to_a_higher_priority_and_ends_although_stowage_restarts() {
    let mut rig = leading(None);
    rig.submit_all([pod("rival", 1, 8, 0, 99.0), pod("urgent", 1, 8, 9, 1.0)]);
    assert_eq!((rig.started("rival"), rig.started("urgent"), kept(&rig)), (0, 1, 1));
    let mut rig = leading(None);
    rig.submit(pod("rival", 1, 8, 0, 99.0));
    rig.wait(14 * 60);
    rig.restart();
    assert_eq!((rig.started("rival"), kept(&rig)), (0, 2));
    rig.wait(60);
    assert_eq!((rig.started("rival"), kept(&rig)), (1, 0));
}

#[test]
fn a_gang_that_was_refused_again_and_again_reserves_once_more_after_a_pause() {
    let mut rig = pool(json!({}), &["a", "b"]);
    rig.unschedulable.insert(PodId::of("job-1"));
    rig.submit_all(
        gang("job", 2, 8, 0).into_iter().map(|pod| Pod { has_unread_rules: true, ..pod }),
    );
    rig.wait(600);
    rig.submit_all(
        ["a", "b"].map(|node| tied_to(node, pod(&format!("resident-{node}"), 1, 1, 0, 1.0))),
    );
    assert_eq!((rig.started("resident"), rig.summary().draining.len()), (2, 0));
    let has_reserved = (0..3600).any(|_| {
        rig.wait(1);
        rig.summary().draining.len() == 2
    });
    assert!(has_reserved);
}

#[test]
fn an_urgent_gang_takes_back_the_room_that_is_booked_for_a_lower_pod_once_that_is_enough() {
    let mut rig = pool(json!({"reservation": {"maxShare": 0}}), &["a", "b"]);
    rig.submit_all(["first", "second"].map(|name| pod(name, 1, 8, 0, 1.0)));
    rig.submit_all(gang("job", 2, 8, 9).into_iter().chain([pod("low", 1, 8, 0, 1.0)]));
    rig.stalled = true;
    rig.finish("first");
    rig.finish("second");
    for pod in ["low", "job-0", "job-1"] {
        rig.bring(pod);
    }
    assert_eq!([rig.started("job"), rig.started("low")], [2, 0]);
}

#[test]
fn a_leader_that_leaves_its_gang_just_before_binding_leaves_no_room_kept() {
    let mut rig = Rig { stalled: true, ..pool(json!({}), &["a", "b", "c"]) };
    make_in_stages(&mut rig, "x");
    let leader = made("x", "leader", 8);
    rig.create(leader.clone());
    assert!(matches!(rig.engine.filter(&leader, Offer::Only(&["a", "b", "c"])), Verdict::Place(_)));
    rig.create(Pod { gang_refs: None, ..leader });
    rig.submit_all(["lone-0", "lone-1"].map(|name| pod(name, 1, 8, 0, 1.0)));
    assert_eq!(rig.started("lone"), 2);
}

#[test]
fn a_pod_groups_own_priority_stands_for_that_of_its_pods() {
    let mut rig = pool(json!({}), &["a"]);
    let owner = Owner::new("PodGroup", "", "job");
    let named =
        Named { id: GroupId::of(&"job"), name: "job".into(), size: Size::KeptBy(owner.clone()) };
    let gang_refs = Some(Arc::new(GangRefs { gangs: vec![named], ..GangRefs::default() }));
    rig.submit_all([pod("running", 1, 8, 0, 8.0), pod("rival", 1, 8, 5, 8.0)]);
    rig.submit_all(
        gang("job", 2, 4, 0).into_iter().map(|it| Pod { gang_refs: gang_refs.clone(), ..it }),
    );
    let phases = vec![Phase { roles: Vec::new(), gang_size: GangSize::of(2) }];
    rig.engine
        .apply(Event::Owner(owner.id, Some(OwnerSpec { priority: Some(9), ..asking(phases) })));
    rig.succeed(PodId::of("running"));
    assert_eq!(rig.started("job"), 2);
}

#[test]
fn a_long_row_of_like_gangs_starts_in_order_and_ahead_of_lower_priorities() {
    let nodes: Vec<String> = (0..12).map(|nth| format!("n{nth}")).collect();
    let mut rig = pool(json!({}), &nodes.iter().map(String::as_str).collect::<Vec<_>>());
    rig.submit_all(gang("resident", 12, 8, 9));
    (10..40).for_each(|nth| rig.submit_all(gang(&format!("g{nth}"), 2, 4, 5)));
    rig.submit(pod("low", 1, 8, 0, 8.0));
    rig.review();
    assert_eq!(rig.engine.lines(1)[0].jobs, 31);
    assert_eq!(rig.progress("g39-0").told, Some(Reason::GangNoRoom));

    let started =
        |rig: &Rig| (10..40).filter(|nth| rig.started(&format!("g{nth}")) == 2).collect::<Vec<_>>();
    rig.finish("resident");
    assert_eq!(started(&rig), (10..22).collect::<Vec<_>>());
    (10..22).for_each(|nth| rig.finish(&format!("g{nth}")));
    assert_eq!((started(&rig), rig.started("low")), ((22..34).collect(), 0));
}

#[test]
fn a_long_row_of_like_gangs_fills_its_guarantee_ahead_of_borrowers() {
    let nodes: Vec<String> = (0..12).map(|nth| format!("n{nth}")).collect();
    let spec = json!({"fairShare": {"guarantees": {"red": {GPU: 96}}}});
    let mut rig = pool(spec, &nodes.iter().map(String::as_str).collect::<Vec<_>>());
    rig.submit_all(of_team("red", gang("own", 12, 8, 0)));
    (10..30).for_each(|nth| rig.submit_all(of_team("red", gang(&format!("g{nth}"), 2, 4, 0))));
    rig.submit_all(of_team("blue", (0..12).map(|nth| pod(&format!("b{nth}"), 1, 8, 9, 8.0))));
    rig.finish("own");
    rig.end_victims();
    assert_eq!((10..30).map(|nth| rig.started(&format!("g{nth}"))).sum::<usize>(), 24);
}

//! Gangs start whole or not at all, with a kube-scheduler that binds through us and with one that
//! does not.

use std::{collections::BTreeMap, sync::Arc};

use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::rig::*;
use crate::engine::*;

fn both_ways(spec: &Value, nodes: &[&str]) -> [Rig; 2] {
    [true, false].map(|has_bind_verb| {
        let mut rig = Rig { has_bind_verb, ..pool(spec.clone(), nodes) };
        rig.restart();
        rig
    })
}

#[test]
fn no_member_starts_until_the_last_exists_and_all_fit() {
    for mut rig in both_ways(&json!({}), &["a", "b", "c"]) {
        rig.create(foreign("c", pod("resident", 1, 1, 0, 1.0)));
        let members = gang("job", 3, 8, 0);
        members[..2].iter().for_each(|member| rig.submit(member.clone()));
        rig.review();
        assert_eq!(rig.progress("job-0").told, None, "its last member may be on its way");
        rig.wait(5);
        rig.review();
        let shown = rig.last_notice("job-0");
        assert_eq!(shown.status.reason(), Reason::GangIncomplete);
        assert_eq!(shown.gang.as_ref().map(|it| (it.present, it.size)), Some((Some(2), Some(3))));

        rig.submit(members[2].clone());
        assert_eq!((rig.started("job"), rig.progress("job-1").told), (0, Some(Reason::GangNoRoom)));
        rig.delete(PodId::of("resident"));
        assert_eq!(rig.started("job"), 3);
    }
}

#[test]
fn two_gangs_that_each_need_three_quarters_take_turns() {
    for mut rig in both_ways(&json!({}), &["a", "b", "c", "d"]) {
        for pair in gang("x", 3, 8, 0).into_iter().zip(gang("y", 3, 8, 0)) {
            rig.submit_all(<[Pod; 2]>::from(pair));
        }
        assert_eq!([rig.started("x"), rig.started("y")], [3, 0]);
        rig.finish("x");
        assert_eq!(rig.started("y"), 3);
    }
}

#[test]
fn members_may_differ_and_the_choosy_one_gets_its_node() {
    let mut rig = pool(json!({}), &["a", "b", "c"]);
    let mut members = gang("job", 3, 8, 0);
    members[2] =
        tied_to("a", Pod { requests: pod("", 60, 0, 0, 0.0).requests, ..members[2].clone() });
    rig.submit_all(members);
    assert_eq!((rig.started("job"), rig.node_of("job-2")), (3, Some("a")));
}

#[test]
fn a_gang_gets_the_room_of_the_pod_that_kept_one_member_off_before_a_lower_priority() {
    for mut rig in both_ways(&json!({}), &["a"]) {
        rig.create(foreign("a", pod("obstacle", 1, 2, 0, 1.0)));
        rig.refuse("job-1", "a");
        rig.submit_all(gang("job", 2, 2, 9));
        rig.wait(5);
        rig.submit(pod("filler", 1, 3, 0, 1.0));
        rig.submit(pod("lower", 1, 4, 0, 1.0));
        rig.wait(5);
        assert_eq!((rig.started("job"), rig.node_of("filler")), (0, Some("a")));

        rig.stalled = true;
        rig.refusals.clear();
        rig.delete(PodId::of("obstacle"));
        for pod in ["job-0", "job-1", "lower"] {
            rig.bring(pod);
        }
        rig.stalled = false;
        for pod in ["job-0", "job-1"] {
            rig.bring(pod);
        }
        assert_eq!((rig.started("job"), rig.node_of("lower")), (2, None));
    }
}

#[test]
fn a_member_that_is_refused_everywhere_keeps_all_back_and_their_room_goes_to_others() {
    for mut rig in both_ways(&json!({}), &["a", "b"]) {
        rig.unschedulable.insert(PodId::of("job-1"));
        rig.submit_all(gang("job", 2, 8, 9));
        rig.submit(pod("lone", 8, 8, 0, 1.0));
        rig.wait(5);
        assert_eq!((rig.started("job"), rig.node_of("lone").is_some()), (0, true));

        rig.delete(PodId::of("lone"));
        rig.review();
        let cause = Some("pod job-1".into());
        assert_eq!(
            rig.last_notice("job-0").status,
            PodStatus::Waits { reason: Reason::GangRefused, cause }
        );
        rig.unschedulable.clear();
        rig.bring("job-1");
        rig.wait(4);
        assert_eq!(rig.started("job"), 2);
    }
}

#[test]
fn members_that_repel_each_other_in_a_way_we_cannot_read_spread_out_or_stay_back() {
    for (size, started) in [(3, 3), (4, 0)] {
        let mut rig = pool(json!({}), &["a", "b", "c"]);
        rig.repelling = gang("job", size, 1, 0).iter().map(|member| member.id).collect();
        rig.submit_all(gang("job", size, 1, 0));
        rig.wait(3600);
        assert_eq!(rig.started("job"), started);
        let tries =
            rig.updates.iter().filter(|it| it.pod.name == "job-0" && it.status.reason().admits());
        assert!(tries.count() < 40, "its attempts do not slow down");
    }
}

#[test]
fn members_that_are_known_to_repel_each_other_cost_no_attempt() {
    for (size, told) in [(3, None), (4, Some(Reason::GangTooLarge))] {
        for mut rig in both_ways(&json!({}), &["a", "b", "c"]) {
            let member_anti_affinity =
                [MemberAntiAffinity { id: GroupId::of(&"port"), label: None }];
            for member in gang("job", size, 1, 0) {
                rig.submit(Pod {
                    member_anti_affinity: member_anti_affinity.clone().into(),
                    ..member
                });
            }
            let nodes: std::collections::BTreeSet<_> =
                rig.bindings.iter().map(|it| &it.1).collect();
            assert_eq!(nodes.len(), if told.is_none() { 3 } else { 0 });
            assert_eq!(rig.waiting().next().and_then(|it| it.1.told), told);
        }
    }
}

#[test]
fn a_higher_priority_takes_a_gangs_room_until_kube_scheduler_has_begun_to_bind_it() {
    for mut rig in both_ways(&json!({}), &["a", "b"]) {
        rig.stalled = true;
        for member in gang("job", 2, 8, 0) {
            rig.create(member);
        }
        rig.bring("job-0");
        rig.submit(pod("urgent", 8, 8, 9, 1.0));
        rig.stalled = false;
        rig.bring("job-1");
        let expected = if rig.has_bind_verb { (2, false) } else { (0, true) };
        assert_eq!((rig.started("job"), rig.node_of("urgent").is_some()), expected);
    }
}

#[test]
fn a_member_that_comes_after_an_error_is_held_once_so_that_its_backoff_starts_afresh() {
    let mut rig = pool(json!({}), &["a", "b"]);
    rig.stalled = true;
    rig.submit_all(gang("job", 2, 8, 0));
    rig.change(PodId::of("job-0"), |progress| progress.backs_off = true);
    rig.wait(30);
    let updates = rig.updates.len();
    rig.bring("job-0");
    assert!(rig.started("job") == 0 && rig.updates.len() > updates);
    rig.change(PodId::of("job-0"), |progress| progress.backs_off = false);
    rig.bring("job-0");
    assert_eq!(rig.started("job"), 2);
}

#[test]
fn a_member_that_keeps_failing_before_the_bind_verb_does_not_keep_the_others_there() {
    let mut rig = pool(json!({}), &["a", "b"]);
    rig.stalled = true;
    let [first, second] = gang("job", 2, 8, 0).try_into().unwrap();
    let doomed = second.id;
    rig.create(second);
    rig.submit(first);
    assert_eq!(rig.assumed.len(), 1);
    for _ in 0..2 {
        let shown = rig.pods[&doomed].clone();
        assert!(matches!(rig.engine.filter(&shown, Offer::Only(&["a", "b"])), Verdict::Place(_)));
        rig.change(doomed, |progress| (progress.binding_failed, progress.backs_off) = (true, true));
        rig.wait(1);
    }
    assert_eq!((rig.started("job"), rig.assumed.len()), (0, 0));
}

#[test]
fn a_gang_whose_room_cannot_be_counted_is_left_to_kube_scheduler() {
    let mut rig = Rig { careless: true, stalled: true, ..pool(json!({}), &["a"]) };
    let requests = Arc::new(Resources::from_iter([("deviceclass.resource.kubernetes.io/gpu", 1)]));
    let member = Pod { requests, ..gang("job", 2, 0, 0).remove(0) };
    rig.create(member.clone());
    assert_eq!(rig.engine.filter(&member, Offer::Only(&["a"])), Verdict::Place(vec!["a".into()]));
    assert_eq!(rig.engine.permit(member.id, "a"), Permit::Granted);
}

#[test]
fn members_that_fit_only_if_both_sizes_share_each_node_are_assigned() {
    let mut rig = pool(json!({}), &["a", "b"]);
    let sized = |(member, cores): (Pod, u64)| Pod {
        requests: pod("", cores, 0, 0, 0.0).requests,
        ..member
    };
    rig.submit_all(gang("job", 6, 1, 0).into_iter().zip([20, 20, 20, 20, 24, 24]).map(sized));
    assert_eq!(rig.started("job"), 6);
}

#[test]
fn a_gang_that_a_restart_finds_half_started_goes_before_every_priority() {
    let mut rig = pool(json!({}), &["a", "b"]);
    let [first, second] = gang("job", 2, 8, 0).try_into().unwrap();
    let first = Pod { state: PodState::Bound { node: "a".into(), ours: true }, ..first };
    let parked = PodState::Waiting(Progress { parked: true, ..Progress::default() });
    let urgent = Pod { state: parked, ..pod("urgent", 8, 8, 9, 99.0) };
    rig.pods.extend([first, second, urgent].map(|pod| (pod.id, pod)));
    rig.restart();
    for pod in ["urgent", "job-1"] {
        rig.bring(pod);
    }
    assert_eq!((rig.node_of("job-1"), rig.node_of("urgent")), (Some("b"), None));
}

#[test]
fn faulty_sizes_are_named_and_block_nobody() {
    let mut rig = pool(json!({}), &["a"]);
    let sized = |name: &str, size| Pod {
        gang_refs: Some(GangRefs::stating("", "job".into(), size).into()),
        ..pod(name, 1, 1, 9, 1.0)
    };
    rig.submit(sized("one", 2));
    rig.submit(sized("other", 3));
    rig.submit(gang("huge", MAX_GANG_SIZE + 1, 1, 9).remove(0));
    rig.submit(pod("lone", 8, 8, 0, 1.0));
    assert_eq!(rig.bindings.len(), 1);
    for (pod, words) in [("one", "different sizes, 2 and 3"), ("huge-0", "above the limit of 4096")]
    {
        let PodStatus::Waits { reason, cause } = &rig.last_notice(pod).status else {
            panic!("{pod}")
        };
        assert!(
            *reason == Reason::GangInvalid && cause.as_ref().unwrap().contains(words),
            "{cause:?}"
        );
    }
}

#[test]
fn pods_beyond_the_size_start_singly_once_the_gang_runs_and_even_after_it_has_succeeded() {
    let mut rig = pool(json!({}), &["a", "b"]);
    rig.create(foreign("b", pod("resident", 8, 8, 0, 1.0)));
    let members = gang("job", 2, 8, 0);
    let extra = Pod { gang_refs: members[0].gang_refs.clone(), ..pod("extra", 8, 8, 0, 8.0) };
    rig.submit_all(members.into_iter().chain([extra]));
    assert!(rig.bindings.is_empty());
    rig.delete(PodId::of("resident"));
    assert_eq!((rig.started("job"), rig.node_of("extra")), (2, None));
    rig.stalled = true;
    rig.finish("job");
    rig.bring("extra");
    assert!(rig.node_of("extra").is_some());
}

#[test]
fn a_gang_follows_the_first_policy_that_selects_any_member() {
    let mut rig = pool(json!({}), &["a", "b"]);
    let only_b = json!({"matchLabels": {"name": "b"}});
    let workers = json!({"precedence": 1, "nodeSelector": only_b, "podSelector": {"matchLabels": {"is": "worker"}}});
    rig.set_policy(policy("workers", workers));
    let [launcher, worker] = gang("job", 2, 1, 0).try_into().unwrap();
    rig.submit(launcher);
    rig.submit(Pod { labels: PodLabels::from_iter([("is", "worker")]), ..worker });
    assert_eq!([rig.node_of("job-0"), rig.node_of("job-1")], [Some("b"); 2]);
}

#[test]
fn a_member_that_was_told_nothing_is_woken_when_its_policy_stops_enforcing() {
    let mut rig = pool(json!({}), &["a"]);
    rig.submit(gang("job", 2, 1, 0).remove(0));
    rig.set_policy(policy("test", json!({"mode": "Observe"})));
    assert_eq!(rig.started("job"), 1);
}

#[test]
fn a_gang_takes_no_part_in_an_epoch_and_waits_for_its_room_until_the_deadline() {
    let spec = json!({"algorithm": "VMKP", "expectedArrivals": 1000, "maxHold": "60s"});
    let mut rig = pool(spec, &["a", "b"]);
    rig.submit(pod("sampled", 1, 1, 0, 1.0));
    rig.submit_all(gang("job", 2, 4, 0));
    assert_eq!(rig.summary().epoch.unwrap().round.round, 1);
    assert_eq!(rig.progress("job-1").told, Some(Reason::Withheld));
    rig.wait(60);
    assert_eq!(rig.started("job"), 2);
}

#[test]
fn a_cheap_gang_is_held_as_one_and_starts_whole_at_its_deadline() {
    let names: Vec<String> = (0..12).map(|n| format!("node-{n}")).collect();
    let mut rig = Rig::new(json!({"maxHold": "4s"}), names.iter().map(|name| node(name, 64, 8)));
    let mut stream = (0..).map(|n| pod(&format!("dear-{n}"), 1, 1, 0, 50.0));
    stream.by_ref().take(60).for_each(|pod| rig.submit(pod));
    rig.submit_all(gang("job", 2, 1, 0));
    let PodStatus::Outbid(outbid) = &rig.last_notice("job-1").status else {
        panic!("it is not held")
    };
    assert!((outbid.value - 2.0).abs() < 1e-9 && outbid.price > 2.0, "{outbid:?}");
    for started in [0, 0, 0, 2] {
        rig.submit(stream.next().unwrap());
        rig.wait(1);
        assert_eq!(rig.started("job"), started);
    }
}

/// A pool with two-node racks `a` and `b` in one zone, and three-node rack `c` in another.
fn racks(spec: Value) -> Rig {
    let nodes = ["a0", "a1", "b0", "b1", "c0", "c1", "c2"].map(|name| {
        let mut node = node(name, 64, 8);
        let zone = if name < "c" { "east" } else { "west" };
        node.labels.extend([("rack".into(), name[..1].into()), ("zone".into(), zone.into())]);
        node
    });
    Rig::new(spec, nodes)
}

fn racks_of(rig: &Rig) -> String {
    let mut racks: Vec<&str> = rig.bindings.iter().map(|(_, node, _)| &node[..1]).collect();
    racks.sort_unstable();
    racks.concat()
}

#[test]
fn a_gang_takes_the_narrowest_domain_that_holds_it_and_of_those_the_fullest() {
    for (size, gpus, taken, expected) in [
        (2, 4, "b0", "bb"),
        (2, 8, "a0", "bb"),
        (3, 8, "", "ccc"),
        (3, 8, "c0", "aab"),
        (7, 8, "", "aabbccc"),
    ] {
        let mut rig = racks(json!({"gangs": {"topology": ["rack", "zone"]}}));
        if !taken.is_empty() {
            rig.create(foreign(taken, pod("resident", 1, 8, 0, 1.0)));
        }
        rig.submit_all(gang("job", size, gpus, 0));
        assert_eq!(racks_of(&rig), expected, "{size} of {gpus}");
    }
}

#[test]
fn a_required_domain_binds_the_gang_its_reservation_and_its_replacements() {
    let mut rig = racks(json!({}));
    let in_one_rack = |name: &str, size| {
        let gang_refs =
            GangRefs { topology: Some("rack".into()), ..GangRefs::stating("", name.into(), size) };
        gang(name, size, 8, 0)
            .into_iter()
            .map(move |it| Pod { gang_refs: Some(Arc::new(gang_refs.clone())), ..it })
    };
    rig.submit_all(in_one_rack("wide", 4));
    assert_eq!(rig.progress("wide-0").told, Some(Reason::GangTooLarge));

    rig.submit(tied_to("c1", pod("resident", 1, 1, 0, 1.0)));
    rig.submit_all(in_one_rack("job", 3));
    assert_eq!(rig.summary().draining, ["c0", "c1", "c2"]);
    rig.delete(PodId::of("resident"));
    assert_eq!(rig.started("job"), 3);

    let (lost, node) =
        (rig.pods[&PodId::of("job-0")].clone(), rig.node_of("job-0").unwrap().to_owned());
    rig.remove_node(&node);
    rig.delete(lost.id);
    rig.submit(Pod { gang_refs: lost.gang_refs, ..pod("replacement", 8, 8, 0, 8.0) });
    rig.wait(60);
    assert_eq!(rig.node_of("replacement"), None);
    let replacement = rig.pods[&PodId::of("replacement")].clone();
    rig.create(foreign("a0", pod("victim", 8, 8, -1, 1.0)));
    assert_eq!(rig.engine.preempt(&replacement, &["a0"]), [""; 0]);
}

/// How many pending members of the job are nominated to a node that fits all its nominees.
fn with_room_booked(rig: &Rig, job: &str) -> usize {
    let booked =
        rig.waiting().filter_map(|(pod, progress)| Some((pod, progress.nominated.as_deref()?)));
    let members: Vec<(&Pod, &str)> =
        booked.filter(|(pod, _)| pod.name.starts_with(&format!("{job}-"))).collect();
    let has_room = |node: &str| {
        let wanted = members.iter().filter(|it| it.1 == node).map(|it| it.0.requests.get(GPU));
        rig.used(node, GPU) + wanted.sum::<u64>() <= 8
    };
    members.iter().filter(|it| has_room(it.1)).count()
}

/// kube-scheduler tries pods in any order and refuses some, while jobs come and go.
#[test]
fn whatever_the_order_no_member_is_let_through_unless_room_is_booked_for_all() {
    const NODES: [&str; 5] = ["a", "b", "c", "d", "e"];
    let mut started = 0;
    for seed in 0..120 {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let specs = [
            json!({}),
            json!({"maxHold": "3s"}),
            json!({"algorithm": "VGAP", "expectedArrivals": 6, "maxHold": "5s"}),
        ];
        let mut rig = both_ways(specs.choose(random).unwrap(), &NODES)
            .into_iter()
            .nth(seed as usize % 2)
            .unwrap();
        let (mut unborn, mut sizes) = (Vec::new(), BTreeMap::new());
        for step in 0..150 {
            rig.stalled = random.random_bool(0.6);
            let (gpus, priority) =
                (*[1, 2, 4, 8].choose(random).unwrap(), random.random_range(0..3));
            let waiting: Vec<String> = rig.waiting().map(|(pod, _)| pod.name.clone()).collect();
            match random.random_range(0..20) {
                0..2 => {
                    let (name, size) = (format!("job{step}"), random.random_range(2..6));
                    unborn.extend(gang(&name, size, gpus, priority));
                    sizes.insert(name, size);
                }
                2..7 if !unborn.is_empty() => {
                    let member: Pod = unborn.swap_remove(random.random_range(0..unborn.len()));
                    if random.random_bool(0.2) {
                        rig.refuse(&member.name, NODES.choose(random).unwrap());
                    }
                    rig.create(member);
                }
                7 => rig.submit(pod(&format!("lone{step}-0"), 1, gpus, priority, 2.0)),
                8..10 => {
                    let running = rig
                        .bindings
                        .choose(random)
                        .map(|it| it.0.split('-').next().unwrap().to_owned());
                    let is_whole =
                        |job: &String| sizes.get(job).is_none_or(|&size| rig.started(job) == size);
                    running.filter(is_whole).into_iter().for_each(|job| rig.finish(&job));
                }
                10 if random.random_bool(0.3) && rig.has_bind_verb => rig.restart(),
                11 if rig.has_bind_verb => rig.wait(random.random_range(1..15)),
                _ => waiting.choose(random).into_iter().for_each(|pod| rig.bring(pod)),
            }
            for (job, &size) in sizes.iter().filter(|(job, _)| rig.started(job) > 0) {
                // Without the bind verb they are bound one by one, and the rest stay booked.
                let booked = if rig.has_bind_verb { 0 } else { with_room_booked(&rig, job) };
                assert_eq!(rig.started(job) + booked, size, "seed {seed}: {job}");
            }
        }
        // Left in peace, every gang gets its turn.
        rig.stalled = false;
        rig.refusals.clear();
        for member in unborn {
            rig.create(member);
        }
        for _ in 0..=sizes.len() + 20 {
            rig.waiting()
                .map(|(pod, _)| pod.name.clone())
                .collect::<Vec<_>>()
                .iter()
                .for_each(|pod| rig.bring(pod));
            rig.wait(300);
            for (job, &size) in &sizes {
                assert!(
                    [0, size].contains(&rig.started(job)),
                    "seed {seed}: {job} stays half started"
                );
            }
            let running = rig.pods.values().filter(|pod| bound_to(pod).is_some());
            running
                .map(|pod| pod.id)
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|id| rig.succeed(id));
        }
        assert_eq!(rig.waiting().next().map(|it| it.0), None, "seed {seed}");
        let room = rig.summary().room;
        assert!(
            rig.pods.is_empty() && room.iter().all(|it| it.free == it.allocatable),
            "seed {seed}"
        );
        started += sizes.len();
    }
    assert!(started > 1000);
}

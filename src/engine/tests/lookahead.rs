//! Nominating nodes for the pods that kube-scheduler has yet to reach.

use serde_json::json;

use super::rig::*;
use crate::engine::*;

fn pool(spec: serde_json::Value, nodes: usize) -> Rig {
    Rig::new(spec, (0..nodes).map(|n| node(&format!("node-{n}"), 64, 8)))
}

/// Lets kube-scheduler show how it searches, and then stalls it with these pods in its queue.
fn backlog(mut rig: Rig, pods: impl IntoIterator<Item = Pod>) -> Rig {
    rig.submit(pod("first", 4, 1, 0, 1.0));
    rig.delete(PodId::of("first"));
    rig.stalled = true;
    pods.into_iter().for_each(|pod| rig.create(pod));
    rig
}

fn pods(count: usize) -> impl Iterator<Item = Pod> {
    (0..count).map(|n| pod(&format!("pod-{n}"), 4, 1, 0, 1.0))
}

fn nominated(rig: &Rig) -> usize {
    rig.waiting().filter(|(_, progress)| progress.nominated.is_some()).count()
}

#[test]
fn the_next_pods_in_line_are_nominated_and_start_where_they_were() {
    let mut rig = backlog(pool(json!({}), 1000), pods(100));
    assert_eq!(nominated(&rig), 64);
    assert_eq!(rig.progress("pod-64").nominated, None);

    let nominee = rig.progress("pod-0").nominated.clone();
    rig.attempt(PodId::of("pod-0"));
    rig.settle();
    assert_eq!(rig.node_of("pod-0"), nominee.as_deref());
    assert!(rig.progress("pod-64").nominated.is_some());

    rig.create(pod("urgent", 4, 1, 100, 4.0));
    assert!(rig.progress("urgent").nominated.is_some());
}

#[test]
fn nothing_is_written_where_it_would_not_pay_or_would_change_the_outcome() {
    let choosy = pods(100).map(|pod| Pod { has_preferences: true, ..pod });
    for rig in [
        backlog(pool(json!({}), 999), pods(100)),
        backlog(pool(json!({}), 1000), pods(15)),
        backlog(pool(json!({}), 1000), choosy),
        backlog(pool(json!({"mode": "Observe"}), 1000), pods(100)),
    ] {
        assert_eq!(rig.updates, []);
    }
}

#[test]
fn where_kube_scheduler_samples_only_pods_that_fit_on_few_nodes_are_nominated() {
    let sampling = || Rig { sample: Some(200), ..pool(json!({}), 2000) };
    assert_eq!(nominated(&backlog(sampling(), pods(100))), 0);

    let mut nearly_full = sampling();
    for n in 400..2000 {
        nearly_full.create(foreign(&format!("node-{n}"), pod(&format!("other-{n}"), 4, 8, 0, 1.0)));
    }
    assert_eq!(nominated(&backlog(nearly_full, pods(100))), 64);
}

#[test]
fn pods_that_kube_scheduler_never_reaches_give_their_room_back() {
    let mut rig = backlog(pool(json!({}), 1000), pods(20));
    assert_eq!(nominated(&rig), 20);
    rig.wait(11);
    assert_eq!(nominated(&rig), 0);
    assert_eq!(rig.progress("pod-0").told, Some(Reason::Released));
    assert!(rig.summary().room.iter().all(|room| room.free == room.allocatable));
}

#[test]
fn a_pod_of_higher_priority_gets_the_room_booked_for_one_behind_it() {
    let mut rig = backlog(pool(json!({}), 1000), pods(20).map(|pod| tied_to("node-0", pod)));
    assert_eq!(nominated(&rig), 8);
    rig.submit(tied_to("node-0", pod("urgent", 4, 1, 100, 4.0)));
    assert_eq!(rig.node_of("urgent"), Some("node-0"));
}

/// A gang of 20, of which kube-scheduler has tried the first member alone.
fn gang_in_line(sample: Option<usize>) -> Rig {
    let mut rig = Rig { sample, has_bind_verb: true, ..pool(json!({}), 300) };
    rig.restart();
    let mut rig = backlog(rig, gang("job", 20, 8, 0));
    rig.attempt(PodId::of("job-0"));
    rig.settle();
    rig
}

#[test]
fn a_gang_that_starts_at_once_costs_no_write_for_the_members_that_were_never_held() {
    let mut rig = gang_in_line(None);
    rig.stalled = false;
    (1..20).for_each(|nth| rig.bring(&format!("job-{nth}")));
    assert_eq!(rig.started("job"), 20);
    assert!(rig.updates.iter().all(|it| it.pod.name == "job-0"), "{:?}", rig.updates);
}

#[test]
fn where_kube_scheduler_samples_each_member_of_a_gang_is_nominated_before_it_is_tried() {
    let mut rig = gang_in_line(Some(100));
    assert_eq!(nominated(&rig), 20);
    rig.stalled = false;
    (1..20).for_each(|nth| rig.bring(&format!("job-{nth}")));
    assert_eq!(rig.started("job"), 20);
    assert_eq!(rig.updates.len(), 20);
}

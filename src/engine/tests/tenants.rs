//! What a tenant writes on its pods gains it nothing at the cost of others.

use serde_json::json;

use super::rig::*;
use crate::engine::*;

#[test]
fn a_gang_that_waits_for_an_endless_pod_idles_a_fifth_of_the_pool_at_most() {
    const SECONDS: usize = 6 * 3600;
    for is_made_anew in [false, true] {
        let mut rig = pool(json!({}), &["a", "b", "c", "d"]);
        rig.submit(pod("endless", 1, 1, 0, 1.0));
        let mut busy = 0;
        for second in (0..SECONDS).step_by(10) {
            if second == 0 || (is_made_anew && second % 60 == 0) {
                let old = rig.pods.values().filter(|pod| pod.priority == 9).map(|pod| pod.id);
                old.collect::<Vec<_>>().into_iter().for_each(|id| rig.delete(id));
                rig.submit_all(gang(&format!("whole{second}"), 4, 8, 9));
            }
            rig.finish("small");
            for nth in rig.waiting().filter(|(pod, _)| pod.priority == 0).count()..3 {
                rig.submit(pod(&format!("small-{second}-{nth}"), 1, 8, 0, 8.0));
            }
            rig.wait(10);
            busy += 10 * rig.started("small");
        }
        assert!(busy >= 3 * SECONDS * 3 / 4, "three nodes were busy for {busy} s");
    }
}

#[test]
fn pods_that_kube_scheduler_never_accepts_are_not_forecast() {
    let mut rig = pool(json!({}), &["a", "b"]);
    for nth in 0..600 {
        let never = Pod {
            namespace: "noisy".into(),
            has_unread_rules: true,
            ..pod(&format!("never-{nth}"), 1, 8, 9, 99.0)
        };
        rig.unschedulable.insert(never.id);
        rig.submit(never.clone());
        rig.wait(1);
        rig.delete(never.id);
    }
    rig.submit_all((0..16).map(|nth| pod(&format!("honest-{nth}"), 1, 1, 0, 1.0)));
    assert_eq!(rig.started("honest"), 16);
}

#[test]
fn a_gang_is_no_demand_while_any_member_might_be_refused() {
    let demand = [None, Some("job-0"), Some("job-1")].map(|doubtful| {
        let mut rig = pool(json!({}), &["a", "b"]);
        rig.submit_all(["one", "two"].map(|name| pod(name, 1, 8, 0, 1.0)));
        let member = |pod: Pod| Pod { has_unread_rules: doubtful == Some(&pod.name), ..pod };
        rig.submit_all(gang("job", 2, 8, 0).into_iter().map(member));
        rig.engine.state.in_pool(0).demand().iter().map(|(_, pods)| pods).sum::<usize>()
    });
    assert_eq!(demand, [2, 0, 0]);
}

#[test]
fn members_beyond_the_places_that_were_lost_wait_at_their_own_priority() {
    let mut rig = pool(json!({}), &["a", "b"]);
    let mut fake = gang("fake", 4096, 8, 0).into_iter();
    let state = PodState::Bound { node: "a".into(), ours: true };
    rig.create(Pod { state, ..fake.next().unwrap() });
    rig.submit_all([pod("resident", 1, 8, 0, 1.0), pod("urgent", 1, 8, 9, 1.0)]);
    rig.submit_all(fake.take(1));
    rig.finish("resident");
    assert_eq!([rig.started("urgent"), rig.started("fake")], [1, 1]);
}

#[test]
fn a_group_label_earns_a_gang_no_reservation_and_lets_no_pod_into_its_own() {
    let reservations = [false, true].map(|is_labelled| {
        let mut rig = pool(json!({}), &["a", "b", "c", "d"]);
        let label = is_labelled.then_some(("ray.io/cluster", "x"));
        let own =
            |pod: Pod| Pod { labels: label.into_iter().collect(), timing: limit_of(86_400), ..pod };
        rig.submit(own(pod("notebook", 1, 1, 0, 1.0)));
        rig.submit_all(gang("whole", 4, 8, 0).into_iter().map(own));
        let at_once = rig.summary().draining.len();
        rig.wait(20 * 3600);
        rig.submit(own(pod("next", 1, 1, 0, 1.0)));
        (at_once, rig.summary().draining.len(), rig.started("next"))
    });
    assert_eq!(reservations, [(0, 4, 0); 2]);
}

//! Which policy a pod follows, and what its mode lets Stowage do.

use serde_json::json;

use super::{rig::*, story::Story};
use crate::engine::*;

fn only_on(node: &str, precedence: i32) -> serde_json::Value {
    json!({"precedence": precedence, "nodeSelector": {"matchLabels": {"name": node}}})
}

#[test]
fn a_pod_follows_the_highest_policy_and_ties_go_by_name() {
    let mut rig = Rig::new(only_on("a", 0), ["a", "b", "c"].map(|name| node(name, 64, 8)));
    rig.set_policy(policy("y", only_on("b", 5)));
    rig.submit(pod("first", 4, 1, 0, 1.0));
    rig.set_policy(policy("x", only_on("c", 5)));
    rig.submit(pod("second", 4, 1, 0, 1.0));
    assert_eq!([rig.node_of("first"), rig.node_of("second")], [Some("b"), Some("c")]);
}

#[test]
fn a_pod_goes_nowhere_outside_its_pool_until_the_policy_is_gone() {
    let mut rig = Rig::new(only_on("a", 0), [node("a", 64, 1), node("b", 64, 8)]);
    rig.submit(pod("pod", 4, 2, 0, 1.0));
    assert_eq!(rig.progress("pod").told, Some(Reason::TooLarge));
    rig.engine.apply(Event::PolicyGone("test"));
    rig.settle();
    assert_eq!(rig.node_of("pod"), Some("b"));
}

#[test]
fn a_namespace_that_gains_a_label_brings_its_pods_under_the_policy() {
    let spec = json!({"namespaceSelector": {"matchLabels": {"team": "ml"}}});
    let mut rig = Rig::new(spec, [node("a", 64, 8)]);
    let pod = Pod { namespace: "research".into(), ..pod("pod", 4, 1, 0, 1.0) };
    rig.create(pod.clone());
    assert_eq!(rig.engine.filter(&pod, Offer::Any), Verdict::Pass);
    rig.engine.apply(Event::Namespace("research", Some([("team".into(), "ml".into())].into())));
    assert_eq!(rig.engine.filter(&pod, Offer::Any), Verdict::Place(vec!["a".into()]));
}

#[test]
fn observe_counts_what_it_would_hold_and_touches_no_pod() {
    for algorithm in ["Adaptive", "VGAP"] {
        let mut story = Story::new(1, json!({"mode": "Observe", "algorithm": algorithm}));
        story.tell(|rig| assert_eq!(rig.summary().held, 0));
        let counters = story.rig.summary().counters;
        assert!(counters.would_hold > 0 && counters.would_place > 0, "{counters:?}");
        assert_eq!((counters.held, story.rig.updates.len()), (0, 0));
    }
}

#[test]
fn a_pod_with_preferences_passes_on_every_acceptable_node() {
    let mut rig = Rig::new(json!({}), [node("roomy", 64, 8), node("snug", 8, 1)]);
    let pod = Pod { has_preferences: true, ..pod("pod", 8, 1, 0, 1.0) };
    rig.create(pod.clone());
    let verdict = rig.engine.filter(&pod, Offer::Only(&["roomy", "snug"]));
    assert_eq!(verdict, Verdict::Place(vec!["snug".into(), "roomy".into()]));
    assert_eq!(rig.engine.scores(pod.id).collect::<Vec<_>>(), [("snug", 10), ("roomy", 0)]);
}

#[test]
fn a_standby_says_nothing() {
    let mut rig = Rig::new(json!({"algorithm": "VMKP"}), [node("a", 64, 8)]);
    rig.engine.apply(Event::Leading(false));
    rig.create(pod("pod", 4, 1, 0, 1.0));
    rig.wait(7200);
    assert_eq!((rig.updates.len(), rig.summary().waiting), (0, 1));
}

//! Jobs that an administrator has bumped or put on hold.

use serde_json::json;

use super::rig::*;
use crate::engine::*;

fn order(rig: &mut Rig, directive: Option<Directive>, pods: &[&str]) {
    let pods = pods.iter().copied().map(PodId::of).collect();
    let new = directive.map(|directive| Override { directive, pods, controllers: [7].into() });
    rig.engine.apply(Event::Override("order", new));
    rig.settle();
}

fn line(rig: &Rig) -> Vec<String> {
    let uids = rig.engine.lines(10).remove(0).head;
    let name = |uid| rig.pods.values().find(|it| it.uid == uid).unwrap().name.clone();
    uids.into_iter().map(name).collect()
}

fn job(name: &str, priority: i32) -> Pod {
    Pod { uid: name.into(), ..pod(name, 1, 8, priority, 8.0) }
}

#[test]
fn a_bumped_job_goes_before_every_priority_and_evicts_nothing() {
    let mut rig = pool(json!({"eviction": {"maxAge": "1h"}}), &["a"]);
    rig.submit_all([job("resident", 9), job("urgent", 9), job("old", 0), job("new", 0)]);
    assert_eq!(line(&rig), ["urgent", "old", "new"]);
    order(&mut rig, Some(Directive::Bump), &["new"]);
    assert_eq!(line(&rig), ["new", "urgent", "old"]);
    assert_eq!(rig.victims(), [""; 0]);
    rig.finish("resident");
    assert_eq!((rig.started("new"), rig.started("urgent")), (1, 0));
}

#[test]
fn a_bumped_gang_goes_first_but_takes_no_guarantee_from_its_own_team() {
    let spec = json!({"fairShare": {"guarantees": {"red": {GPU: 8}}}});
    let mut rig = pool(spec, &["a", "b"]);
    rig.submit_all(of_team("red", [job("own", 0)]));
    rig.submit_all(of_team("blue", [job("borrower", 0), job("next", 5)]));
    rig.submit_all(of_team("red", gang("gang", 2, 4, 0)));
    order(&mut rig, Some(Directive::Bump), &["gang-0", "gang-1"]);
    assert_eq!(rig.victims(), [""; 0]);
    rig.finish("borrower");
    assert_eq!((rig.started("gang"), rig.started("next")), (2, 0));
}

#[test]
fn a_held_job_keeps_nothing_from_others_and_keeps_its_place() {
    let mut rig = pool(json!({}), &["a"]);
    rig.submit_all([job("resident", 0), job("first", 0)]);
    rig.submit_all(gang("gang", 2, 4, 9));
    rig.wait(60);
    rig.submit_all([job("second", 0), job("third", 0)]);
    order(&mut rig, Some(Directive::Hold), &["first", "gang-1"]);
    rig.submit(Pod { controller: Some(7), ..job("replacement", 9) });
    let told = ["first", "gang-0", "replacement"].map(|it| rig.progress(it).told);
    assert_eq!(told, [Some(Reason::OnHold); 3]);
    rig.finish("resident");
    assert_eq!(rig.started("second"), 1);

    for pod in ["gang-0", "gang-1", "replacement"] {
        rig.delete(PodId::of(pod));
    }
    assert_eq!(rig.engine.state().idle_overrides().count(), 0);
    order(&mut rig, None, &[]);
    assert_eq!(line(&rig), ["first", "third"]);
    rig.review();
    assert_ne!(rig.progress("first").told, Some(Reason::OnHold));
}

#[test]
fn a_pod_that_is_released_during_an_epoch_no_longer_shows_its_hold() {
    let mut rig = pool(json!({"algorithm": "VMKP", "expectedArrivals": 1000}), &["a"]);
    rig.submit_all([job("first", 0), job("second", 0)]);
    order(&mut rig, Some(Directive::Hold), &["first"]);
    assert_eq!(rig.progress("first").told, Some(Reason::OnHold));
    order(&mut rig, None, &[]);
    assert_eq!(rig.progress("first").told, Some(Reason::Withheld));
}

//! The review that corrects what waiting pods show.

use serde_json::json;

use super::rig::*;

#[test]
fn a_review_that_is_cut_short_is_taken_up_where_it_stopped() {
    let mut rig = pool(json!({}), &["a"]);
    let mut members = gang("job", 9, 1, 0).into_iter();
    rig.submit_all(members.by_ref().take(5));
    rig.wait(5);
    let review = |rig: &mut Rig| -> Vec<String> {
        rig.engine.review_reasons(2).into_iter().map(|it| it.pod.name).collect()
    };
    assert_eq!(review(&mut rig), ["job-0", "job-1"]);

    // One more member outdates the figures of those that have just been told.
    rig.submit_all(members.take(1));
    assert_eq!(review(&mut rig), ["job-2", "job-3"]);
    assert_eq!(review(&mut rig), ["job-4", "job-5"]);
    let mut last = review(&mut rig);
    last.sort();
    assert_eq!(last, ["job-0", "job-1"]);
    assert_eq!(review(&mut rig), [""; 0]);
}

#[test]
fn a_new_leader_leaves_the_figures_of_a_waiting_gang_as_they_are() {
    let mut rig = pool(json!({}), &["a"]);
    rig.submit_all(gang("job", 3, 1, 0).into_iter().take(2));
    rig.wait(5);
    rig.review();
    assert_eq!(std::mem::take(&mut rig.updates).len(), 2);
    rig.restart();
    rig.wait(5);
    rig.review();
    assert_eq!(rig.updates, []);
}

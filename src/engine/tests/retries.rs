//! Members that come after others of their gang have succeeded.

use serde_json::json;

use super::rig::*;
use crate::engine::*;

/// A member of the two-pod gang `job`, which this controller has just created.
fn member(rig: &Rig, name: &str, controller: u64) -> Pod {
    let gang_refs = gang("job", 2, 8, 0).remove(0).gang_refs;
    Pod { gang_refs, controller: Some(controller), created: rig.now, ..pod(name, 8, 8, 0, 8.0) }
}

fn after_one_success_and_one_failure() -> Rig {
    let mut rig = pool(json!({}), &["a", "b"]);
    rig.submit_all(["job-0", "job-1"].map(|name| member(&rig, name, 1)));
    rig.wait(60);
    rig.succeed(PodId::of("job-0"));
    rig.delete(PodId::of("job-1"));
    rig.wait(600);
    rig
}

#[test]
fn a_retry_starts_alone_and_another_controllers_pod_of_that_gang_does_not() {
    for (controller, started) in [(1, 1), (2, 0)] {
        let mut rig = after_one_success_and_one_failure();
        rig.submit(member(&rig, "next", controller));
        rig.wait(60);
        assert_eq!(rig.started("next"), started);
    }
}

#[test]
fn a_whole_new_round_starts_whole_and_the_last_pod_after_it_starts_alone() {
    let mut rig = pool(json!({}), &["a", "b"]);
    rig.submit_all(["first-0", "first-1"].map(|name| member(&rig, name, 1)));
    rig.wait(60);
    rig.finish("first");
    rig.wait(1);
    rig.submit(pod("lone", 1, 8, 0, 1.0));
    rig.submit_all(["second-0", "second-1"].map(|name| member(&rig, name, 1)));
    rig.wait(60);
    assert_eq!(rig.started("second"), 0);
    rig.finish("lone");
    assert_eq!(rig.started("second"), 2);
    rig.wait(60);
    rig.finish("second");
    rig.wait(1);
    rig.submit(member(&rig, "last", 1));
    rig.wait(10);
    assert_eq!(rig.started("last"), 1);
}

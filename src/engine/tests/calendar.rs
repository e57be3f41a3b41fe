//! Who may use a reserved node.

use serde_json::json;

use super::rig::*;
use crate::engine::*;

fn limited(name: &str, gpus: u64, minutes: u64) -> Pod {
    Pod { timing: limit_of(60 * minutes), ..pod(name, 8, gpus, 0, gpus as f64) }
}

/// The worked example in `docs/architecture.md`.
#[test]
fn a_short_job_is_backfilled_on_the_nodes_that_are_reserved_for_a_gang_and_a_long_one_is_not() {
    let mut rig = pool(json!({}), &["a", "b"]);
    rig.submit_all([limited("x", 4, 60), limited("y", 8, 60)]);
    rig.submit_all(gang("train", 2, 8, 0));
    rig.submit_all([limited("sweep", 4, 480), limited("eval", 4, 10)]);
    // Holds end with the burst of arrivals.
    rig.wait(60);
    assert_eq!(rig.summary().draining, ["a", "b"]);
    assert_eq!(rig.progress("train-0").told, Some(Reason::Draining));
    assert_eq!(rig.progress("sweep").told, Some(Reason::NodeReserved));
    assert_eq!([rig.node_of("x"), rig.node_of("eval")], [Some("a"); 2]);

    for job in ["eval", "x", "y"] {
        assert_eq!((rig.started("train"), rig.started("sweep")), (0, 0));
        rig.wait(600);
        rig.finish(job);
    }
    assert_eq!((rig.started("train"), rig.summary().draining.len()), (2, 0));
}

#[test]
fn a_refused_member_does_not_move_to_a_node_that_is_reserved_for_a_better_job_of_its_priority() {
    let mut rig = pool(json!({}), &["a", "b", "c"]);
    rig.submit_all(["a", "b", "c"].map(|node| tied_to(node, limited(node, 4, 60))));
    rig.submit(tied_to("c", pod("large", 8, 8, 0, 1000.0)));
    assert_eq!(rig.summary().draining, ["c"]);

    let members = gang("job", 2, 4, 0).into_iter();
    for member in ["job-0", "job-1"] {
        rig.refuse(member, "b");
    }
    rig.submit_all(members.map(|member| Pod { timing: limit_of(86_400), ..member }));
    assert_eq!((rig.started("job"), rig.used("c", GPU)), (0, 4));
}

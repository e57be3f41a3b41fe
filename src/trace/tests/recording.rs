use jiff::Timestamp;
use serde_json::{from_value, json};

use super::{objects::live, *};
use crate::{k8s::devices::Inventory, trace::Recording};

#[test]
fn a_recording_has_arrivals_ends_and_patience() {
    let at = |minute| format!("2025-03-01T09:{minute}:00Z").parse::<Timestamp>().unwrap();
    let pod = |name, minute, node| from_value(live(name, minute, node)).unwrap();
    let node =
        json!({"metadata": {"name": "a"}, "status": {"allocatable": {"cpu": "4", "pods": "9"}}});
    let mut recording =
        Recording::new(&[from_value(node).unwrap()], Inventory::default(), Some(at(10))).unwrap();

    recording.saw_only(vec![pod("old", 0, "a")], at(10));
    recording.saw(pod("impatient", 12, ""));
    recording.saw_deleted(pod("impatient", 12, ""), at(15));
    recording.saw_only(vec![pod("new", 20, "a")], at(30));

    let trace = recording.finish();
    assert_eq!(names(&trace), ["old", "impatient", "new"]);
    let minutes = |it: Option<std::time::Duration>| it.map(|it| it.as_secs() / 60);
    let times = trace
        .jobs
        .iter()
        .map(|it| (it.arrival.0 / 60_000, minutes(it.duration), minutes(it.patience)));
    assert_eq!(
        times.collect::<Vec<_>>(),
        [(0, Some(20), None), (2, None, Some(3)), (10, None, None)]
    );
    assert_survives_saving(&trace);
}

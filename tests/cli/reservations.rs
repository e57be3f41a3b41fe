//! `NodeReservation`s in the file that `stowage simulate --policy` reads.

use serde_json::json;

use crate::support::{Folder, SIMULATE};

const PODS: &str = "\
name,arrival,duration,time_limit,nvidia.com/gpu
short,2025-03-01T00:00:00Z,1h,2h,8
long,2025-03-01T01:00:00Z,10h,12h,8
last,2025-03-02T00:00:00Z,1h,1h,8
";

fn reserving(spec: &str) -> Folder {
    let folder = Folder::new();
    folder.write(
        "policy.yaml",
        format!("kind: NodeReservation\nmetadata: {{name: repair}}\nspec:\n  {spec}\n"),
    );
    folder
}

#[test]
fn a_window_is_kept_and_its_cost_is_reported_on_either_clock() {
    let elapsed = PODS
        .replace("2025-03-01T00:00:00Z", "0")
        .replace("2025-03-01T01:00:00Z", "1h")
        .replace("2025-03-02T00:00:00Z", "24h");
    for (pods, day) in [(PODS, "2025-03-01"), (&elapsed, "1970-01-01")] {
        let folder = reserving(&format!("{{start: \"{day}T03:00:00Z\", duration: 4h}}"));
        folder.write("pods.csv", pods);
        let found = folder.json(&format!("{SIMULATE} --policy policy.yaml --placements out.csv"));
        assert!(folder.read("out.csv").contains("short,gpu-1,0\nlong,gpu-1,25200\n"), "{day}");
        let cost = json!({
            "name": "repair", "nodes": ["gpu-1"], "podsAtStart": 0,
            "idleHoursAhead": 16.0, "idleHoursDuring": 32.0, "cordonIdleHours": 24.0,
        });
        assert_eq!(found["reservations"], json!([cost]));
    }
}

#[test]
fn a_faulty_reservation_is_named_with_its_line() {
    for (spec, words) in [
        ("duration: 0s", "above 0"),
        ("team: red", "teams"),
        ("start: Thursday", "spec.start"),
        ("nodes: 0", "spec.nodes"),
    ] {
        reserving(spec).assert_fails(
            &format!("{SIMULATE} --policy policy.yaml"),
            &["`repair`", "line 4", words],
        );
    }
}

#[test]
fn the_example_sets_the_only_node_aside() {
    let folder = Folder::new();
    folder.write("policy.yaml", include_str!("../../examples/reservations.yaml"));
    assert_eq!(folder.json(&format!("{SIMULATE} --policy policy.yaml"))["runs"][0]["started"], 0);
}

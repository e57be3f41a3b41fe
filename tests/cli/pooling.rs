//! `stowage simulate --pooling`.

use serde_json::json;

use crate::support::{Folder, SIMULATE};

/// Each team has a node, and sends two jobs at once while the other's is idle.
fn two_teams() -> Folder {
    let folder = Folder::new();
    folder.write("nodes.csv", "name,nvidia.com/gpu\na,8\nb,8\n");
    let jobs = (0..20)
        .map(|nth| format!("job-{nth},{},{}h,1h,8\n", ["red", "blue"][nth / 2 % 2], nth / 2 * 4));
    folder.write(
        "pods.csv",
        format!("name,team,arrival,duration,nvidia.com/gpu\n{}", jobs.collect::<String>()),
    );
    folder
}

#[test]
fn teams_wait_less_together_and_the_proposed_policy_can_be_simulated() {
    let folder = two_teams();
    let pooling = &folder.json(&format!("{SIMULATE} --pooling"))["pooling"];
    let waits = ["apartSeconds", "oneQueueSeconds", "stowageSeconds"].map(|it| &pooling["all"][it]);
    // Apart, every second job waits an hour. The time measured ends as the last two arrive.
    assert_eq!(waits, [1620.0, 0.0, 0.0]);
    let guarantees = &pooling["policy"]["spec"]["fairShare"]["guarantees"];
    assert_eq!([&guarantees["red"], &guarantees["blue"]], [&json!({"nvidia.com/gpu": "8"}); 2]);

    folder.write("policy.json", pooling["policy"].to_string());
    let said =
        folder.run(&format!("{SIMULATE} --pooling --policy policy.json --report report.html"));
    assert!(said.contains("red") && folder.read("report.html").contains("blue"), "{said}");
}

#[test]
fn one_team_has_nothing_to_pool() {
    Folder::new().assert_fails(&format!("{SIMULATE} --pooling"), &["two teams", "`team`"]);
}

//! Jobs that save their work: the example's own program, and what the simulator makes of such jobs.

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use serde_json::Value;

use crate::support::{Folder, SIMULATE};

const EXAMPLE: &str = include_str!("../../examples/checkpointing/job.yaml");
const PODS: &str = "\
name,arrival,duration,priority,checkpoint_interval,restart_cost,nvidia.com/gpu
long,0,10h,0,30m,2m,8
urgent,121m,1h,9,,,8
";

#[test]
fn the_example_goes_on_from_its_checkpoint_after_sigterm() {
    let (folder, objects) = (Folder::new(), serde_saphyr::from_multiple::<Value>(EXAMPLE).unwrap());
    let container = &objects[0]["spec"]["template"]["spec"]["containers"][0];
    let words: Vec<String> = serde_json::from_value(container["command"].clone()).unwrap();
    let mut command = Command::new(&words[0]);
    for variable in container["env"].as_array().unwrap() {
        command.env(variable["name"].as_str().unwrap(), variable["value"].as_str().unwrap());
    }
    command.args(&words[1..]).env("CHECKPOINT", folder.path("checkpoint")).stdout(Stdio::piped());

    let mut first = command.env("STEP_SECONDS", "0.02").env("STEPS", "100000").spawn().unwrap();
    let mut lines = BufReader::new(first.stdout.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap() == "saved step 30"));
    Command::new("sh").args(["-c", &format!("kill {}", first.id())]).status().unwrap();
    assert_eq!(first.wait().unwrap().code(), Some(143));

    let saved = folder.read("checkpoint").split(' ').next().unwrap().to_owned();
    let second = command.env("STEP_SECONDS", "0").env("STEPS", "600").output().unwrap();
    let said = String::from_utf8(second.stdout).unwrap();
    assert!(saved != "0" && said.starts_with(&format!("starting from step {saved}\n")), "{said}");
    assert!(said.ends_with("the sum is 72180100\n"), "{said}");
}

#[test]
fn a_paused_job_keeps_its_saved_work_and_pays_for_its_restart() {
    let folder = Folder::new();
    folder.write("pods.csv", format!("{PODS}last,9h,1000h,-1,,,8\n"));
    folder.write("policy.yaml", "kind: PlacementPolicy\nmetadata: {name: a}\nspec: {pausing: {}}");
    folder.run(&format!("{SIMULATE} --policy policy.yaml --placements out.csv"));
    // It has saved 2 hours, and resumes after 181 minutes with 8 hours and 2 minutes to go.
    let runs = "long,gpu-1,0,7260\nurgent,gpu-1,7260,\nlong,gpu-1,10860,\nlast,gpu-1,39780,\n";
    assert_eq!(folder.read("out.csv"), format!("pod,node,start,evicted\n{runs}"));
}

#[test]
fn any_history_can_be_supposed_to_checkpoint() {
    let folder = Folder::new();
    folder.write("pods.csv", PODS.replace("30m,2m", ","));
    let said = folder.run(&format!("{SIMULATE} --checkpoint-interval 30m --restart-cost 2m"));
    let said = said.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(said.contains("supposed to save every 30m"), "{said}");

    folder.write("pods.csv", PODS.replace("30m", "often"));
    folder.assert_fails(SIMULATE, &["pods.csv", "checkpoint_interval", "often"]);
}

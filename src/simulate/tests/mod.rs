mod answers;
mod devices;
mod queues;
mod sharing;

use std::{sync::Arc, time::Duration};

use serde_json::{Value, json};

use super::*;
use crate::{
    engine::{CPU, GangRefs, Node, Pod, PodState, Policy, Progress, StatedValue, Time},
    k8s::crd::{AlgorithmName, PlacementPolicy, PlacementPolicySpec},
    policy_file::PolicyFile,
    trace::{Trace, TracePod},
};

fn policies(spec: Value) -> Vec<Policy> {
    vec![serde_json::from_value::<PlacementPolicySpec>(spec).unwrap().to_policy("test").unwrap()]
}

/// Nodes by their cores, and jobs by arrival, cores, priority, value and duration.
fn trace(nodes: &[u64], jobs: &[(f64, u64, i32, f64, Option<u64>)]) -> Trace {
    let cores = |cores: u64| [(CPU, cores * 1000)].into_iter().collect();
    let node = |(n, &size)| Node {
        name: format!("node-{n}"),
        allocatable: cores(size),
        ..Node::default()
    };
    let job =
        |(n, &(arrival, size, priority, value, duration)): (usize, &(_, _, _, _, Option<u64>))| {
            TracePod {
                pod: Pod {
                    name: format!("pod-{n}"),
                    requests: Arc::new(cores(size)),
                    priority,
                    stated_value: Some(StatedValue::Final(value)),
                    state: PodState::Waiting(Progress::default()),
                    ..Pod::default()
                },
                arrival: Time::from_seconds(arrival),
                duration: duration.map(Duration::from_secs),
                patience: None,
                recorded_wait: None,
                team: None,
            }
        };
    Trace {
        nodes: nodes.iter().enumerate().map(node).collect(),
        jobs: jobs.iter().enumerate().map(job).collect(),
        ..Trace::default()
    }
}

fn compared(trace: &Trace) -> Comparison {
    compare(trace, &policies(json!({})), 1, 1, None, &|| ())
}

fn near(found: f64, expected: f64) {
    assert!((found - expected).abs() < 1e-6, "{found} is not {expected}");
}

#[test]
fn spreading_leaves_no_room_for_a_large_pod() {
    let jobs = [(0.0, 1, 0, 1.0, None), (10.0, 1, 0, 1.0, None), (20.0, 4, 0, 4.0, None)];
    let comparison = compared(&trace(&[4, 4], &jobs));
    let values: Vec<f64> = comparison.runs.iter().map(|run| run.value).collect();
    assert_eq!(values, [6.0, 2.0, 6.0, 6.0]);
    near(comparison.run_of(Model::Tuned).used[CPU], 0.75);
}

#[test]
fn an_evicted_pod_starts_again_from_nothing() {
    let jobs = [(0.0, 4, 0, 1.0, Some(3600)), (900.0, 4, 9, 8.0, Some(900))];
    let Comparison { runs, seconds, .. } = compared(&trace(&[4], &jobs));
    let (tuned, preempting) = (&runs[2], &runs[3]);
    near(seconds, 4500.0);
    near(tuned.value, 1.0 + 2.0);
    near(tuned.waits_by_priority[0].mean_seconds, 2700.0);
    assert_eq!((tuned.evictions, preempting.evictions), (0, 1));
    near(preempting.lost_work, 0.25);
    near(preempting.value, 2.0 + 0.75);
    near(preempting.waits_by_priority[1].p95_seconds, 900.0);
}

#[test]
fn preemption_spares_every_pod_that_it_can() {
    let jobs = [
        (0.0, 1, 1, 1.0, None),
        (1.0, 1, 2, 1.0, None),
        (2.0, 2, 0, 1.0, None),
        (3.0, 2, 9, 5.0, None),
    ];
    let run = compared(&trace(&[4], &jobs)).runs.remove(3);
    assert_eq!((run.evictions, run.value), (1, 7.0));
}

#[test]
fn a_pod_that_ends_frees_its_room_for_one_that_cannot_wait() {
    let mut trace = trace(
        &[4],
        &[(0.0, 4, 0, 1.0, Some(60)), (30.0, 4, 0, 1.0, None), (60.0, 4, 0, 1.0, None)],
    );
    trace.jobs.iter_mut().for_each(|job| job.patience = Some(Duration::ZERO));
    let csv = compared(&trace).placements_csv().unwrap();
    assert_eq!(
        String::from_utf8(csv).unwrap(),
        "pod,node,start\npod-0,node-0,0\npod-2,node-0,60\n"
    );
}

#[test]
fn the_bound_is_the_lp_optimum() {
    // Both pods of 3 cores, and half of one of 4.
    let jobs = [
        (0.0, 4, 0, 4.0, None),
        (1.0, 3, 0, 6.0, None),
        (2.0, 3, 0, 6.0, None),
        (3.0, 5, 0, 99.0, None),
    ];
    let comparison = compared(&trace(&[4, 4], &jobs));
    near(comparison.lp_bound.unwrap(), 14.0);
    assert!(comparison.notes[0].contains("would fit on none of their nodes"));
}

#[test]
fn the_bound_stays_tight_when_every_pod_is_different() {
    let jobs: Vec<_> = (0..2000).map(|n| (0.0, 1, 0, f64::from(n), None)).collect();
    let optimum = f64::from((1500..2000).sum::<i32>());
    let bound = compared(&trace(&[250, 250], &jobs)).lp_bound.unwrap();
    assert!((optimum..1.001 * optimum).contains(&(bound + 1e-6)), "{bound} for {optimum}");
}

#[test]
fn bound_pods_take_room_and_earn_nothing() {
    let mut trace =
        trace(&[4], &[(0.0, 3, 0, 50.0, None), (0.0, 2, 9, 4.0, None), (0.0, 1, 0, 1.0, None)]);
    trace.jobs[0].pod.state = PodState::Bound { node: "node-0".into(), ours: false };
    let comparison = compared(&trace);
    assert_eq!(comparison.pods, 2);
    comparison.runs.iter().for_each(|run| near(run.value, 1.0));
}

#[test]
fn adaptive_gains_on_a_burst_and_the_cost_is_shown() {
    let comparison = compared(&Synthetic::Burst.trace(1));
    let (ours, tuned) = (comparison.stowage(), comparison.run_of(Model::Tuned));
    assert!(ours.value > 1.2 * tuned.value && ours.final_value > 1.2 * tuned.final_value);
    let text = text::comparison(&comparison);
    assert!(text.starts_with("Synthetic") && text.contains("Cost to pods of priority 0"), "{text}");
    assert_eq!(comparison, compared(&Synthetic::Burst.trace(1)));
}

#[test]
fn room_idles_only_while_pods_are_held() {
    let trace = trace(&[4], &[(0.0, 1, 0, 1.0, Some(60))]);
    let held = policies(json!({"algorithm": "VMKP", "maxHold": "30m"}));
    let comparison = compare(&trace, &held, 1, 1, None, &|| ());
    assert!((comparison.stowage().idle_during_holds[CPU] - 0.5).abs() < 0.01);
    near(comparison.run_of(Model::Tuned).idle_during_holds[CPU], 0.0);
}

#[test]
fn observe_runs_as_tuned_kube_scheduler_does() {
    let observing = policies(json!({"mode": "Observe"}));
    let comparison = compare(&Synthetic::Burst.trace(2), &observing, 1, 1, None, &|| ());
    assert_eq!(comparison.stowage().waits, comparison.run_of(Model::Tuned).waits);
    near(comparison.stowage().value, comparison.run_of(Model::Tuned).value);
}

#[test]
fn a_sweep_finds_that_sampling_only_loses_where_all_fit() {
    let mut trace = trace(&[8, 8], &[(0.0, 1, 0, 1.0, None); 10]);
    trace.jobs.iter_mut().for_each(|job| job.patience = Some(Duration::ZERO));
    let spec =
        serde_json::from_value(json!({"algorithm": "VMKP", "expectedArrivals": 10})).unwrap();
    let sweep = sweep(&trace, &PlacementPolicy::new("test", spec), 1, &|_| ()).unwrap();
    assert_eq!((sweep.algorithm, sweep.cells.len()), (AlgorithmName::Vmkp, 11));
    near(sweep.cells[3].value, 7.0);
    near(sweep.best.value, 10.0);
    assert_eq!(sweep.policy.spec.sampling.unwrap().q1, Some(0.0));
}

#[test]
fn a_pod_whose_arrival_ends_an_epoch_starts_once() {
    let trace = trace(&[8], &[(0.0, 1, 0, 1.0, None); 4]);
    let spec = json!({"algorithm": "VMKP", "sampling": {"q1": 1}, "expectedArrivals": 2});
    assert_eq!(compare(&trace, &policies(spec), 1, 1, None, &|| ()).placements.len(), 4);
}

#[test]
fn every_example_policy_runs_on_the_example_trace() {
    let examples = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("examples");
    let trace =
        crate::trace::read(&examples.join("nodes.csv"), &examples.join("pods.csv")).unwrap();
    for file in examples.join("policies").read_dir().unwrap() {
        let path = file.unwrap().path();
        let file = PolicyFile::read(&path).unwrap();
        file.check_resources(&trace).unwrap();
        let policy = file.policies().next().unwrap().spec.to_policy("example").unwrap();
        assert_eq!(
            compare(&trace, &[policy], 1, 1, None, &|| ())
                .placements
                .iter()
                .filter(|it| it.evicted.is_none())
                .count(),
            60,
            "{}",
            path.display()
        );
    }
}

#[test]
fn the_text_says_when_the_run_stops_and_what_preemption_would_gain() {
    let jobs = [(0.0, 4, 0, 1.0, Some(7200)), (14.0, 4, 9, 8.0, Some(7200))];
    let text = text::comparison(&compared(&trace(&[4], &jobs)));
    for words in [
        "arriving over 14s",
        "stops 1h after the last arrival",
        "counts as waiting until then",
        "more than Stowage, at the cost of 1 eviction.",
        "already left out of the value",
    ] {
        assert!(text.contains(words), "{words}: {text}");
    }
    let calm = text::comparison(&compared(&trace(&[8], &jobs)));
    assert!(!calm.contains("With preemption") && !calm.contains("until then"), "{calm}");
}

#[test]
fn a_wait_of_a_few_seconds_is_no_cost() {
    let mut comparison = compared(&trace(&[4], &[(0.0, 0, 0, 1.0, Some(60))]));
    comparison.runs[0].waits_by_size[0].mean_seconds = 4.0;
    assert!(text::costs(&comparison)[0].starts_with("No priority, size or team"));
    comparison.runs[0].waits_by_size[0].mean_seconds = 40.0;
    let expected = "Cost to pods with no cpu: a mean wait of 40s instead of 0s.";
    assert_eq!(text::costs(&comparison)[0], expected);
}

#[test]
fn the_parts_of_a_policy_that_match_nothing_are_named() {
    let mut trace = trace(&[4], &[(0.0, 1, 0, 1.0, None)]);
    trace.jobs[0].pod.priority_class = Some("production".into());
    let nothing = json!({"matchLabels": {"no": "such"}});
    for (spec, words) in [
        (
            json!({"value": {"priorityClasses": {"prodution": 3}}}),
            "`prodution`; did you mean `production`?",
        ),
        (json!({"nodeSelector": nothing}), "its nodeSelector selects no node"),
        (json!({"podSelector": nothing}), "no pod follows it"),
        (
            json!({"value": {"nodeFactors": [{"nodeSelector": nothing, "factor": 2}]}}),
            "nodeFactors[0]",
        ),
    ] {
        let notes = compare(&trace, &policies(spec), 1, 1, None, &|| ()).notes;
        assert!(notes[0].contains(words), "{notes:?}");
    }
    let sound = policies(json!({"value": {"priorityClasses": {"production": 3}}}));
    assert_eq!(compare(&trace, &sound, 1, 1, None, &|| ()).notes, [""; 0]);
}

/// Puts these pods of the trace in one gang.
fn join(trace: &mut Trace, name: &str, size: usize, pods: &[usize]) {
    for &pod in pods {
        trace.jobs[pod].pod.gang_refs = Some(Arc::new(GangRefs::stating("", name.into(), size)));
    }
}

fn starts(comparison: &Comparison) -> Vec<(&str, f64)> {
    comparison.placements.iter().map(|it| (it.pod.as_str(), it.start)).collect()
}

#[test]
fn every_scheduler_starts_gangs_whole_and_in_turn() {
    let mut trace = trace(&[4; 4], &[(0.0, 4, 0, 1.0, Some(600)); 6]);
    join(&mut trace, "x", 3, &[0, 2, 4]);
    join(&mut trace, "y", 3, &[1, 3, 5]);
    let comparison = compared(&trace);
    for run in &comparison.runs {
        near(run.waits_by_job[0].mean_seconds, 300.0);
    }
    let csv = String::from_utf8(comparison.placements_csv().unwrap()).unwrap();
    assert!(csv.starts_with("pod,node,start,gang\n"), "{csv}");
    assert_eq!([",0,x\n", ",600,y\n"].map(|it| csv.matches(it).count()), [3, 3]);
    assert!(html(&comparison, None, None).contains("Pods in gangs"));
}

#[test]
fn a_gang_is_evicted_whole_and_an_incomplete_one_is_noted() {
    let member = (0.0, 4, 0, 1.0, Some(600));
    let mut trace = trace(&[4, 4], &[member, member, member, (60.0, 4, 9, 9.0, Some(60))]);
    join(&mut trace, "job", 2, &[0, 1]);
    join(&mut trace, "half", 2, &[2]);
    let comparison = compared(&trace);
    assert_eq!(comparison.run_of(Model::Preempting).evictions, 2);
    assert!(comparison.runs.iter().all(|run| run.started == 3));
    assert!(
        comparison.notes.iter().any(|note| note.contains("such as `half`")),
        "{:?}",
        comparison.notes
    );
}

#[test]
fn the_rest_of_a_job_that_has_started_goes_before_a_new_job() {
    let member = |arrival| (arrival, 4, 0, 1.0, None);
    let running = [600, 900].map(|duration| (0.0, 4, 0, 1.0, Some(duration)));
    let mut trace =
        trace(&[4, 4], &[&running[..], &[100.0, 101.0, 102.0, 103.0].map(member)].concat());
    for (pod, job) in [(2, "x"), (3, "y"), (4, "x"), (5, "y")] {
        trace.jobs[pod].pod.labels = [("spark-app-selector", job)].into_iter().collect();
    }
    assert_eq!(starts(&compared(&trace))[2..], [("pod-2", 600.0), ("pod-4", 900.0)]);
}

#[test]
fn no_scheduler_starts_a_gang_whose_members_disagree_and_all_finish_one_that_has_started() {
    let mut trace = trace(&[4; 4], &[(0.0, 4, 0, 1.0, Some(600)); 4]);
    join(&mut trace, "torn", 3, &[0]);
    join(&mut trace, "torn", 2, &[1]);
    join(&mut trace, "started", 2, &[2, 3]);
    trace.jobs[2].pod.state = PodState::Bound { node: "node-0".into(), ours: false };
    let comparison = compared(&trace);
    assert!(
        comparison.runs.iter().all(|run| run.started == 1 && run.idle_during_holds[CPU] == 0.0)
    );
    assert!(
        comparison.notes.iter().all(|note| !note.contains("`started`")),
        "{:?}",
        comparison.notes
    );
}

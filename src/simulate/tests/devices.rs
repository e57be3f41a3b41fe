//! Shares of a GPU, and resources that are ignored, over whole traces.

use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::{
    engine::{Resources, WHOLE, millionths},
    simulate::{
        replay::{log::Log, replay},
        schedulers::{
            backfill::Backfill,
            baseline::{Baseline, Tuning},
            driver::Driver,
        },
        workload::Workload,
    },
};

const GPU: &str = "nvidia.com/gpu";

/// Nodes by their cores and GPUs, and jobs by arrival, cores, GPUs, priority and duration.
fn sharing(nodes: &[(u64, u64)], jobs: &[(f64, u64, f64, i32, Option<u64>)]) -> Trace {
    let rows: Vec<_> = jobs.iter().map(|it| (it.0, it.1, it.3, it.2, it.4)).collect();
    let mut trace = trace(&nodes.iter().map(|it| it.0).collect::<Vec<_>>(), &rows);
    let gpus = |count: u64| Resources::from_iter([(GPU, count)]);
    for (node, &(_, count)) in trace.nodes.iter_mut().zip(nodes) {
        node.allocatable = node.allocatable.plus(&gpus(count));
    }
    for (TracePod { pod, .. }, &(_, _, count, ..)) in trace.jobs.iter_mut().zip(jobs) {
        let whole = pod.requests.plus(&gpus(count.ceil() as u64));
        pod.requests = Arc::new(if count.fract() > 0.0 {
            whole.sharing(GPU, millionths(count))
        } else {
            whole
        });
    }
    trace
}

fn stowage(trace: &Trace, spec: Value) -> Log {
    let policies = policies(spec);
    let workload = Workload::new(trace, &policies);
    replay(&workload, &mut Driver::new(&workload, 1), &|| ())
}

fn start_of(job: usize, log: &Log) -> Option<f64> {
    log.pod_runs.iter().find(|pod_run| pod_run.job == job).map(|pod_run| pod_run.start.seconds())
}

/// Takes devices first fit, with none of the simulator's own code.
fn assert_no_device_is_overfilled(trace: &Trace, log: &Log) {
    let mut runs: Vec<(&crate::simulate::replay::log::PodRun, Vec<usize>, u64)> = Vec::new();
    for pod_run in &log.pod_runs {
        runs.retain(|(run, ..)| run.stop.is_none_or(|stop| stop > pod_run.start));
        let requests = &trace.jobs[pod_run.job].pod.requests;
        let part = requests.share_of(GPU).map_or(WHOLE, |it| it.share).into();
        let used = |device: &usize| -> u64 {
            runs.iter()
                .filter(|it| it.0.node == pod_run.node && it.1.contains(device))
                .map(|it| it.2)
                .sum()
        };
        let all = 0..trace.nodes[pod_run.node].allocatable.get(GPU) as usize;
        let fitting = all.filter(|device| used(device) + part <= WHOLE.into());
        let mut devices: Vec<usize> = fitting.collect();
        // The log does not say whether a run that was evicted at this instant had already gone.
        if log
            .pod_runs
            .iter()
            .any(|it| it.evicted && it.stop == Some(pod_run.start) && it.node == pod_run.node)
        {
            devices.retain(|device| pod_run.devices.0 >> device & 1 == 1);
        }
        devices.truncate(requests.get(GPU) as usize);
        assert_eq!(devices.len() as u64, requests.get(GPU), "{pod_run:?}");
        runs.push((pod_run, devices, part));
    }
}

#[test]
fn shares_fill_a_device_and_do_not_span_two() {
    let jobs = [0.6, 0.6, 0.6, 0.4, 1.0 / 3.0].map(|share| (0.0, 1, share, 0, None));
    for run in compared(&sharing(&[(8, 2)], &jobs)).runs {
        assert_eq!(run.started, 4, "{}", run.name);
        near(run.used[GPU], (0.6 + 0.6 + 0.4 + 0.333_333) / 2.0);
    }
}

#[test]
fn a_pod_goes_where_it_strands_no_share_for_want_of_cpu() {
    // Best fit would put each pod that has no GPU beside GPUs that then have no CPU left.
    let mut jobs = Vec::new();
    for round in 0..16 {
        jobs.extend((0..4).map(|_| (f64::from(round), 2, 0.5, 0, None)));
        jobs.push((f64::from(round), 8, 0.0, 0, None));
    }
    let comparison = compare(
        &sharing(&[[(16, 4); 4], [(64, 4); 4]].concat(), &jobs),
        &policies(json!({"maxHold": "0s"})),
        1,
        1,
        None,
        &|| (),
    );
    let [ours, tuned] =
        [comparison.stowage(), comparison.run_of(Model::Tuned)].map(|run| run.used[GPU]);
    assert!(ours > 0.999 && tuned < 0.9, "{ours} and {tuned}");
}

#[test]
fn a_pod_for_a_whole_node_starts_although_shares_keep_coming() {
    let mut jobs: Vec<_> =
        (0..2000).map(|nth| (nth as f64 * 10.0, 1, 0.25, 0, Some(300 + nth * 37 % 200))).collect();
    jobs.insert(100, (995.0, 1, 4.0, 9, Some(600)));
    let trace = sharing(&[(64, 4); 2], &jobs);
    let log = stowage(&trace, json!({}));
    assert!(start_of(100, &log).is_some_and(|start| start < 3000.0), "{:?}", start_of(100, &log));
    assert_no_device_is_overfilled(&trace, &log);
}

#[test]
fn the_shares_of_one_device_are_evicted_for_a_pod_that_needs_it_whole() {
    let mut jobs = vec![(0.0, 1, 0.5, 0, Some(9000)), (0.0, 1, 0.4, 0, Some(9000))];
    jobs.extend([(500.0, 1, 0.3, 0, Some(9000)); 3]);
    jobs.push((600.0, 1, 1.0, 9, Some(60)));
    let log = stowage(&sharing(&[(64, 2)], &jobs), json!({"eviction": {"maxAge": "1h"}}));
    let evicted = log.pod_runs.iter().filter(|pod_run| pod_run.evicted).map(|pod_run| pod_run.job);
    assert_eq!((evicted.collect::<Vec<_>>(), start_of(5, &log)), (vec![2, 3, 4], Some(600.0)));
}

#[test]
fn every_scheduler_starts_every_job_and_overfills_no_device() {
    for seed in 0..6 {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let (mut jobs, mut gangs) = (Vec::new(), Vec::new());
        for nth in 0..120 {
            let size = if random.random_bool(0.15) { random.random_range(2..=4) } else { 1 };
            let (priority, seconds) =
                (random.random_range(0..2), Some(random.random_range(50..600)));
            for _ in 0..size {
                let gpus = *[0.2, 0.25, 0.5, 0.7, 1.0, 2.0].choose(random).unwrap();
                jobs.push((f64::from(nth) * 20.0 + 0.5, 2, gpus, priority, seconds));
                gangs.push(
                    (size > 1)
                        .then(|| Arc::new(GangRefs::stating("", format!("gang-{nth}"), size))),
                );
            }
        }
        let mut trace = sharing(&[(32, 4), (32, 4), (8, 2)], &jobs);
        for (job, gang_refs) in trace.jobs.iter_mut().zip(gangs) {
            (job.pod.gang_refs, job.pod.timing.limit) = (gang_refs, Some(Duration::from_mins(10)));
        }
        let specs = [
            json!({}),
            json!({"eviction": {"maxAge": "1h"}}),
            json!({"algorithm": "VGAP", "expectedArrivals": 12, "maxHold": "5m"}),
        ];
        let mut logs: Vec<Log> = specs.map(|spec| stowage(&trace, spec)).into();
        let workload = Workload::new(&trace, &[]);
        logs.extend(
            [Tuning::AsInstalled, Tuning::Tuned, Tuning::Preempting]
                .map(|tuning| replay(&workload, &mut Baseline::new(tuning), &|| ())),
        );
        logs.push(replay(&workload, &mut Backfill::new(), &|| ()));
        for (nth, log) in logs.iter().enumerate() {
            assert_no_device_is_overfilled(&trace, log);
            let ended = log.pod_runs.iter().filter(|pod_run| !pod_run.evicted).count();
            assert_eq!(ended, jobs.len(), "scheduler {nth} with seed {seed}");
        }
    }
}

#[test]
fn an_ignored_resource_takes_no_room_and_costs_only_its_stated_price() {
    let mut trace = sharing(&[(8, 1)], &[(0.0, 1, 1.0, 0, None)]);
    let pod = &mut trace.jobs[0].pod;
    pod.requests =
        Arc::new(pod.requests.plus(&Resources::from_iter([("nvidia.com/gpumem", 8000)])));
    pod.stated_value = None;
    assert_eq!(compared(&trace).stowage().started, 0);
    for (prices, value) in [(json!({}), 1.032), (json!({"nvidia.com/gpumem": 0.001}), 9.032)] {
        let spec = json!({"ignoredResources": ["nvidia.com/gpumem"], "value": {"prices": prices}});
        let comparison = compare(&trace, &policies(spec), 1, 1, None, &|| ());
        comparison.runs.iter().for_each(|run| near(run.value, value));
        assert_eq!(comparison.main_resource, GPU);
    }
}

#[test]
fn a_pod_that_leaves_room_for_the_reserved_job_starts_the_moment_it_comes() {
    for arrival in [601.0, 1200.0] {
        let serving = (0.0, 4, 1.0, 0, None);
        let jobs =
            [serving, serving, (600.0, 32, 8.0, 0, Some(3600)), (arrival, 1, 0.0, 0, Some(300))];
        assert_eq!(start_of(3, &stowage(&sharing(&[(64, 8)], &jobs), json!({}))), Some(arrival));
    }
}

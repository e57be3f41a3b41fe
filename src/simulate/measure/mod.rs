//! From the logs of replays to their figures, and from those to the answer and how sure it is.
//!
//! This file has the figures of one replay.

pub mod answer;
pub mod bound;
pub mod comparison;
pub mod contrast;
pub mod history;
pub mod job_waits;
pub mod outcomes;
pub mod resampling;

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    engine::{Pricing, Time, is_extended, unit_of},
    simulate::{
        Basis, Run, Sample, Team, Waits,
        replay::{
            log::{Log, PodRun},
            timeline::Timeline,
        },
        workload::{Window, Workload},
    },
    trace::TracePod,
};

const SAMPLES: usize = 120;
const MOST_PRIORITIES: usize = 8;

pub fn run(workload: &Workload, name: &'static str, log: &Log, window: Window) -> Run {
    let pod_runs: Vec<&PodRun> = (log.pod_runs.iter())
        .filter(|pod_run| workload.is_scheduled(pod_run.job) && pod_run.start <= window.end)
        .collect();
    let [kept_work, lost_work] = [0, 1].map(|nth| {
        let work = |it: &PodRun| workload.value_on(it.job, it.node) * window.kept_and_lost(it)[nth];
        pod_runs.iter().fold(0.0, |sum, pod_run| sum + work(pod_run) / 3600.0)
    });
    let evicted = || pod_runs.iter().filter(|pod_run| pod_run.is_evicted_by(window.end));

    let mut timeline = Timeline::new(workload, log, window.start);
    let span = window.end.0 - window.start.0;
    let at = |nth: usize| Time(window.start.0 + (span as f64 * nth as f64 / SAMPLES as f64) as i64);
    let samples: Vec<Sample> = (0..=SAMPLES).map(|nth| timeline.sample(at(nth))).collect();
    let mut settled = Timeline::new(workload, log, window.start);
    let last = settled.sample(window.settled);

    let mean = |of: fn(&Sample) -> &[f64]| {
        let mean = |nth: usize| samples[1..].iter().map(|it| of(it)[nth]).sum::<f64>();
        by_name(workload, (0..of(&last).len()).map(|nth| mean(nth) / SAMPLES as f64))
    };
    let (value, used, mut stranded) = match workload.basis {
        Basis::ValuePlaced => (
            last.value_per_hour,
            by_name(workload, last.used.iter().copied()),
            by_name(workload, last.stranded.iter().copied()),
        ),
        Basis::ValueHours => (kept_work, mean_use(workload, log, window), mean(|it| &it.stranded)),
    };
    stranded.retain(|name, _| is_extended(name));

    let outcomes = PodOutcomes::new(workload, log, &pod_runs, window);
    let waits = outcomes.of("all".into(), &workload.scheduled().collect::<Vec<_>>());
    Run {
        name,
        value,
        final_value: last.value_per_hour,
        started: waits.started,
        used,
        stranded,
        idle_during_holds: mean(|it| &it.idle),
        waits,
        waits_by_priority: outcomes.by_priority(workload),
        waits_by_size: outcomes.by_size(workload),
        waits_by_job: outcomes.by_job(workload),
        teams: outcomes.by_team(workload, &pod_runs, window),
        evictions: evicted().count(),
        pauses: evicted()
            .filter(|it| workload.trace.jobs[it.job].pod.checkpoints.is_some())
            .count(),
        lost_work,
        timeline: samples,
        packing: settled.packing(),
    }
}

/// By resource, the share in use. It is summed over the runs, as samples would differ by chance.
fn mean_use(workload: &Workload, log: &Log, window: Window) -> BTreeMap<String, f64> {
    let (mut used, mut left) = (vec![0.0; workload.width()], vec![0; workload.width()]);
    for pod_run in &log.pod_runs {
        let seconds = window.overlap(pod_run.start.max(window.start), pod_run.stop);
        let capacity = workload.capacity(pod_run.node);
        left.copy_from_slice(capacity);
        workload.shape(pod_run.job).take_again(&mut left, pod_run.devices);
        for (used, (capacity, left)) in used.iter_mut().zip(capacity.iter().zip(&left)) {
            *used += (capacity - left) as f64 * seconds;
        }
    }
    let seconds = window.end.seconds_since(window.start);
    // Pods that are on a node from the start may overfill it.
    let share = |r: usize| (used[r] / (workload.total(r) * seconds).max(1.0)).min(1.0);
    by_name(workload, workload.shown().map(|(r, _)| share(r)))
}

fn by_name(workload: &Workload, amounts: impl Iterator<Item = f64>) -> BTreeMap<String, f64> {
    workload.shown().map(|(_, name)| name.into()).zip(amounts).collect()
}

/// By job.
struct PodOutcomes {
    waited: Vec<f64>,
    started: Vec<bool>,
}

impl PodOutcomes {
    fn new(workload: &Workload, log: &Log, pod_runs: &[&PodRun], window: Window) -> Self {
        let jobs = workload.facts.len();
        let (waited, mut started) = (log.seconds_waited(jobs, window.end), vec![false; jobs]);
        for pod_run in pod_runs {
            started[pod_run.job] = true;
        }
        Self { waited, started }
    }

    fn of(&self, group: String, jobs: &[usize]) -> Waits {
        let mut waits: Vec<f64> = jobs.iter().map(|&job| self.waited[job]).collect();
        waits.sort_by(f64::total_cmp);
        let p95 = (waits.len() * 95).div_ceil(100).saturating_sub(1);
        Waits {
            group,
            pods: jobs.len(),
            started: jobs.iter().filter(|&&job| self.started[job]).count(),
            mean_seconds: waits.iter().sum::<f64>() / waits.len().max(1) as f64,
            p95_seconds: waits.get(p95).copied().unwrap_or(0.0),
        }
    }

    /// Where there are many priorities, neighbours share a group.
    fn by_priority(&self, workload: &Workload) -> Vec<Waits> {
        let all: BTreeSet<i32> = workload.scheduled().map(|job| workload.priority(job)).collect();
        let all: Vec<i32> = all.into_iter().collect();
        let groups = all.rchunks(all.len().div_ceil(MOST_PRIORITIES).max(1));
        groups
            .map(|group| {
                let range = group[0]..=group[group.len() - 1];
                let jobs =
                    workload.scheduled().filter(|&job| range.contains(&workload.priority(job)));
                self.of(label(*range.start(), *range.end()), &jobs.collect::<Vec<_>>())
            })
            .collect()
    }

    fn by_job(&self, workload: &Workload) -> Vec<Waits> {
        type Split = ([&'static str; 2], fn(&TracePod) -> bool);
        let splits: [Split; 2] = [
            (["in gangs", "alone"], |it| it.gang().is_some()),
            (["with checkpoints", "without checkpoints"], |it| it.pod.checkpoints.is_some()),
        ];
        let groups = splits.into_iter().flat_map(|(names, is_first)| {
            let (first, second): (Vec<usize>, Vec<usize>) =
                workload.scheduled().partition(|&job| is_first(&workload.trace.jobs[job]));
            let matters = !first.is_empty();
            names
                .into_iter()
                .zip([first, second])
                .filter(move |(_, jobs)| matters && !jobs.is_empty())
        });
        groups.map(|(name, jobs)| self.of(name.into(), &jobs)).collect()
    }

    fn by_team(&self, workload: &Workload, pod_runs: &[&PodRun], window: Window) -> Vec<Team> {
        let (mut uses, unpriced) = (vec![0.0; workload.facts.len()], Pricing::default());
        for &&PodRun { job, node, start, stop, .. } in pod_runs {
            let requests = &workload.trace.jobs[job].pod.requests;
            let price = match workload.policy_of(job) {
                Some(it) => {
                    it.pricing.on(it.model_of(&workload.trace.nodes[node])).price_of(requests)
                }
                None => unpriced.price_of(requests),
            };
            uses[job] += price * window.overlap(start, stop) / 3600.0;
        }
        // Each team's weight, use and pods.
        let mut teams: BTreeMap<&str, (f64, f64, Vec<usize>)> = BTreeMap::new();
        for job in workload.scheduled() {
            let weight = workload.weight_of(job);
            let (_, sum, jobs) =
                teams.entry(workload.team_of(job)).or_insert((weight, 0.0, Vec::new()));
            *sum += uses[job];
            jobs.push(job);
        }
        if teams.len() < 2 {
            return Vec::new();
        }
        let all = teams.values().map(|it| it.1).sum::<f64>().max(f64::MIN_POSITIVE);
        let team = |(name, (weight, used, jobs)): (&str, (f64, f64, Vec<usize>))| Team {
            waits: self.of(name.into(), &jobs),
            name: name.into(),
            weight,
            share_of_use: used / all,
        };
        teams.into_iter().map(team).collect()
    }

    /// Groups double: 0, 1, 2 to 3, 4 to 7 and so on. Each is named for the sizes that occur in it.
    fn by_size(&self, workload: &Workload) -> Vec<Waits> {
        let resource = &workload.main_resource;
        let size = |job: usize| {
            (workload.trace.jobs[job].pod.requests.get(resource) as f64 / unit_of(resource)).ceil()
                as u64
        };
        let mut groups: BTreeMap<Option<u32>, Vec<usize>> = BTreeMap::new();
        for job in workload.scheduled() {
            groups.entry(size(job).checked_ilog2()).or_default().push(job);
        }
        let waits = |jobs: &Vec<usize>| {
            let sizes = || jobs.iter().map(|&job| size(job));
            self.of(label(sizes().min().unwrap_or(0), sizes().max().unwrap_or(0)), jobs)
        };
        groups.values().map(waits).collect()
    }
}

fn label<T: Copy + PartialEq + std::fmt::Display>(least: T, most: T) -> String {
    if least == most { least.to_string() } else { format!("{least} to {most}") }
}

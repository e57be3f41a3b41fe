//! What became of each job in one replay. A gang is one job.

use crate::simulate::{
    replay::log::Log,
    workload::{Basis, Window, Workload},
};

/// A job that never starts waits until it gives up, or the time measured is over.
#[derive(Debug, Clone, Copy, Default)]
pub struct JobOutcome {
    /// Its first pod.
    pub pod: usize,
    /// In seconds. A gang has waited as long as its members have on average.
    pub wait: f64,
    /// For an hour.
    pub value: f64,
    /// Its part of the run's value.
    pub earned: f64,
    /// The part of that which it lost to eviction.
    pub lost: f64,
    /// Whether one of its pods never started.
    pub is_left_out: bool,
    /// In the main resource.
    pub size: u64,
    pub priority: i32,
}

/// In order of arrival, which is the same in every replay of a workload.
pub fn outcomes(workload: &Workload, log: &Log, window: Window) -> Vec<JobOutcome> {
    let waits = log.seconds_waited(workload.facts.len(), window.end).into_iter();
    let mut pods: Vec<JobOutcome> =
        waits.map(|wait| JobOutcome { wait, is_left_out: true, ..JobOutcome::default() }).collect();
    for pod_run in log.pod_runs.iter().filter(|pod_run| pod_run.start <= window.end) {
        let [kept, lost] = match workload.basis {
            Basis::ValuePlaced if pod_run.is_evicted_by(window.end) => [0.0, 1.0],
            Basis::ValuePlaced => [1.0, 0.0],
            Basis::ValueHours => window.kept_and_lost(pod_run).map(|seconds| seconds / 3600.0),
        };
        let (pod, value) = (&mut pods[pod_run.job], workload.value_on(pod_run.job, pod_run.node));
        (pod.earned, pod.lost) = (pod.earned + value * kept, pod.lost + value * lost);
        pod.is_left_out = false;
    }
    by_job(workload, |pod| pods[pod])
}

/// The same as the history had it, of which only the waits are known. `None` unless nine pods in ten
/// have a recorded one, or gave up.
pub fn recorded_outcomes(workload: &Workload, window: Window) -> Option<Vec<JobOutcome>> {
    let jobs = &workload.trace.jobs;
    let (recorded, others): (Vec<usize>, Vec<usize>) =
        workload.scheduled().partition(|&pod| jobs[pod].recorded_wait.is_some());
    let known =
        recorded.len() + others.into_iter().filter(|&pod| jobs[pod].patience.is_some()).count();
    let wait = |pod: usize| {
        let job = &jobs[pod];
        window
            .overlap(job.arrival, job.recorded_wait.or(job.patience).map(|wait| job.arrival + wait))
    };
    (!recorded.is_empty() && 10 * known >= 9 * workload.scheduled().count())
        .then(|| by_job(workload, |pod| JobOutcome { wait: wait(pod), ..JobOutcome::default() }))
}

/// `of_pod` gives what became of one pod.
fn by_job(workload: &Workload, of_pod: impl Fn(usize) -> JobOutcome) -> Vec<JobOutcome> {
    let mut outcomes: Vec<(JobOutcome, f64)> = Vec::new();
    let mut places: Vec<Option<usize>> = vec![None; workload.gangs.len()];
    for pod in workload.scheduled() {
        let (facts, JobOutcome { wait, earned, lost, is_left_out, .. }) =
            (workload.facts[pod], of_pod(pod));
        let place =
            facts.gang.map_or(outcomes.len(), |gang| *places[gang].get_or_insert(outcomes.len()));
        if place == outcomes.len() {
            let priority =
                facts.gang.map_or(workload.priority(pod), |it| workload.gangs[it].priority);
            outcomes.push((JobOutcome { pod, priority, ..JobOutcome::default() }, 0.0));
        }
        let (outcome, members) = &mut outcomes[place];
        *members += 1.0;
        outcome.wait += (wait - outcome.wait) / *members;
        outcome.value += facts.value;
        outcome.earned += earned;
        outcome.lost += lost;
        outcome.is_left_out |= is_left_out;
        outcome.size = outcome
            .size
            .saturating_add(workload.trace.jobs[pod].pod.requests.get(&workload.main_resource));
    }
    outcomes.into_iter().map(|(outcome, _)| outcome).collect()
}

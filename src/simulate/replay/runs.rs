//! Playing a trace through Stowage, alone or beside the baselines.

use std::iter::once;

use rayon::prelude::*;

use super::{log::Log, replay};
use crate::{
    engine::{Policy, StatedValue},
    simulate::{
        measure::{
            self,
            answer::Answer,
            bound,
            comparison::{Comparison, Run},
            job_waits::JobWaits,
            outcomes::{JobOutcome, outcomes, recorded_outcomes},
            resampling::blurred,
        },
        schedulers::{
            backfill::Backfill,
            baseline::{Baseline, Tuning},
            driver::Driver,
            model::Model,
        },
        workload::{Window, Workload},
    },
    trace::Trace,
};

/// It is called for each arrival under Stowage.
pub type Progress<'a> = &'a (dyn Fn() + Sync);

const STOWAGE: &str = "Stowage";
/// Those that have a run of their own in every result.
const KUBE_SCHEDULERS: [Model; 3] = [Model::AsInstalled, Model::Tuned, Model::Preempting];

/// Stowage's run alone.
pub fn run(trace: &Trace, policies: &[Policy], seed: u64, progress: Progress) -> Run {
    let workload = Workload::new(trace, policies);
    let log = play(None, &workload, seed, progress);
    measure::run(&workload, STOWAGE, &log, workload.window([&log]))
}

/// One run by job, which is Stowage's if there is no `model`.
pub fn run_by_job(
    model: Option<Model>,
    trace: &Trace,
    policies: &[Policy],
    seed: u64,
) -> Vec<JobOutcome> {
    let workload = Workload::new(trace, policies);
    let log = play(model, &workload, seed, &|| ());
    outcomes(&workload, &log, workload.window([&log]))
}

/// Stowage's run beside the models and the bound. The `replays` after the first serve only the
/// ranges of the answer, which is about the `baseline` if one is given.
pub fn compare(
    trace: &Trace,
    policies: &[Policy],
    seed: u64,
    replays: usize,
    baseline: Option<Model>,
    progress: Progress,
) -> Comparison {
    let traces = blurred(trace, replays, seed);
    let workloads: Vec<Workload> =
        once(trace).chain(&traces).map(|it| Workload::new(it, policies)).collect();
    let workload = &workloads[0];
    let rivals = rivals(workload, baseline);
    let in_each = |model: Option<Model>| (0..workloads.len()).map(move |nth| (model, nth));
    let tasks: Vec<(Option<Model>, usize)> =
        once(None).chain(rivals.iter().copied().map(Some)).flat_map(in_each).collect();
    let play =
        |&(model, nth): &(Option<Model>, usize)| play(model, &workloads[nth], seed, progress);
    let (logs, bound): (Vec<Log>, _) = rayon::join(
        || tasks.par_iter().with_max_len(1).map(play).collect(),
        || bound::lp_bound(workload),
    );

    let (ours, theirs) = logs.split_at(workloads.len());
    // With one priority nothing is preempted, so that model is not played.
    let logs_of = |model: Model| {
        let place = |model: Model| rivals.iter().position(|&it| it == model);
        let place = place(model).or(place(Model::Tuned)).unwrap_or_default();
        &theirs[place * workloads.len()..][..workloads.len()]
    };
    let window: Window =
        workload.window(once(&ours[0]).chain(KUBE_SCHEDULERS.map(|it| &logs_of(it)[0])));
    let by_job = |logs: &[Log]| -> Vec<Vec<JobOutcome>> {
        workloads.iter().zip(logs).map(|(workload, log)| outcomes(workload, log, window)).collect()
    };
    let (our_outcomes, recorded) = (by_job(ours), recorded_outcomes(workload, window));
    let their_outcomes: Vec<(Model, Vec<Vec<JobOutcome>>)> =
        rivals.iter().map(|&it| (it, by_job(logs_of(it)))).collect();
    let answer = Answer::new(
        workload,
        window,
        &our_outcomes,
        &their_outcomes,
        recorded.as_deref(),
        baseline,
    );

    let run_of = |model: Model| measure::run(workload, model.name(), &logs_of(model)[0], window);
    let runs: Vec<Run> = once(measure::run(workload, STOWAGE, &ours[0], window))
        .chain(KUBE_SCHEDULERS.map(run_of))
        .collect();
    let queues = once((STOWAGE, &our_outcomes[0]))
        .chain(their_outcomes.iter().map(|(model, replays)| (model.name(), &replays[0])))
        .chain(recorded.iter().map(|it| ("as recorded", it)));
    let job_waits = queues.map(|(name, outcomes)| JobWaits::of(name, workload, outcomes)).collect();
    Comparison {
        lp_bound: bound,
        backfill: (answer.baseline == Model::Backfill).then(|| run_of(Model::Backfill)),
        ..Comparison::new(workload, seed, window, answer, runs, job_waits, &ours[0])
    }
}

/// The models that have something to show on this workload.
fn rivals(workload: &Workload, baseline: Option<Model>) -> Vec<Model> {
    let mut priorities = workload.scheduled().map(|job| workload.priority(job));
    let has_priorities = priorities.next().is_some_and(|first| priorities.any(|it| it != first));
    let is_history = workload.trace.jobs.iter().any(|job| job.recorded_wait.is_some());
    let wanted = [
        (Model::AsInstalled, true),
        (Model::Tuned, true),
        (Model::Backfill, workload.has_time_limits() || is_history),
        (Model::Preempting, has_priorities),
    ];
    wanted
        .into_iter()
        .filter(|&(model, is_wanted)| is_wanted || baseline == Some(model))
        .map(|it| it.0)
        .collect()
}

/// Under Stowage, if there is no `model`.
pub fn play(model: Option<Model>, workload: &Workload, seed: u64, progress: Progress) -> Log {
    let tuning = match model {
        None => return replay(workload, &mut Driver::new(workload, seed), progress),
        Some(Model::Backfill) => return replay(workload, &mut Backfill::new(), &|| ()),
        Some(Model::AsInstalled) => Tuning::AsInstalled,
        Some(Model::Tuned) => Tuning::Tuned,
        Some(Model::Preempting) => Tuning::Preempting,
    };
    replay(workload, &mut Baseline::new(tuning), &|| ())
}

/// The trace with each pod's value under the policies written into it.
pub fn with_values(trace: &Trace, policies: &[Policy]) -> Trace {
    let mut valued = trace.clone();
    for (job, facts) in valued.jobs.iter_mut().zip(Workload::new(trace, policies).facts) {
        job.pod.stated_value = Some(StatedValue::Final(facts.value));
    }
    valued
}

//! Playing a trace through Stowage, alone or beside the baselines.

use std::{iter::once, panic::resume_unwind, thread};

use super::{
    answer::Answer,
    backfill::Backfill,
    baseline::{Baseline, Tuning},
    bound,
    comparison::{Comparison, Run},
    driver::Driver,
    fates::{Fate, fates, recorded_fates},
    job_waits::JobWaits,
    log::Log,
    measure,
    parallel::in_parallel,
    replay::replay,
    resampling::blurred,
    workload::{Window, Workload},
};
use crate::{
    engine::{Policy, StatedValue},
    trace::Trace,
};

/// It is called for each arrival under Stowage.
pub type Progress<'a> = &'a (dyn Fn() + Sync);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Contender {
    Stowage,
    KubeScheduler(Tuning),
    Backfill,
}

const STOCK: Contender = Contender::KubeScheduler(Tuning::AsInstalled);
const TUNED: Contender = Contender::KubeScheduler(Tuning::Tuned);
const PREEMPTING: Contender = Contender::KubeScheduler(Tuning::Preempting);

/// Stowage's run alone.
pub fn run(trace: &Trace, policies: &[Policy], seed: u64, progress: Progress) -> Run {
    let workload = Workload::new(trace, policies);
    let log = Contender::Stowage.replay(&workload, seed, progress);
    measure::run(&workload, Contender::Stowage.name(), &log, workload.window([&log]))
}

/// The same, by job.
pub(super) fn run_by_job(trace: &Trace, policies: &[Policy], seed: u64) -> Vec<Fate> {
    let workload = Workload::new(trace, policies);
    let log = Contender::Stowage.replay(&workload, seed, &|| ());
    fates(&workload, &log, workload.window([&log]))
}

/// Stowage's run beside the baselines and the bound. The `replays` after the first serve only the
/// ranges of the answer.
pub fn compare(
    trace: &Trace,
    policies: &[Policy],
    seed: u64,
    replays: usize,
    progress: Progress,
) -> Comparison {
    let traces = blurred(trace, replays, seed);
    let workloads: Vec<Workload> =
        once(trace).chain(&traces).map(|it| Workload::new(it, policies)).collect();
    let workload = &workloads[0];
    let rivals: Vec<Contender> = [STOCK, TUNED]
        .into_iter()
        .chain(workload.has_time_limits().then_some(Contender::Backfill))
        .collect();
    let in_each = |&contender: &Contender| (0..workloads.len()).map(move |nth| (contender, nth));
    let tasks: Vec<(Contender, usize)> = once(&Contender::Stowage)
        .chain(&rivals)
        .flat_map(in_each)
        .chain([(PREEMPTING, 0)])
        .collect();
    let (logs, bound) = thread::scope(|scope| {
        let bound = scope.spawn(|| bound::lp_bound(workload));
        let logs = in_parallel(&tasks, |&(contender, nth)| {
            contender.replay(&workloads[nth], seed, progress)
        });
        (logs, bound.join().unwrap_or_else(|panic| resume_unwind(panic)))
    });

    let logs_of = |wanted: Contender| {
        tasks.iter().zip(&logs).filter(move |it| it.0.0 == wanted).map(|it| it.1)
    };
    let first_of = |contenders: [Contender; 4]| {
        contenders.into_iter().filter_map(|it| Some((it, logs_of(it).next()?)))
    };
    let shown = || first_of([Contender::Stowage, STOCK, TUNED, PREEMPTING]);
    let window: Window = workload.window(shown().map(|(_, log)| log));
    let runs =
        shown().map(|(contender, log)| measure::run(workload, contender.name(), log, window));

    let by_job = |contender: Contender| -> Vec<Vec<Fate>> {
        workloads
            .iter()
            .zip(logs_of(contender))
            .map(|(workload, log)| fates(workload, log, window))
            .collect()
    };
    let (ours, recorded) = (by_job(Contender::Stowage), recorded_fates(workload, window));
    let theirs: Vec<(Contender, Vec<Vec<Fate>>)> =
        rivals.into_iter().map(|it| (it, by_job(it))).collect();
    let in_prose: Vec<(&str, &[Vec<Fate>])> =
        theirs.iter().map(|(it, replays)| (it.in_prose(), &replays[..])).collect();
    let answer = Answer::new(workload, window, &ours, &in_prose, recorded.as_deref());

    let queues =
        once((Contender::Stowage, &ours)).chain(theirs.iter().map(|(it, replays)| (*it, replays)));
    let queues = queues
        .map(|(it, replays)| (it.as_a_queue(), &replays[0]))
        .chain(recorded.iter().map(|it| ("as recorded", it)));
    let job_waits = queues.map(|(name, fates)| JobWaits::of(name, workload, fates)).collect();
    Comparison {
        lp_bound: bound,
        ..Comparison::new(workload, seed, window, answer, runs.collect(), job_waits, &logs[0])
    }
}

impl Contender {
    fn replay(self, workload: &Workload, seed: u64, progress: Progress) -> Log {
        match self {
            Self::Stowage => replay(workload, &mut Driver::new(workload, seed), progress),
            Self::KubeScheduler(tuning) => replay(workload, &mut Baseline::new(tuning), &|| ()),
            Self::Backfill => replay(workload, &mut Backfill::new(), &|| ()),
        }
    }

    /// Users' scripts find the runs by these.
    fn name(self) -> &'static str {
        match self {
            Self::Stowage => "Stowage",
            STOCK => "kube-scheduler as installed",
            TUNED => "kube-scheduler tuned",
            PREEMPTING => "kube-scheduler with preemption",
            Self::Backfill => "EASY backfill",
        }
    }

    fn in_prose(self) -> &'static str {
        match self {
            STOCK => "the stock kube-scheduler",
            TUNED => "kube-scheduler tuned to pack",
            _ => self.name(),
        }
    }

    fn as_a_queue(self) -> &'static str {
        match self {
            STOCK => "stock kube-scheduler",
            TUNED => "plain packing queue",
            _ => self.name(),
        }
    }
}

/// The trace with each pod's value under the policies written into it.
pub fn with_values(trace: &Trace, policies: &[Policy]) -> Trace {
    let mut valued = trace.clone();
    for (job, facts) in valued.jobs.iter_mut().zip(Workload::new(trace, policies).facts) {
        job.pod.stated_value = Some(StatedValue::Final(facts.value));
    }
    valued
}

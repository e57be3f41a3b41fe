//! Playing a trace through Stowage, alone or beside the baselines.

use std::{panic::resume_unwind, thread};

use super::{
    backfill::Backfill,
    baseline::{Baseline, Tuning},
    bound,
    comparison::{Comparison, Run},
    driver::Driver,
    job_waits::JobWaits,
    measure,
    replay::replay,
    workload::Workload,
};
use crate::{
    engine::{Policy, StatedValue},
    trace::Trace,
};

const STOWAGE: &str = "Stowage";

/// Stowage's run alone. `progress` is called for each arrival.
pub fn run(trace: &Trace, policies: &[Policy], seed: u64, progress: &dyn Fn()) -> Run {
    let workload = Workload::new(trace, policies);
    let log = replay(&workload, &mut Driver::new(&workload, seed), progress);
    measure::run(&workload, STOWAGE, &log, workload.window([&log]))
}

/// Stowage's run beside the baselines and the bound.
pub fn compare(trace: &Trace, policies: &[Policy], seed: u64, progress: &dyn Fn()) -> Comparison {
    let workload = &Workload::new(trace, policies);
    let (ours, (theirs, backfill, bound)) = thread::scope(|scope| {
        let others = scope.spawn(|| {
            let logs = Tuning::ALL.map(|it| replay(workload, &mut Baseline::new(it), &|| ()));
            let backfill = (workload.has_time_limits())
                .then(|| replay(workload, &mut Backfill::new(), &|| ()));
            (logs, backfill, bound::lp_bound(workload))
        });
        let ours = replay(workload, &mut Driver::new(workload, seed), progress);
        (ours, others.join().unwrap_or_else(|panic| resume_unwind(panic)))
    });
    let logs = || [&ours].into_iter().chain(&theirs);
    let window = workload.window(logs());
    let names = [STOWAGE].into_iter().chain(Tuning::ALL.map(Tuning::name));
    let runs = names.zip(logs()).map(|(name, log)| measure::run(workload, name, log, window));
    let [_, tuned, _] = &theirs;
    let queues = [(STOWAGE, &ours), ("plain packing queue", tuned)].into_iter();
    let queues = queues.chain(backfill.iter().map(|log| ("EASY backfill", log)));
    let job_waits = queues.map(|(name, log)| JobWaits::of(name, workload, log, window)).collect();
    Comparison::new(workload, seed, window, runs.collect(), job_waits, bound, &ours)
}

/// The trace with each pod's value under the policies written into it.
pub fn with_values(trace: &Trace, policies: &[Policy]) -> Trace {
    let mut valued = trace.clone();
    for (job, facts) in valued.jobs.iter_mut().zip(Workload::new(trace, policies).facts) {
        job.pod.stated_value = Some(StatedValue::Final(facts.value));
    }
    valued
}

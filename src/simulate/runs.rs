//! Playing a trace through Stowage, alone or beside the baselines.

use std::{panic::resume_unwind, thread};

use super::{
    baseline::{Baseline, Tuning},
    bound,
    comparison::{Comparison, Run},
    driver::Driver,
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
    let (ours, (theirs, bound)) = thread::scope(|scope| {
        let others = scope.spawn(|| {
            let logs = Tuning::ALL.map(|it| replay(workload, &mut Baseline::new(it), &|| ()));
            (logs, bound::lp_bound(workload))
        });
        let ours = replay(workload, &mut Driver::new(workload, seed), progress);
        (ours, others.join().unwrap_or_else(|panic| resume_unwind(panic)))
    });
    let logs = || [&ours].into_iter().chain(&theirs);
    let window = workload.window(logs());
    let names = [STOWAGE].into_iter().chain(Tuning::ALL.map(Tuning::name));
    let runs = names.zip(logs()).map(|(name, log)| measure::run(workload, name, log, window));
    Comparison::new(workload, seed, window, runs.collect(), bound, &ours)
}

/// The trace with each pod's value under the policies written into it.
pub fn with_values(trace: &Trace, policies: &[Policy]) -> Trace {
    let mut valued = trace.clone();
    for (job, facts) in valued.jobs.iter_mut().zip(Workload::new(trace, policies).facts) {
        job.pod.stated_value = Some(StatedValue::Final(facts.value));
    }
    valued
}

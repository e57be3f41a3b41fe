//! What if the jobs saved their work: Stowage as things are, and with checkpoints and pausing.

use serde::Serialize;

use super::{measure::job_waits::JobWaits, replay::runs::run_by_job, workload::Workload};
use crate::{
    engine::{Checkpoints, Policy},
    human::{fine_percent, short_span, span},
    trace::Trace,
};

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Checkpointing {
    pub interval_seconds: f64,
    pub restart_seconds: f64,
    /// Stowage on the trace and the policies as they were given.
    pub without: JobWaits,
}

impl Checkpointing {
    /// Gives these checkpoints to the pods that declare none.
    pub fn suppose(
        trace: &mut Trace,
        policies: &[Policy],
        checkpoints: Checkpoints,
        seed: u64,
    ) -> Self {
        let outcomes = run_by_job(None, trace, policies, seed);
        let without = JobWaits::of("Stowage", &Workload::new(trace, policies), &outcomes);
        for job in &mut trace.jobs {
            job.pod.checkpoints.get_or_insert(checkpoints);
        }
        Self {
            interval_seconds: checkpoints.interval.as_secs_f64(),
            restart_seconds: checkpoints.restart.as_secs_f64(),
            without,
        }
    }

    pub fn note(&self, with: &JobWaits) -> String {
        let saves = if self.interval_seconds > 0.0 {
            format!("every {}", span(self.interval_seconds))
        } else {
            "when told to stop".into()
        };
        let [before, weighted_before, after, weighted_after] = [
            self.without.mean_seconds,
            self.without.weighted_seconds,
            with.mean_seconds,
            with.weighted_seconds,
        ]
        .map(short_span);
        format!(
            "Jobs are supposed to save {saves} and to restart in {}, and may be paused. \
             That takes Stowage's mean wait from {before} to {after}, and weighted by \
             value from {weighted_before} to {weighted_after}. It loses {} of the work.",
            span(self.restart_seconds),
            fine_percent(with.lost_share.unwrap_or(0.0))
        )
    }
}

//! Playing a workload through a scheduler on a simulated cluster, and the log of what happened.
//!
//! This file is the clock. Within one instant, pods end, then pods arrive, then pods give up.

pub mod cluster;
pub mod log;
pub mod runs;
pub mod timeline;

use std::time::Duration;

use self::{
    cluster::SimulatedCluster,
    log::{Log, PodRun},
};
use crate::{engine::Time, simulate::workload::Workload};

/// A scheduler sees a job's pod, and never its duration, its patience or later jobs.
pub trait Scheduler {
    /// Pods were already bound when the trace began.
    fn begin(&mut self, _cluster: &mut SimulatedCluster) {}
    /// Time has passed, and these pods have ended.
    fn advance(&mut self, ended: &[PodRun], cluster: &mut SimulatedCluster);
    fn arrive(&mut self, job: usize, cluster: &mut SimulatedCluster);
    fn withdraw(&mut self, job: usize, cluster: &mut SimulatedCluster);
    /// When it next wants [`Self::advance`] called.
    fn next_timer(&self, _cluster: &SimulatedCluster) -> Option<Time> {
        None
    }
}

pub fn replay(workload: &Workload, scheduler: &mut impl Scheduler, progress: &dyn Fn()) -> Log {
    let jobs = &workload.trace.jobs;
    let mut cluster = SimulatedCluster::new(workload);
    cluster.now = jobs.first().map_or(cluster.now, |job| job.arrival);
    workload.bound().for_each(|(job, node)| cluster.start(job, node));
    scheduler.begin(&mut cluster);

    let mut arrivals = workload.scheduled().peekable();
    loop {
        let arrival = arrivals.peek().map(|&job| jobs[job].arrival);
        let times = [arrival, cluster.next_due(), scheduler.next_timer(&cluster)];
        let Some(now) = times.into_iter().flatten().min() else { return cluster.log };
        cluster.now = now;

        let ended = cluster.end_due();
        scheduler.advance(&ended, &mut cluster);
        while let Some(job) = arrivals.next_if(|&job| jobs[job].arrival <= now) {
            cluster.wait(job);
            scheduler.arrive(job, &mut cluster);
            // A member of a gang stays until the others of this instant have come.
            let is_impatient =
                jobs[job].patience == Some(Duration::ZERO) && jobs[job].gang().is_none();
            if is_impatient && cluster.stop_waiting(job) {
                scheduler.withdraw(job, &mut cluster);
            }
            progress();
        }
        while let Some(job) = cluster.withdraw_due() {
            scheduler.withdraw(job, &mut cluster);
        }
    }
}

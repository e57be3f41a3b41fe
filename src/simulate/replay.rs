//! The clock. Within one instant, pods end, then pods arrive, then pods give up.

use std::time::Duration;

use super::{
    floor::Floor,
    log::{Log, Stint},
    workload::Workload,
};
use crate::engine::Time;

/// A scheduler sees a job's pod, and never its duration, its patience or later jobs.
pub trait Scheduler {
    /// Pods were already bound when the trace began.
    fn begin(&mut self, _floor: &mut Floor) {}
    /// Time has passed, and these pods have ended.
    fn advance(&mut self, ended: &[Stint], floor: &mut Floor);
    fn arrive(&mut self, job: usize, floor: &mut Floor);
    fn withdraw(&mut self, job: usize, floor: &mut Floor);
    /// When it next wants [`Self::advance`] called.
    fn next_alarm(&self, _floor: &Floor) -> Option<Time> {
        None
    }
}

pub fn replay(workload: &Workload, scheduler: &mut impl Scheduler, progress: &dyn Fn()) -> Log {
    let jobs = &workload.trace.jobs;
    let mut floor = Floor::new(workload);
    floor.now = jobs.first().map_or(floor.now, |job| job.arrival);
    workload.bound().for_each(|(job, node)| floor.start(job, node));
    scheduler.begin(&mut floor);

    let mut arrivals = workload.scheduled().peekable();
    loop {
        let arrival = arrivals.peek().map(|&job| jobs[job].arrival);
        let times = [arrival, floor.next_due(), scheduler.next_alarm(&floor)];
        let Some(now) = times.into_iter().flatten().min() else { return floor.log };
        floor.now = now;

        let ended = floor.end_due();
        scheduler.advance(&ended, &mut floor);
        while let Some(job) = arrivals.next_if(|&job| jobs[job].arrival <= now) {
            floor.wait(job);
            scheduler.arrive(job, &mut floor);
            // A member of a gang stays until the others of this instant have come.
            let is_impatient =
                jobs[job].patience == Some(Duration::ZERO) && jobs[job].gang().is_none();
            if is_impatient && floor.stop_waiting(job) {
                scheduler.withdraw(job, &mut floor);
            }
            progress();
        }
        while let Some(job) = floor.withdraw_due() {
            scheduler.withdraw(job, &mut floor);
        }
    }
}

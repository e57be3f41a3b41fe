//! The waits of whole jobs, by which batch schedulers are usually compared.

use std::collections::{HashMap, HashSet};

use serde::Serialize;

use super::outcomes::JobOutcome;
use crate::{
    engine::{Estimate, Time},
    simulate::{
        replay::log::Log,
        workload::{Window, Workload},
    },
};

/// A gang is one job. One that never starts waits until it gives up, or the time measured is over.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct JobWaits {
    pub name: &'static str,
    pub mean_seconds: f64,
    /// The mean, with each job weighed by its value.
    pub weighted_seconds: f64,
    pub p99_seconds: f64,
    /// The mean of the jobs that ask for as much of the main resource as any node has, or more.
    pub large_seconds: Option<f64>,
    pub top_priority_seconds: f64,
    /// The share of the work done that evictions threw away. Unset where that is not known.
    pub lost_share: Option<f64>,
}

const LONG_WAIT_SECONDS: f64 = 600.0;

/// How the jobs fared that were told when they should start, by what each was first told. Those
/// that gave up, or could still start in time when the time measured is over, are left out.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct StartEstimates {
    pub held: usize,
    pub early: usize,
    pub late: usize,
    /// How many of them waited over ten minutes, and how many of those started within a factor of
    /// two of their likely wait, and by their latest time.
    pub long_waits: usize,
    pub near_likely: usize,
    pub by_latest: usize,
}

impl JobWaits {
    pub fn of(name: &'static str, workload: &Workload, outcomes: &[JobOutcome]) -> Self {
        let mut jobs = outcomes.to_vec();
        jobs.sort_by(|a, b| a.wait.total_cmp(&b.wait));
        let mean = |weight: &dyn Fn(&JobOutcome) -> f64| {
            let total: f64 = jobs.iter().map(weight).sum();
            (total > 0.0)
                .then(|| jobs.iter().map(|job| weight(job) * job.wait).sum::<f64>() / total)
        };
        let whole_node = workload.largest_node();
        let (lost, earned) =
            jobs.iter().fold((0.0, 0.0), |sum, it| (sum.0 + it.lost, sum.1 + it.earned));
        let top = jobs.iter().map(|job| job.priority).max();
        let p99 = (jobs.len() * 99).div_ceil(100).saturating_sub(1);
        Self {
            name,
            mean_seconds: mean(&|_| 1.0).unwrap_or(0.0),
            weighted_seconds: mean(&|job| job.value).unwrap_or(0.0),
            p99_seconds: jobs.get(p99).map_or(0.0, |job| job.wait),
            large_seconds: mean(&|job| (job.size >= whole_node).into()),
            top_priority_seconds: mean(&|job| (Some(job.priority) == top).into()).unwrap_or(0.0),
            lost_share: (lost + earned > 0.0).then(|| lost / (lost + earned)),
        }
    }
}

impl StartEstimates {
    pub fn of(log: &Log, window: Window) -> Self {
        let starts: HashMap<usize, Time> =
            log.pod_runs.iter().rev().map(|it| (it.job, it.start)).collect();
        let (mut counts, mut seen) = (Self::default(), HashSet::new());
        for wait in log.waits.iter().filter(|it| it.stop != Some(it.start) && seen.insert(it.job)) {
            let Some(&Estimate { earliest, likely, latest, .. }) = log.estimates.get(&wait.job)
            else {
                continue;
            };
            let waited_until = wait.stop.map_or(window.end, |stop| stop.min(window.end));
            let has_started = starts.get(&wait.job).is_some_and(|&start| start <= window.end);
            match waited_until {
                time if time > latest => counts.late += 1,
                _ if !has_started => continue,
                time if time < earliest => counts.early += 1,
                _ => counts.held += 1,
            }
            let [waited, expected] = [waited_until, likely].map(|it| it.seconds_since(wait.start));
            if waited > LONG_WAIT_SECONDS {
                counts.long_waits += 1;
                counts.near_likely +=
                    usize::from(has_started && (0.5..=2.0).contains(&(waited / expected)));
                counts.by_latest += usize::from(waited_until <= latest);
            }
        }
        counts
    }
}

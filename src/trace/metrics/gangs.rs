//! Gangs, from pods that share a name.

use super::query::SCRAPE_SLACK;
use crate::{
    engine::{MAX_GANG_SIZE, Time},
    trace::TracePod,
};

/// A pod that ran, with its times.
pub struct Run {
    pub job: TracePod,
    pub gang: Option<(usize, String)>,
    pub start: Time,
    pub end: Option<Time>,
}

/// The series do not give a gang's size. Members that started before any had ended did run together,
/// so they are taken as one. Returns how many pods are in gangs.
pub fn join_gangs(runs: &mut [Run]) -> usize {
    runs.sort_by(|a, b| {
        (&a.job.pod.namespace, &a.gang, a.start).cmp(&(&b.job.pod.namespace, &b.gang, b.start))
    });
    let are_namesakes = |a: &Run, b: &Run| {
        a.gang.is_some() && a.gang == b.gang && a.job.pod.namespace == b.job.pod.namespace
    };
    let mut members = 0;
    for mut namesakes in runs.chunk_by_mut(are_namesakes) {
        while let Some(Run { gang: Some((_, name)), .. }) = namesakes.first() {
            let (name, mut first_end) = (format!("{name}~{members}"), Time::MAX);
            // One that was made well after the first had started was not waited for.
            let waited_until =
                namesakes[0].job.arrival + namesakes[0].job.recorded_wait.unwrap_or_default();
            let is_member = |run: &&Run| {
                let is_together =
                    run.start < first_end && run.job.arrival <= waited_until + SCRAPE_SLACK;
                first_end = first_end.min(run.end.unwrap_or(Time::MAX));
                is_together
            };
            let size = namesakes.iter().take(MAX_GANG_SIZE).take_while(is_member).count().max(1);
            let (gang, rest) = namesakes.split_at_mut(size);
            if size > 1 {
                for run in gang {
                    run.job.join_gang(name.clone(), size);
                }
                members += size;
            }
            namesakes = rest;
        }
    }
    members
}

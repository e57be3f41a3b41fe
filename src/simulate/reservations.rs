//! What each `NodeReservation` costs, by a replay with them and one without.

use std::time::Duration;

use serde::Serialize;

use super::{
    replay::{log::Log, runs::play},
    workload::{Window, Workload},
};
use crate::{
    engine::{NodeWindow, Policy, Time},
    human::{count, figure},
    trace::Trace,
};

/// Hours are those of the main resource, as in GPU-hours.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ReservationCost {
    pub name: String,
    pub nodes: Vec<String>,
    /// The pods that were on its nodes at the start, and were not of its teams.
    pub pods_at_start: usize,
    /// How much less ran on its nodes than without reservations: since their last one, and
    /// meanwhile.
    pub idle_hours_ahead: f64,
    pub idle_hours_during: f64,
    /// What a cordon would idle in place of the first, if it were set one longest time limit ahead.
    pub cordon_idle_hours: Option<f64>,
}

impl ReservationCost {
    /// One for each reservation that starts before the last arrival has settled, the earliest
    /// first.
    pub fn of_all(trace: &Trace, policies: &[Policy], seed: u64) -> Vec<Self> {
        if trace.windows.is_empty() {
            return Vec::new();
        }
        let free = Trace { windows: Vec::new(), ..trace.clone() };
        let [workload, free] = [trace, &free].map(|it| Workload::new(it, policies));
        let (with, without) =
            rayon::join(|| play(None, &workload, seed, &|| ()), || play(None, &free, seed, &|| ()));
        let (span, resource) = (workload.window([&with]), &workload.main_resource);
        let longest_limit = trace.jobs.iter().filter_map(|job| job.pod.timing.limit).max();
        // The hours that the runs on a node use between two times, if they start after a third.
        let used = |log: &Log, node: usize, (start, end): (Time, Time), after: Time| -> f64 {
            let within = Window { start: start.max(span.start), end: end.min(span.end), ..span };
            let runs = log.pod_runs.iter().filter(|it| it.node == node && it.start >= after);
            let used = runs.map(|it| {
                trace.jobs[it.job].pod.requests.exact(resource)
                    * within.overlap(it.start.max(start), it.stop)
            });
            used.fold(0.0, |sum, it| sum + it) / crate::engine::unit_of(resource) / 3600.0
        };

        let mut windows: Vec<&NodeWindow> =
            trace.windows.iter().filter(|it| it.start <= span.end).collect();
        windows.sort_by_key(|it| it.start);
        let mut last_ends = vec![span.start; trace.nodes.len()];
        let cost = |window: &NodeWindow| {
            let nodes = with.windows.get(&window.name)?;
            let [mut ahead, mut during, mut cordon] = [0.0; 3];
            for &node in nodes {
                let since = std::mem::replace(&mut last_ends[node], window.end).min(window.start);
                let lost = |time| {
                    used(&without, node, time, span.start) - used(&with, node, time, span.start)
                };
                ahead += lost((since, window.start));
                during += lost((window.start, window.end));
                let cordoned =
                    window.start.earlier_by(longest_limit.unwrap_or(Duration::ZERO)).max(since);
                cordon += used(
                    &without,
                    node,
                    (cordoned, window.start),
                    if cordoned == since { span.start } else { cordoned },
                );
            }
            let stays = with.pod_runs.iter().filter(|it| {
                let is_there =
                    it.start < window.start && it.stop.is_none_or(|stop| stop > window.start);
                let team = crate::engine::TeamId::of(workload.team_of(it.job));
                is_there && nodes.contains(&it.node) && !window.teams.contains(&team)
            });
            Some(Self {
                name: window.name.clone(),
                nodes: nodes.iter().map(|&node| trace.nodes[node].name.clone()).collect(),
                pods_at_start: stays.count(),
                idle_hours_ahead: ahead,
                idle_hours_during: during,
                cordon_idle_hours: longest_limit.map(|_| cordon),
            })
        };
        windows.into_iter().filter_map(cost).collect()
    }

    pub fn note(&self, resource: &str) -> String {
        let [ahead, during] =
            [self.idle_hours_ahead, self.idle_hours_during].map(|it| figure(it.max(0.0)));
        let cordon =
            self.cordon_idle_hours.map(|it| format!(", where a cordon would idle {}", figure(it)));
        format!(
            "Reservation `{:.80}` has {}, with {} left at its start. It idles {ahead} \
             hours of {resource} ahead of that{}, and {during} while it lasts.",
            self.name,
            count(self.nodes.len(), "node"),
            count(self.pods_at_start, "pod"),
            cordon.unwrap_or_default()
        )
    }
}

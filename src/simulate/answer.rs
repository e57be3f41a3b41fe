//! The answer to "would it help?": who waits less, who waits more, and how sure that is.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashSet},
};

use serde::Serialize;

use super::{
    fates::Fate,
    resampling::{Change, Direction, Replays},
    workload::{Window, Workload},
};
use crate::{engine::unit_of, human::figure};

/// A queue takes a few run times to build up and to clear, so a shorter recording shows neither.
const FEWEST_RUN_TIMES: f64 = 3.0;
const FEWEST_JOBS: usize = 30;
const MOST_PARTS: usize = 6;
/// A model's wait is close to the recorded one if it is within this share of it, or these seconds.
pub const CLOSE: (f64, f64) = (0.25, 300.0);

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Answer {
    pub finding: Finding,
    /// Whether the recording is too short to go by, whatever else was found.
    pub is_too_short: bool,
    /// The time that pods were seen to run, for each that ended. Unset if none did.
    pub mean_run_seconds: Option<f64>,
    pub jobs: usize,
    /// How many replays the ranges draw on.
    pub replays: usize,
    /// The stock kube-scheduler, the tuned one, and EASY backfill if any job has a time limit.
    pub rivals: Vec<Contrast>,
    /// The mean wait under the stock kube-scheduler and under Stowage. The first group is all jobs.
    pub groups: Vec<Group>,
    /// Unset unless the trace has the waits that its jobs really had.
    pub history: Option<History>,
}

/// Beside the stock kube-scheduler.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Finding {
    NothingStarts,
    NeverFull,
    TooShort,
    Noise,
    Better,
    Worse,
    /// One of the figures of a [`Contrast`] is better, and another worse.
    Mixed,
}

/// From a rival to Stowage.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Contrast {
    pub name: &'static str,
    pub wait_seconds: Change,
    /// With each job weighed by its value.
    pub weighted_wait_seconds: Change,
    pub value: Change,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Group {
    pub name: String,
    pub jobs: usize,
    pub wait_seconds: Change,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct History {
    pub mean_wait_seconds: f64,
    pub models: Vec<Likeness>,
}

/// How closely a rival's model reproduces the recorded waits.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Likeness {
    pub name: &'static str,
    pub mean_wait_seconds: f64,
    /// The share of the jobs whose wait is [`CLOSE`].
    pub close: f64,
}

impl Answer {
    /// The first of the `rivals` is the stock kube-scheduler.
    pub(super) fn new(
        workload: &Workload,
        window: Window,
        ours: &Replays,
        rivals: &[(&'static str, &Replays)],
        recorded: Option<&[Fate]>,
    ) -> Self {
        let contrast = |&(name, theirs): &(&'static str, &Replays)| Contrast {
            name,
            wait_seconds: Change::in_wait(theirs, ours, &|_| 1.0),
            weighted_wait_seconds: Change::in_wait(theirs, ours, &|it| it.value),
            value: Change::in_value(theirs, ours),
        };
        let (stock, contrasts): (&Replays, Vec<Contrast>) =
            (rivals[0].1, rivals.iter().map(contrast).collect());
        let (jobs, mean_run_seconds) = (ours[0].len(), mean_run_seconds(workload, window));
        let length = window.last_arrival.seconds_since(window.start);
        let is_too_short = !workload.trace.synthetic
            && (jobs < FEWEST_JOBS
                || mean_run_seconds.is_none_or(|it| length < FEWEST_RUN_TIMES * it));
        let finding = match contrasts[0].gains_and_loses() {
            _ if workload.scheduled().all(|pod| !workload.could_run(pod)) => Finding::NothingStarts,
            _ if !was_ever_full(workload, &stock[0]) => Finding::NeverFull,
            _ if is_too_short => Finding::TooShort,
            (false, false) => Finding::Noise,
            (true, false) => Finding::Better,
            (false, true) => Finding::Worse,
            (true, true) => Finding::Mixed,
        };
        Self {
            finding,
            is_too_short,
            mean_run_seconds,
            jobs,
            replays: ours.len(),
            rivals: contrasts,
            groups: groups(workload, stock, ours),
            history: recorded.map(|recorded| History::new(recorded, rivals)),
        }
    }

    pub fn stock(&self) -> &Contrast {
        &self.rivals[0]
    }
}

impl Contrast {
    /// Whether any figure is clearly better, and whether any is clearly worse.
    fn gains_and_loses(&self) -> (bool, bool) {
        let waits = [self.wait_seconds.direction, self.weighted_wait_seconds.direction];
        let moves = |wait: Direction, value: Direction| {
            waits.contains(&wait) || self.value.direction == value
        };
        (moves(Direction::Down, Direction::Up), moves(Direction::Up, Direction::Down))
    }
}

impl History {
    fn new(recorded: &[Fate], rivals: &[(&'static str, &Replays)]) -> Self {
        let jobs = recorded.len().max(1) as f64;
        let mean = |fates: &[Fate]| fates.iter().map(|it| it.wait).sum::<f64>() / jobs;
        let is_close = |(real, model): &(&Fate, &Fate)| {
            (real.wait - model.wait).abs() <= (CLOSE.0 * real.wait).max(CLOSE.1)
        };
        let likeness = |&(name, replays): &(&'static str, &Replays)| Likeness {
            name,
            mean_wait_seconds: mean(&replays[0]),
            close: recorded.iter().zip(&replays[0]).filter(is_close).count() as f64 / jobs,
        };
        Self { mean_wait_seconds: mean(recorded), models: rivals.iter().map(likeness).collect() }
    }
}

/// Whether a job that could run found no room, or was evicted to make some.
fn was_ever_full(workload: &Workload, stock: &[Fate]) -> bool {
    let had_to_wait = |fate: &Fate| {
        let job = &workload.trace.jobs[fate.pod];
        // A gang also waits for its own members, for as long as they take to come.
        let last =
            workload.facts[fate.pod].gang.and_then(|gang| workload.gangs[gang].members.last());
        let gathering =
            last.map_or(0.0, |&pod| workload.trace.jobs[pod].arrival.seconds_since(job.arrival));
        fate.wait > gathering || fate.lost > 0.0 || fate.is_left_out
    };
    stock.iter().any(|fate| had_to_wait(fate) && workload.could_run(fate.pod))
}

/// A pod with no end counts for the time that it was seen.
fn mean_run_seconds(workload: &Workload, window: Window) -> Option<f64> {
    let (mut seconds, mut ended) = (0.0, 0.0);
    for job in workload.scheduled().map(|pod| &workload.trace.jobs[pod]) {
        match job.duration {
            Some(duration) => (seconds, ended) = (seconds + duration.as_secs_f64(), ended + 1.0),
            None if job.patience.is_none() => {
                seconds += window.last_arrival.seconds_since(job.arrival);
            }
            None => {}
        }
    }
    (ended > 0.0).then(|| seconds / ended)
}

/// All jobs, and then by size, by priority and by team, where those part them.
fn groups(workload: &Workload, stock: &Replays, ours: &Replays) -> Vec<Group> {
    let group = |name: String, weight: &dyn Fn(&Fate) -> f64| Group {
        name,
        jobs: ours[0].iter().filter(|fate| weight(fate) > 0.0).count(),
        wait_seconds: Change::in_wait(stock, ours, weight),
    };
    // The largest groups of those that share a name, unless all jobs do.
    let parted = |name_of: &dyn Fn(&Fate) -> String| {
        let (mut members, mut parts) = (BTreeMap::<String, HashSet<usize>>::new(), Vec::new());
        for fate in &ours[0] {
            members.entry(name_of(fate)).or_default().insert(fate.pod);
        }
        parts.extend(members.iter().filter(|_| members.len() > 1));
        parts.sort_by_key(|(_, pods)| Reverse(pods.len()));
        let largest = parts.into_iter().take(MOST_PARTS);
        largest
            .map(|(name, pods)| group(name.clone(), &|it| pods.contains(&it.pod).into()))
            .collect::<Vec<Group>>()
    };

    let (resource, node) = (&workload.main_resource, workload.largest_node());
    let size = format!("{} {resource:.40}", figure(node as f64 / unit_of(resource)));
    let top = ours[0].iter().map(|it| it.priority).max().unwrap_or_default();
    [
        vec![
            group("All jobs".into(), &|_| 1.0),
            group("All, weighted by value".into(), &|it| it.value),
        ],
        parted(&|it| {
            if it.size < node { format!("Under {size}") } else { format!("{size} or more") }
        }),
        parted(&|it| {
            if it.priority < top { "Lower priorities".into() } else { format!("Priority {top}") }
        }),
        parted(&|it| format!("Team {:.40}", workload.team_of(it.pod).0)),
    ]
    .concat()
}

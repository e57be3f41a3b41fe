//! The answer to "would it help?": who waits less, who waits more, and how sure that is.

use std::{cmp::Reverse, collections::BTreeMap};

use serde::Serialize;

use super::{
    contrast::{Contrast, Outcome},
    history::History,
    outcomes::JobOutcome,
    resampling::{Change, Replays},
};
use crate::{
    engine::unit_of,
    human::figure,
    simulate::{
        schedulers::model::Model,
        workload::{Window, Workload},
    },
};

/// A queue takes a few run times to build up and to clear, so a shorter recording shows neither.
const FEWEST_RUN_TIMES: f64 = 3.0;
const FEWEST_JOBS: usize = 30;
const MOST_TEAMS: usize = 6;
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Answer {
    pub finding: Finding,
    /// The model that the finding and the groups are about: the user's choice, or else the best.
    pub baseline: Model,
    /// Of those that need no Stowage.
    pub best: Model,
    /// Whether the recording is too short to go by, whatever else was found.
    pub is_too_short: bool,
    /// The time that pods were seen to run, for each that ended. Unset if none did.
    pub mean_run_seconds: Option<f64>,
    pub jobs: usize,
    /// How many replays the ranges draw on.
    pub replays: usize,
    /// kube-scheduler as installed and tuned, and then those other models that have something to show.
    pub rivals: Vec<Contrast>,
    /// The mean wait under the baseline and under Stowage. The first group is all jobs.
    pub groups: Vec<Group>,
    /// Unset unless the trace has the waits that its jobs really had.
    pub history: Option<History>,
}

/// Beside the baseline.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Finding {
    NothingStarts,
    NeverFull,
    TooShort,
    /// The recorded waits are far from those of every model.
    NoModelMatches,
    Noise,
    Better,
    Worse,
    /// One of the figures of a [`Contrast`] is better, and another worse.
    Mixed,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Group {
    pub name: String,
    pub jobs: usize,
    pub wait_seconds: Change,
    /// What a sentence calls its jobs, if they are of one size or priority.
    #[serde(skip)]
    pub in_a_sentence: Option<String>,
}

impl Answer {
    /// The first of the `rivals` is kube-scheduler as installed. The user may have `chosen` one.
    pub fn new(
        workload: &Workload,
        window: Window,
        ours: &Replays,
        rivals: &[(Model, Vec<Vec<JobOutcome>>)],
        recorded: Option<&[JobOutcome]>,
        chosen: Option<Model>,
    ) -> Self {
        let contrasts: Vec<Contrast> = rivals
            .iter()
            .map(|(model, theirs)| Contrast::new(workload, *model, theirs, ours))
            .collect();
        let really_started =
            |job: &JobOutcome| workload.trace.jobs[job.pod].recorded_wait.is_some();
        let history = recorded.map(|it| {
            History::new(
                really_started,
                it,
                rivals.iter().map(|(model, replays)| (*model, &replays[0][..])),
            )
        });
        let best = Contrast::best(&contrasts, history.as_ref().and_then(|it| it.closest));
        let baseline = chosen.unwrap_or(best);
        let place = rivals.iter().position(|it| it.0 == baseline).unwrap_or_default();

        let (jobs, mean_run_seconds) = (ours[0].len(), mean_run_seconds(workload, window));
        let length = window.last_arrival.seconds_since(window.start);
        let is_too_short = !workload.trace.synthetic
            && (jobs < FEWEST_JOBS
                || mean_run_seconds.is_none_or(|it| length < FEWEST_RUN_TIMES * it));
        let is_unmatched = history.as_ref().is_some_and(|it| it.closest.is_none());
        let finding = match contrasts[place].outcome() {
            _ if workload.scheduled().all(|pod| !workload.could_run(pod)) => Finding::NothingStarts,
            _ if !is_unmatched && !was_ever_full(workload, &rivals[0].1[0]) => Finding::NeverFull,
            _ if is_too_short => Finding::TooShort,
            _ if is_unmatched => Finding::NoModelMatches,
            Outcome::Noise => Finding::Noise,
            Outcome::Better => Finding::Better,
            Outcome::Worse => Finding::Worse,
            Outcome::Mixed => Finding::Mixed,
        };
        Self {
            finding,
            baseline,
            best,
            is_too_short,
            mean_run_seconds,
            jobs,
            replays: ours.len(),
            groups: groups(workload, &rivals[place].1, ours, &contrasts[place]),
            rivals: contrasts,
            history,
        }
    }

    pub fn contrast(&self, model: Model) -> &Contrast {
        self.rivals.iter().find(|it| it.name == model).unwrap_or(&self.rivals[0])
    }

    /// The model that best matches the recorded waits.
    pub fn closest(&self) -> Option<Model> {
        self.history.as_ref()?.closest
    }

    /// Whether waits were recorded, and no model comes near them. Then no figure can be relied on.
    pub fn is_unmatched(&self) -> bool {
        self.history.is_some() && self.closest().is_none()
    }

    pub fn is_inconclusive(&self) -> bool {
        self.is_too_short || self.is_unmatched()
    }
}

/// Whether a job that could run found no room, or was evicted to make some.
fn was_ever_full(workload: &Workload, stock: &[JobOutcome]) -> bool {
    let had_to_wait = |outcome: &JobOutcome| {
        let job = &workload.trace.jobs[outcome.pod];
        // A gang also waits for its own members, for as long as they take to come.
        let last =
            workload.facts[outcome.pod].gang.and_then(|gang| workload.gangs[gang].members.last());
        let gathering =
            last.map_or(0.0, |&pod| workload.trace.jobs[pod].arrival.seconds_since(job.arrival));
        outcome.wait > gathering || outcome.lost > 0.0 || outcome.is_left_out
    };
    stock.iter().any(|outcome| had_to_wait(outcome) && workload.could_run(outcome.pod))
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
fn groups(
    workload: &Workload,
    theirs: &Replays,
    ours: &Replays,
    contrast: &Contrast,
) -> Vec<Group> {
    let group =
        |name: String, in_a_sentence: Option<String>, weight: &dyn Fn(&JobOutcome) -> f64| Group {
            name,
            jobs: ours[0].iter().filter(|outcome| weight(outcome) > 0.0).count(),
            wait_seconds: Change::in_wait(theirs, ours, weight),
            in_a_sentence,
        };
    // The jobs that pass the test and those that do not, the larger group first, unless one is empty.
    let halves = |test: &dyn Fn(&JobOutcome) -> bool, names: [(String, String); 2]| {
        let half = |(passes, (name, jobs)): (bool, (String, String))| {
            group(name, Some(jobs), &|it| (test(it) == passes).into())
        };
        let mut halves: Vec<Group> = [true, false].into_iter().zip(names).map(half).collect();
        halves.sort_by_key(|it| Reverse(it.jobs));
        if halves[1].jobs > 0 { halves } else { Vec::new() }
    };

    let (resource, node) = (&workload.main_resource, workload.largest_node());
    let size = format!("{} {resource:.40}", figure(node as f64 / unit_of(resource)));
    let top = ours[0].iter().map(|it| it.priority).max().unwrap_or_default();
    let team = |name: &str| {
        group(format!("Team {name}"), None, &|it| (workload.team_of(it.pod) == name).into())
    };
    [
        vec![
            group("All jobs".into(), None, &|_| 1.0),
            group("All, weighted by value".into(), None, &|it| it.value),
        ],
        halves(
            &|it| it.size < node,
            [
                (format!("Under {size}"), "jobs smaller than a node".into()),
                (format!("{size} or more"), "jobs of a node or more".into()),
            ],
        ),
        halves(
            &|it| it.priority < top,
            [
                ("Lower priorities".into(), "lower priorities".into()),
                (format!("Priority {top}"), "the top priority".into()),
            ],
        ),
        main_teams(workload, &ours[0], contrast).into_iter().map(team).collect(),
    ]
    .concat()
}

/// Those with the most jobs, and those that lose most. None if there is only one.
fn main_teams<'a>(
    workload: &'a Workload,
    jobs: &[JobOutcome],
    contrast: &Contrast,
) -> Vec<&'a str> {
    let mut counts: BTreeMap<&str, usize> = BTreeMap::new();
    for job in jobs {
        *counts.entry(workload.team_of(job.pod)).or_default() += 1;
    }
    let mut teams: Vec<&str> = counts.keys().copied().filter(|_| counts.len() > 1).collect();
    teams.sort_by_key(|team| Reverse(counts[team]));
    let loses = |team: &str| {
        contrast.teams_waiting_longer.iter().take(MOST_TEAMS).any(|it| it.name == team)
    };
    (0..).zip(teams).filter(|&(nth, team)| nth < MOST_TEAMS || loses(team)).map(|it| it.1).collect()
}

//! Finding a better policy on the first part of a history, and confirming it on the rest.

use std::iter::once;

use rayon::prelude::*;
use serde::Serialize;

use super::sweep::{sampling_grid, with_sampling};
use crate::{
    k8s::crd::{PlacementPolicy, Reservation, Unusable},
    simulate::{
        measure::{
            outcomes::JobOutcome,
            resampling::{Change, Direction, blurred, usual_replays},
        },
        replay::runs::run_by_job,
    },
    trace::Trace,
};

/// The share of the pods on which the settings are chosen.
pub const FIRST_PART: f64 = 0.6;
const MAX_HOLDS: [&str; 3] = ["10m", "1h", "6h"];
const MAX_SHARES: [Option<f64>; 4] = [None, Some(0.0), Some(0.25), Some(0.5)];

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Tuned {
    pub goal: Goal,
    /// On the first part. The first is the policy as it was given. Empty if nothing was tried.
    pub trials: Vec<Trial>,
    /// The place of the best in `trials`.
    pub best: usize,
    /// On the rest, from the given policy to the best. Unset if they are the same.
    pub check: Option<Change>,
    pub is_confirmed: bool,
    /// The best if that was confirmed, and else the given one.
    pub policy: PlacementPolicy,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Goal {
    /// The least mean wait in seconds, weighted by value.
    Wait,
    /// The most value. Where pods give up or never end, a short wait may mean that a pod never ran.
    Value,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Trial {
    pub settings: String,
    pub score: f64,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("--tune needs more jobs, to choose on some and confirm on the others")]
    TooFewJobs,
    #[error(transparent)]
    Unusable(#[from] Unusable),
}

/// `progress` is given the number of runs in all, after each of them.
pub fn tune(
    trace: &Trace,
    given: &PlacementPolicy,
    seed: u64,
    progress: &(dyn Fn(usize) + Sync),
) -> Result<Tuned, Error> {
    let [first, rest] = trace.split(FIRST_PART);
    if rest.waiting().next().is_none() {
        return Err(Error::TooFewJobs);
    }
    let (goal, candidates) = (Goal::of(trace), candidates(given));
    let checks: Vec<Trace> =
        once(rest.clone()).chain(blurred(&rest, usual_replays(&rest), seed)).collect();
    let play = |&(part, policy): &(&Trace, &PlacementPolicy)| -> Result<Vec<JobOutcome>, Unusable> {
        let mut policy =
            policy.spec.to_policy(policy.metadata.name.as_deref().unwrap_or_default())?;
        // An epoch that is longer than the part would never leave its sample.
        policy.expected_arrivals =
            policy.expected_arrivals.map(|it| it.min(part.waiting().count()));
        let outcomes = run_by_job(None, part, &[policy], seed);
        progress(candidates.len() + 2 * checks.len());
        Ok(outcomes)
    };

    let trial = |(settings, policy): &(String, PlacementPolicy)| {
        Ok(Trial { settings: settings.clone(), score: goal.score(&play(&(&first, policy))?) })
    };
    let trials: Vec<Trial> =
        candidates.par_iter().with_max_len(1).map(trial).collect::<Result<_, Unusable>>()?;
    let best = (0..trials.len()).fold(0, |best, nth| {
        if goal.prefers(trials[nth].score, trials[best].score) { nth } else { best }
    });

    let mut check = None;
    if best > 0 {
        let tasks: Vec<(&Trace, &PlacementPolicy)> = [given, &candidates[best].1]
            .into_iter()
            .flat_map(|policy| checks.iter().map(move |part| (part, policy)))
            .collect();
        let replays: Vec<Vec<JobOutcome>> =
            tasks.par_iter().with_max_len(1).map(play).collect::<Result<_, _>>()?;
        let (before, after) = replays.split_at(checks.len());
        check = Some(goal.change(before, after));
    }
    let is_confirmed = check
        .is_some_and(|it| it.direction != Direction::Unclear && goal.prefers(it.after, it.before));
    let policy = bare(&candidates[if is_confirmed { best } else { 0 }].1);
    Ok(Tuned { goal, trials, best, check, is_confirmed, policy })
}

/// For a history that the replays do not reproduce, and so cannot judge a setting by.
pub fn untuned(trace: &Trace, given: &PlacementPolicy) -> Tuned {
    Tuned {
        goal: Goal::of(trace),
        trials: Vec::new(),
        best: 0,
        check: None,
        is_confirmed: false,
        policy: bare(given),
    }
}

/// With only its name and spec.
fn bare(policy: &PlacementPolicy) -> PlacementPolicy {
    PlacementPolicy::new(policy.metadata.name.as_deref().unwrap_or("default"), policy.spec.clone())
}

impl Goal {
    fn of(trace: &Trace) -> Self {
        let giving_up = trace.waiting().filter(|job| job.patience.is_some()).count();
        if trace.waiting().all(|job| job.duration.is_none())
            || 2 * giving_up > trace.waiting().count()
        {
            Self::Value
        } else {
            Self::Wait
        }
    }

    fn score(self, outcomes: &[JobOutcome]) -> f64 {
        let sum = |figure: fn(&JobOutcome) -> f64| outcomes.iter().map(figure).sum::<f64>();
        match self {
            Self::Wait => sum(|it| it.value * it.wait) / sum(|it| it.value).max(f64::MIN_POSITIVE),
            Self::Value => sum(|it| it.earned),
        }
    }

    fn prefers(self, score: f64, other: f64) -> bool {
        if self == Self::Wait { score < other } else { score > other }
    }

    fn change(self, before: &[Vec<JobOutcome>], after: &[Vec<JobOutcome>]) -> Change {
        match self {
            Self::Wait => Change::in_wait(before, after, &|it| it.value),
            Self::Value => Change::in_value(before, after),
        }
    }
}

/// Each with its settings in words. Eviction, shares and prices say what the user wants, and stay.
fn candidates(given: &PlacementPolicy) -> Vec<(String, PlacementPolicy)> {
    let mut all = vec![("as given".into(), given.clone())];
    if let Some(algorithm) = given.spec.algorithm.filter(|it| it.proven().is_some()) {
        for (q1, q2) in sampling_grid(algorithm) {
            let policy = with_sampling(given, algorithm, Some((q1, q2)));
            let q2 = policy.spec.sampling.and_then(|it| it.q2).map(|q2| format!(", q2 {q2}"));
            all.push((format!("q1 {q1}{}", q2.unwrap_or_default()), policy));
        }
        return all;
    }
    // With a `maxHold` of 0 nothing is reserved either.
    let grid = MAX_HOLDS.into_iter().flat_map(|hold| MAX_SHARES.map(|share| (hold, share)));
    for (hold, max_share) in grid.chain([("0s", None)]) {
        let mut policy = given.clone();
        policy.spec.max_hold = Some(hold.into());
        policy.spec.reservation = max_share.map(|_| Reservation { max_share });
        let share = max_share.map(|share| format!(", maxShare {share}")).unwrap_or_default();
        if policy.spec.to_policy("") != given.spec.to_policy("") {
            all.push((format!("maxHold {hold}{share}"), policy));
        }
    }
    all
}

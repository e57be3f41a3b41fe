//! What changes from one model to Stowage, and which model is the fair one to ask that of.

use std::collections::BTreeMap;

use ordered_float::OrderedFloat;
use serde::Serialize;

use super::{
    outcomes::JobOutcome,
    resampling::{Change, Direction, NEGLIGIBLE_VALUE, NEGLIGIBLE_WAIT, Replays, is_notably_more},
};
use crate::simulate::{schedulers::model::Model, workload::Workload};

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Contrast {
    pub name: Model,
    pub wait_seconds: Change,
    /// With each job weighed by its value.
    pub weighted_wait_seconds: Change,
    pub value: Change,
    /// Every team whose jobs wait notably longer under Stowage, the worst off first.
    pub teams_waiting_longer: Vec<TeamWait>,
}

/// Mean waits, in the replay of the trace as it is.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct TeamWait {
    pub name: String,
    pub jobs: usize,
    pub before_seconds: f64,
    pub after_seconds: f64,
}

/// For Stowage, from the least favourable to the most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Worse,
    Noise,
    Mixed,
    Better,
}

impl Contrast {
    pub fn new(workload: &Workload, name: Model, theirs: &Replays, ours: &Replays) -> Self {
        Self {
            name,
            wait_seconds: Change::in_wait(theirs, ours, &|_| 1.0),
            weighted_wait_seconds: Change::in_wait(theirs, ours, &|it| it.value),
            value: Change::in_value(theirs, ours),
            teams_waiting_longer: teams_waiting_longer(workload, &theirs[0], &ours[0]),
        }
    }

    /// By the figures that change clearly.
    pub fn outcome(&self) -> Outcome {
        let waits = [self.wait_seconds.direction, self.weighted_wait_seconds.direction];
        let moves = |wait: Direction, value: Direction| {
            waits.contains(&wait) || self.value.direction == value
        };
        match (moves(Direction::Down, Direction::Up), moves(Direction::Up, Direction::Down)) {
            (false, true) => Outcome::Worse,
            (false, false) => Outcome::Noise,
            (true, true) => Outcome::Mixed,
            (true, false) => Outcome::Better,
        }
    }

    /// The best model that needs no Stowage. Where each is best at something, it is the one against
    /// which Stowage shows least well. Of models that are alike, it is the `closest` to the history,
    /// or else the one that is easiest to have.
    pub fn best(all: &[Self], closest: Option<Model>) -> Model {
        let is_outdone =
            |one: &Self| all.iter().any(|other| one.trails(other) && !other.trails(one));
        let rank = |it: &&Self| {
            let least_wait = all.iter().map(Self::waits).fold(f64::INFINITY, f64::min);
            let wait = if is_notably_more(it.waits(), least_wait, NEGLIGIBLE_WAIT) {
                it.waits()
            } else {
                least_wait
            };
            (
                is_outdone(it),
                it.outcome(),
                OrderedFloat(wait),
                Some(it.name) != closest,
                it.name != Model::Tuned,
            )
        };
        all.iter().min_by_key(rank).map_or(Model::Tuned, |it| it.name)
    }

    fn waits(&self) -> f64 {
        self.wait_seconds.before.midpoint(self.weighted_wait_seconds.before)
    }

    /// Whether its model is notably worse than the other's by some figure.
    fn trails(&self, other: &Self) -> bool {
        is_notably_more(self.wait_seconds.before, other.wait_seconds.before, NEGLIGIBLE_WAIT)
            || is_notably_more(
                self.weighted_wait_seconds.before,
                other.weighted_wait_seconds.before,
                NEGLIGIBLE_WAIT,
            )
            || is_notably_more(other.value.before, self.value.before, NEGLIGIBLE_VALUE)
    }
}

fn teams_waiting_longer(
    workload: &Workload,
    theirs: &[JobOutcome],
    ours: &[JobOutcome],
) -> Vec<TeamWait> {
    let mut sums: BTreeMap<&str, (usize, f64, f64)> = BTreeMap::new();
    for (before, after) in theirs.iter().zip(ours) {
        let sum = sums.entry(workload.team_of(after.pod)).or_default();
        *sum = (sum.0 + 1, sum.1 + before.wait, sum.2 + after.wait);
    }
    let has_teams = sums.len() > 1;
    let means = sums.into_iter().map(|(name, (jobs, before, after))| TeamWait {
        name: name.into(),
        jobs,
        before_seconds: before / jobs as f64,
        after_seconds: after / jobs as f64,
    });
    let is_longer = |it: &TeamWait| {
        has_teams && is_notably_more(it.after_seconds, it.before_seconds, NEGLIGIBLE_WAIT)
    };
    let mut teams: Vec<TeamWait> = means.filter(is_longer).collect();
    teams.sort_by_key(|it| OrderedFloat(it.before_seconds - it.after_seconds));
    teams
}

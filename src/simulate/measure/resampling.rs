//! How far a difference between two schedulers could be chance.
//!
//! Chance comes in twice. One long job that ends a little sooner changes all that follows, so the
//! trace is replayed again with its run times blurred. And another month would have other busy days,
//! so each resampled run is one of those replays, with stretches of it drawn with replacement.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

use super::outcomes::JobOutcome;
use crate::trace::Trace;

/// Jobs that arrive close together share their luck, so they are drawn together.
const STRETCHES: usize = 12;
const RESAMPLED_RUNS: usize = 400;
/// The range leaves out this many resampled runs at either end, which is a fortieth.
const TAIL: usize = RESAMPLED_RUNS / 40;
/// A group whose jobs are in fewer stretches than this has too little to draw from.
const FEWEST_STRETCHES: usize = 4;
/// A long trace has many busy days to draw from, and would take long to replay again. So the further
/// replays are of about this many pods in all.
const PODS_TO_REPLAY: usize = 25_000;
const MOST_REPLAYS: usize = 8;

/// A mean wait that differs by no more than this share, plus these seconds, is not worth naming.
pub const NEGLIGIBLE_WAIT: (f64, f64) = (0.02, 10.0);
/// The same for value.
pub const NEGLIGIBLE_VALUE: (f64, f64) = (0.005, 0.0);

pub fn is_notably_more(figure: f64, than: f64, (share, least): (f64, f64)) -> bool {
    figure > (1.0 + share) * than + least
}

/// One scheduler's outcomes in each replay. The first is of the trace as it is.
pub type Replays = [Vec<JobOutcome>];

/// A figure under one scheduler, beside the same under another.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Change {
    pub before: f64,
    pub after: f64,
    /// Of `after` less `before`, in 95% of the resampled runs.
    pub range: [f64; 2],
    pub direction: Direction,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Direction {
    Down,
    Up,
    /// The range includes no change, or the change is negligible.
    Unclear,
}

/// How often to replay a trace, if the user does not say.
pub fn usual_replays(trace: &Trace) -> usize {
    let has_run_times = trace.jobs.iter().any(|job| job.duration.is_some());
    if has_run_times { (1 + PODS_TO_REPLAY / trace.jobs.len()).min(MOST_REPLAYS) } else { 1 }
}

/// The traces of the replays after the first.
pub fn blurred(trace: &Trace, replays: usize, seed: u64) -> Vec<Trace> {
    (1..replays as u64).map(|nth| trace.blurred(seed.rotate_left(32) ^ nth)).collect()
}

impl Change {
    /// The mean wait in seconds, with each job counting for its weight.
    pub fn in_wait(before: &Replays, after: &Replays, weight: &dyn Fn(&JobOutcome) -> f64) -> Self {
        Self::in_mean(before, after, &|outcome| (outcome.wait, weight(outcome)), NEGLIGIBLE_WAIT)
    }

    /// The value of a whole run.
    pub fn in_value(before: &Replays, after: &Replays) -> Self {
        let jobs = before[0].len() as f64;
        Self::in_mean(before, after, &|outcome| (outcome.earned * jobs, 1.0), NEGLIGIBLE_VALUE)
    }

    pub fn difference(&self) -> f64 {
        self.after - self.before
    }

    /// `figure` gives a job's figure, and its weight.
    fn in_mean(
        before: &Replays,
        after: &Replays,
        figure: &dyn Fn(&JobOutcome) -> (f64, f64),
        (share, least): (f64, f64),
    ) -> Self {
        let replays: Vec<Vec<Sums>> = before
            .iter()
            .zip(after)
            .map(|(before, after)| stretches(before, after, figure))
            .collect();
        let [before, after] = means(replays[0].iter().copied()).unwrap_or_default();

        let mut random = ChaCha8Rng::seed_from_u64(0);
        let resampled = |stretches: &Vec<Sums>| {
            let drawn =
                (0..stretches.len()).map(|_| stretches[random.random_range(0..stretches.len())]);
            means(drawn).map_or(0.0, |[before, after]| after - before)
        };
        let mut differences: Vec<f64> =
            replays.iter().cycle().take(RESAMPLED_RUNS).map(resampled).collect();
        differences.sort_by(f64::total_cmp);
        let difference = after - before;
        let range = [
            differences[TAIL].min(difference),
            differences[RESAMPLED_RUNS - 1 - TAIL].max(difference),
        ];

        let is_spread = replays[0].iter().filter(|it| it.weight > 0.0).count() >= FEWEST_STRETCHES;
        let direction = match range {
            _ if !is_spread || difference.abs() <= share * before + least => Direction::Unclear,
            [_, most] if most < 0.0 => Direction::Down,
            [least, _] if least > 0.0 => Direction::Up,
            _ => Direction::Unclear,
        };
        Self { before, after, range, direction }
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Sums {
    figures: [f64; 2],
    weight: f64,
}

fn stretches(
    before: &[JobOutcome],
    after: &[JobOutcome],
    figure: &dyn Fn(&JobOutcome) -> (f64, f64),
) -> Vec<Sums> {
    let count = STRETCHES.min(before.len());
    let mut stretches = vec![Sums::default(); count];
    for (nth, pair) in before.iter().zip(after).enumerate() {
        let (sums, [(one, weight), (other, _)]) =
            (&mut stretches[nth * count / before.len()], [pair.0, pair.1].map(figure));
        sums.figures = [sums.figures[0] + weight * one, sums.figures[1] + weight * other];
        sums.weight += weight;
    }
    stretches
}

/// `None` if no job counts.
fn means(stretches: impl Iterator<Item = Sums>) -> Option<[f64; 2]> {
    let add = |[before, after, weight]: [f64; 3], it: Sums| {
        [before + it.figures[0], after + it.figures[1], weight + it.weight]
    };
    let [before, after, weight] = stretches.fold([0.0; 3], add);
    (weight > 0.0).then(|| [before / weight, after / weight])
}

//! How well the models reproduce the waits that a history records.

use serde::Serialize;

use super::outcomes::JobOutcome;
use crate::simulate::schedulers::model::Model;

/// A job's wait is close to the recorded one if it is within this share of it, or these seconds.
const CLOSE: (f64, f64) = (0.25, 300.0);
/// A model is near the record if the two mean waits are within this factor, or the same seconds.
const NEAR: f64 = 2.0;

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct History {
    pub mean_wait_seconds: f64,
    pub models: Vec<Likeness>,
    /// Unset if no model comes near.
    pub closest: Option<Model>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Likeness {
    pub name: Model,
    pub mean_wait_seconds: f64,
    /// The share of the jobs whose wait is [`CLOSE`].
    pub close: f64,
}

impl History {
    /// Only the jobs that `really_started` count. The record does not show how long the others would
    /// have waited, and what held them back is often not capacity.
    pub fn new<'a>(
        really_started: impl Fn(&JobOutcome) -> bool,
        recorded: &[JobOutcome],
        models: impl Iterator<Item = (Model, &'a [JobOutcome])>,
    ) -> Self {
        let jobs = recorded.iter().filter(|it| really_started(it)).count().max(1) as f64;
        let mean = |outcomes: &[JobOutcome]| {
            outcomes.iter().filter(|it| really_started(it)).map(|it| it.wait).sum::<f64>() / jobs
        };
        let is_close = |(real, model): &(&JobOutcome, &JobOutcome)| {
            really_started(real)
                && (real.wait - model.wait).abs() <= (CLOSE.0 * real.wait).max(CLOSE.1)
        };
        let likeness = |(name, outcomes): (Model, &[JobOutcome])| Likeness {
            name,
            mean_wait_seconds: mean(outcomes),
            close: recorded.iter().zip(outcomes).filter(is_close).count() as f64 / jobs,
        };
        let (real, models): (f64, Vec<Likeness>) = (mean(recorded), models.map(likeness).collect());
        let distance = |it: &Likeness| (it.mean_wait_seconds - real).abs();
        let is_near = |it: &&Likeness| {
            distance(it) <= ((NEAR - 1.0) * real.min(it.mean_wait_seconds)).max(CLOSE.1)
        };
        // The share of the jobs that it gets wrong, and the share by which its mean is off.
        let error = |it: &Likeness| 1.0 - it.close + distance(it) / real.max(CLOSE.1);
        let closest = models.iter().filter(is_near).min_by(|a, b| error(a).total_cmp(&error(b)));
        Self { mean_wait_seconds: real, closest: closest.map(|it| it.name), models }
    }
}

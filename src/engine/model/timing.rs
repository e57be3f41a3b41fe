//! What is known of how long a job runs.

use std::time::Duration;

use ordered_float::OrderedFloat;

use super::{Time, digest::lasting_digest};

/// What a pod, or an object that made it, says.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Timing {
    /// A controller that outlasts its runs, such as a `CronJob`.
    pub controller: Option<Box<str>>,
    /// The longest that it says it will run.
    pub limit: Option<Duration>,
}

/// All that the run time of a job is guessed from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Profile {
    pub namespace: u64,
    pub controller: Option<u64>,
    /// The whole job's priced requests.
    pub price: OrderedFloat<f64>,
    /// Their binary logarithm.
    size: i8,
    pub limit: Option<Duration>,
}

/// How long a job should run.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Guess {
    pub seconds: f64,
    /// From 0 to 1, how far that rests on its time limit.
    pub trust: f64,
}

/// A run that has begun.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Run {
    pub started: Time,
    seconds: f32,
    trust: f32,
    /// In seconds, and 0 for none.
    limit: f32,
}

impl Timing {
    /// The shorter limit holds.
    pub fn and(self, other: &Self) -> Self {
        Self {
            controller: self.controller.or_else(|| other.controller.clone()),
            limit: self.limit.into_iter().chain(other.limit).min(),
        }
    }
}

impl Profile {
    pub fn new(namespace: &str, timing: &Timing, priced_requests: f64) -> Self {
        let namespace = lasting_digest(0, namespace.as_bytes());
        Self {
            namespace,
            controller: (timing.controller.as_ref())
                .map(|name| lasting_digest(namespace, name.as_bytes())),
            price: priced_requests.into(),
            size: priced_requests.log2().floor() as i8,
            limit: timing.limit,
        }
    }

    /// The classes of jobs that it belongs to, each narrower than the one before.
    pub fn classes(&self) -> impl Iterator<Item = u64> {
        let of_size = |owner: u64| lasting_digest(owner, &[0, self.size.cast_unsigned()]);
        let wide = [of_size(0), self.namespace, of_size(self.namespace)];
        wide.into_iter().chain(self.controller.map(of_size))
    }
}

impl Run {
    pub fn new(started: Time, guess: Guess, limit: Option<Duration>) -> Self {
        let limit = limit.unwrap_or_default().as_secs_f32();
        Self { started, seconds: guess.seconds as f32, trust: guess.trust as f32, limit }
    }

    pub fn trust(&self, now: Time) -> f64 {
        let is_within_limit = now.seconds_since(self.started) < self.limit.into();
        if is_within_limit { self.trust.into() } else { 0.0 }
    }

    /// When it was first expected to end.
    pub fn due(&self) -> f64 {
        self.started.seconds() + f64::from(self.seconds)
    }

    /// Run times have a long tail, so a run is expected to last at least as long again. One with a
    /// limit that can be trusted uses its usual share of what is left of that.
    pub fn seconds_left(&self, now: Time) -> f64 {
        let (age, trust) = (now.seconds_since(self.started), self.trust(now));
        let (seconds, limit) = (f64::from(self.seconds), f64::from(self.limit));
        let by_age = (seconds - age).max(age);
        if trust == 0.0 {
            return by_age;
        }
        let by_limit = (limit - age) * seconds / limit;
        // A harmonic mean, so that a limit which is far off counts for little.
        1.0 / (trust / by_limit + (1.0 - trust) / by_age)
    }
}

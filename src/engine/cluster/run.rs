//! Estimates of when a running pod will end.

use std::time::Duration;

use crate::engine::{
    model::{Guess, Time},
    tuning::OUTLASTING,
};

/// A running pod's start time, expected run time and time limit.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Run {
    pub started: Time,
    seconds: f32,
    trust: f32,
    /// The time limit in seconds, or 0 for none.
    limit: f32,
    /// The seconds of work that earlier runs have saved.
    saved: f32,
}

impl Run {
    pub fn new(started: Time, guess: Guess, limit: Option<Duration>) -> Self {
        let limit = limit.unwrap_or_default().as_secs_f32();
        Self {
            started,
            seconds: guess.seconds as f32,
            trust: guess.trust as f32,
            limit,
            saved: 0.0,
        }
    }

    pub fn after(self, saved: Duration) -> Self {
        Self { saved: saved.as_secs_f32(), ..self }
    }

    pub fn trust(&self, now: Time) -> f64 {
        let is_within_limit = now.seconds_since(self.started) < self.limit.into();
        if is_within_limit { self.trust.into() } else { 0.0 }
    }

    /// When the time limit expires, or `None` if there is none or it is not trusted.
    pub fn limit_ends(&self) -> Option<Time> {
        let limit = Duration::try_from_secs_f32(self.limit).ok().filter(|_| self.trust > 0.0)?;
        Some(self.started + limit)
    }

    /// The end time that was first expected, in seconds.
    pub fn due(&self) -> f64 {
        self.started.seconds() + f64::from(self.seconds)
    }

    /// The expected remaining run time. The older a run, the longer it is expected to go on. A run
    /// with a trusted limit uses its usual share of what is left of that limit.
    pub fn seconds_left(&self, now: Time) -> f64 {
        let (age, trust) = (now.seconds_since(self.started), self.trust(now));
        let (seconds, limit) = (f64::from(self.seconds), f64::from(self.limit));
        let by_age = (seconds - age).max(OUTLASTING * (age + f64::from(self.saved)));
        if trust == 0.0 {
            return by_age;
        }
        let by_limit = (limit - age) * seconds / limit;
        // A harmonic mean, so that a limit which is far off counts for little.
        1.0 / (trust / by_limit + (1.0 - trust) / by_age)
    }
}

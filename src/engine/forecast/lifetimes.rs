//! An estimate of the mean length of runs or waits, when many of them have not ended yet.

use std::time::Duration;

use crate::engine::{model::Time, tuning::REMEMBERED_ENDS};

#[derive(Debug, Clone, Default)]
pub struct Lifetimes {
    alive: usize,
    /// The total seconds lived, by finished and unfinished instances alike.
    exposure: f64,
    exposed_until: Time,
    ended: f64,
}

impl Lifetimes {
    pub fn start(&mut self, now: Time) {
        self.expose(now);
        self.alive += 1;
    }

    /// Stops counting one instance, because it `ended` or because it is no longer observed.
    pub fn stop(&mut self, ended: bool, now: Time) {
        self.expose(now);
        self.alive = self.alive.saturating_sub(1);
        self.ended += f64::from(ended);
        if self.ended > REMEMBERED_ENDS {
            self.ended /= 2.0;
            self.exposure /= 2.0;
        }
    }

    pub fn alive(&self) -> usize {
        self.alive
    }

    pub fn ended(&self) -> usize {
        self.ended as usize
    }

    /// The mean lifetime, or `None` until one has ended.
    pub fn mean(&self) -> Option<Duration> {
        Duration::try_from_secs_f64(self.exposure / self.ended).ok()
    }

    /// The mean if one more were to end just now.
    pub fn least_mean_seconds(&self, now: Time) -> f64 {
        self.exposure_at(now) / (self.ended + 1.0)
    }

    /// Restores the figures that an earlier process saved.
    pub fn recall(&mut self, ended: usize, least_mean_seconds: f64, now: Time) {
        (self.ended, self.exposed_until) = (ended as f64, now);
        self.exposure = least_mean_seconds * (self.ended + 1.0);
    }

    fn exposure_at(&self, now: Time) -> f64 {
        self.exposure + self.alive as f64 * now.seconds_since(self.exposed_until)
    }

    fn expose(&mut self, now: Time) {
        (self.exposure, self.exposed_until) = (self.exposure_at(now), now);
    }
}

//! Delays between the retries of a request.

use std::time::Duration;

use crate::engine;

/// Delays that double with each failure in a row, with jitter.
#[derive(Debug, Clone, Copy)]
pub struct Backoff {
    delays: engine::Backoff,
    failures: u32,
}

impl Backoff {
    pub const fn between(first: Duration, longest: Duration) -> Self {
        Self { delays: engine::Backoff::between(first, longest), failures: 0 }
    }

    /// Returns how long to wait before the next attempt.
    pub fn fail(&mut self) -> Duration {
        let delay = self.delays.after(self.failures);
        self.failures = self.failures.saturating_add(1);
        delay.mul_f64(rand::random_range(0.75..=1.0))
    }

    pub fn succeed(&mut self) {
        self.failures = 0;
    }

    pub fn is_failing(&self) -> bool {
        self.failures > 0
    }
}

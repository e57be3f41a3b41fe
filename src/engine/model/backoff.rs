//! Delays that double with each failure in a row.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};

/// No delay is worth doubling more often than this.
const MOST_DOUBLINGS: u32 = 32;

#[derive(Debug, Clone, Copy)]
pub struct Backoff {
    first: Duration,
    longest: Duration,
}

impl Backoff {
    pub const fn between(first: Duration, longest: Duration) -> Self {
        Self { first, longest }
    }

    /// The delay that follows so many earlier ones.
    pub fn after(self, delays: u32) -> Duration {
        let all = ExponentialBuilder::new().without_max_times();
        let all = all.with_min_delay(self.first).with_max_delay(self.longest);
        all.build().nth(delays.min(MOST_DOUBLINGS) as usize).unwrap_or_default()
    }
}

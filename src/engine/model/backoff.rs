//! Delays that double with each failure in a row.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};

/// No delay is worth doubling more often than this.
const MOST_DOUBLINGS: u32 = 32;

#[derive(Debug, Clone, Copy)]
pub struct Backoff(ExponentialBuilder);

impl Backoff {
    pub const fn between(first: Duration, longest: Duration) -> Self {
        let delays = ExponentialBuilder::new().without_max_times();
        Self(delays.with_min_delay(first).with_max_delay(longest))
    }

    /// The delay that follows so many earlier ones.
    pub fn after(self, delays: u32) -> Duration {
        self.0.build().nth(delays.min(MOST_DOUBLINGS) as usize).unwrap_or_default()
    }
}

//! What a job that saves its work says of that.

use std::time::Duration;

use super::time::Time;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Checkpoints {
    /// It saves after every so much work, counted over all its runs. With 0 it saves when told to
    /// stop.
    pub interval: Duration,
    /// How long a run spends loading saved work before it goes on.
    pub restart: Duration,
}

/// What a job that was stopped carries over to its next run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Resumption {
    /// When it first joined the queue.
    pub first_seen: Time,
    pub saved: Duration,
}

impl Checkpoints {
    pub const USUAL_RESTART: Duration = Duration::from_mins(5);

    /// Whether a pause at the worst moment costs little enough for the job to run as a guest.
    pub fn is_cheap(self) -> bool {
        self.interval.saturating_add(self.restart) <= Duration::from_hours(2)
    }

    /// How much of so much work is saved if the job is stopped.
    pub fn saved_of(self, work: Duration) -> Duration {
        let unsaved = work.as_millis().checked_rem(self.interval.as_millis()).unwrap_or(0);
        work.saturating_sub(Duration::from_millis(unsaved as u64))
    }

    /// How long a run takes to go on from so much saved work.
    pub fn restart_from(self, saved: Duration) -> Duration {
        if saved.is_zero() { Duration::ZERO } else { self.restart }
    }
}

//! What the calls and failures that we see say about kube-scheduler's own queue.

use std::time::Duration;

use crate::engine::model::Time;

/// With pods left to try, kube-scheduler is never silent for this long.
const LULL: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
pub struct Pace {
    last_active: Time,
    active_since: Time,
    /// It stops searching once it has found some number of nodes, which is at least this.
    largest_offer: usize,
}

impl Pace {
    pub fn note_activity(&mut self, now: Time) {
        if self.last_active + LULL <= now {
            self.active_since = now;
        }
        self.last_active = now;
    }

    pub fn note_offer(&mut self, nodes: usize) {
        self.largest_offer = self.largest_offer.max(nodes);
    }

    pub fn largest_offer(&self) -> usize {
        self.largest_offer
    }

    /// Whether it has been working without a pause for at least this long.
    pub fn has_worked_for(&self, time: Duration, now: Time) -> bool {
        now < self.last_active + LULL && self.active_since + time <= now
    }
}

//! An estimate of whether kube-scheduler is busy, from the calls and failures that we see.

use std::time::Duration;

use crate::engine::model::Time;

/// With pods left to try, a healthy kube-scheduler is never silent for this long.
const SHORTEST_LULL: Duration = Duration::from_millis(250);
/// A silence must also be this many times recent stalls, since a CPU-starved kube-scheduler stalls.
const STALLS_PER_LULL: f64 = 3.0;
/// The longest stall that counts. A longer one is an outage, and says nothing of the time after it.
const LONGEST_STALL_SECONDS: f64 = 5.0;
const STALL_HALF_LIFE_SECONDS: f64 = 10.0;

#[derive(Debug, Default)]
pub struct Pace {
    last_active: Time,
    active_since: Time,
    /// The longest recent silence while a woken pod was waiting, in seconds, and when it ended.
    stall: (f64, Time),
    /// The most nodes in one offer. kube-scheduler stops searching at no fewer than this.
    largest_offer: usize,
}

impl Pace {
    pub fn note_activity(&mut self, now: Time) {
        if self.last_active + self.lull(now) <= now {
            self.active_since = now;
        }
        self.last_active = now;
    }

    /// Notes a filter call for a pod `woken` at that time. kube-scheduler has not been idle since.
    pub fn note_response(&mut self, woken: Time, now: Time) {
        self.note_activity(woken.max(self.last_active));
        let stall = now.seconds_since(self.last_active).min(LONGEST_STALL_SECONDS);
        self.stall = (stall.max(self.stall_seconds(now)), now);
        self.last_active = now;
    }

    pub fn note_offer(&mut self, nodes: usize) {
        self.largest_offer = self.largest_offer.max(nodes);
    }

    pub fn largest_offer(&self) -> usize {
        self.largest_offer
    }

    /// Whether kube-scheduler may have worked without a pause for `time`, given work at `since`.
    pub fn has_worked_for(&self, time: Duration, since: Time, now: Time) -> bool {
        now < self.last_active.max(since) + self.lull(now) && self.active_since + time <= now
    }

    /// The length of silence that shows that kube-scheduler has nothing left to try.
    fn lull(&self, now: Time) -> Duration {
        Duration::from_secs_f64(STALLS_PER_LULL * self.stall_seconds(now)).max(SHORTEST_LULL)
    }

    fn stall_seconds(&self, now: Time) -> f64 {
        let (seconds, ended) = self.stall;
        seconds * 0.5_f64.powf(now.seconds_since(ended) / STALL_HALF_LIFE_SECONDS)
    }
}

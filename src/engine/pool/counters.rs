//! Each policy's running totals of verdicts, waits and evictions.

use crate::engine::model::{Grounds, Pause, Verdict, Victim};

/// Totals since the policy was first seen.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Counters {
    pub placed: u64,
    pub held: u64,
    pub passed: u64,
    pub would_place: u64,
    pub would_hold: u64,
    pub would_hold_value: f64,
    pub evicted: EvictionTotals,
    pub would_evict: EvictionTotals,
    pub evictions_refused: u64,
    pub waits: Waits,
}

/// The upper bounds, in seconds, of the classes in which waits are counted.
pub const WAIT_BOUNDS: [f64; 9] =
    [10.0, 60.0, 300.0, 900.0, 3600.0, 14_400.0, 43_200.0, 86_400.0, f64::MAX];

/// How long the pods that have started had waited.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Waits {
    pub counts: [u64; WAIT_BOUNDS.len()],
    pub seconds: f64,
}

impl Waits {
    pub fn count(&mut self, seconds: f64) {
        self.counts[WAIT_BOUNDS.partition_point(|&bound| bound < seconds)] += 1;
        self.seconds += seconds;
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct EvictionTotals {
    pub pods: u64,
    /// Those of the pods that were taken back for a guarantee, that were paused, and that were
    /// moved.
    pub taken_back: u64,
    pub paused: u64,
    pub moved: u64,
    /// The work lost: the pods' priced requests times the hours that they had run and not saved.
    pub work: f64,
}

impl EvictionTotals {
    pub fn count<'a>(&mut self, victims: impl IntoIterator<Item = &'a Victim>) {
        for victim in victims {
            self.pods += 1;
            self.taken_back += u64::from(victim.grounds == Grounds::Guarantee);
            self.paused += u64::from(matches!(victim.pause, Some(Pause::Waits(_))));
            self.moved += u64::from(matches!(victim.pause, Some(Pause::MovesTo(_))));
            self.work += victim.lost_work;
        }
    }
}

impl Counters {
    pub fn count(&mut self, verdict: &Verdict) {
        match verdict {
            Verdict::Pass => self.passed += 1,
            Verdict::Place(_) => self.placed += 1,
            Verdict::Hold => self.held += 1,
        }
    }

    /// Counts what Enforce would have done.
    pub fn observe(&mut self, placed: bool, value: f64) {
        if placed {
            self.would_place += 1;
        } else {
            self.would_hold += 1;
            self.would_hold_value += value;
        }
    }
}

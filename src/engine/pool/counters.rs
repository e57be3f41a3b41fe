//! Each policy's running totals of verdicts and evictions.

use crate::engine::model::{Verdict, Victim};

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
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct EvictionTotals {
    pub pods: u64,
    /// The work lost: the evicted pods' priced requests times the hours that they had run.
    pub work: f64,
}

impl EvictionTotals {
    pub fn count<'a>(&mut self, victims: impl IntoIterator<Item = &'a Victim>) {
        for victim in victims {
            self.pods += 1;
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

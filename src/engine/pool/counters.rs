//! Each policy's running totals of verdicts and evictions.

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

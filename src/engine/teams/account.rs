//! One team's account: what it holds, and what it has used.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::entitlements::{Tally, add};
use crate::engine::model::{PodId, Standing, Time};

#[derive(Debug, Clone, Default)]
pub struct TeamAccount {
    pub name: String,
    pub weight: f64,
    /// The priced requests of the team's pods that are running or booked.
    pub all: Usage,
    /// The part of those that is not guaranteed, by which teams take turns.
    pub beyond_guarantee: Usage,
    pub(super) as_of: Time,
    pub(super) pods: FxHashSet<PodId>,
    pub(super) borrowed_pods: usize,
    /// What the pods hold of the resources that the policy names: in all, by rank, and as
    /// guaranteed.
    pub held: Tally,
    pub(super) by_rank: BTreeMap<Rank, Tally>,
    pub guaranteed: Tally,
}

/// Priced requests, and their mean over time in which the past fades.
#[derive(Debug, Clone, Copy, Default)]
pub struct Usage {
    pub held: f64,
    pub(super) mean: f64,
}

/// A pod's claim to its team's guarantee. The greatest is served first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    /// Such a pod has started only because it was guaranteed, so nothing pushes it out.
    pub never_borrows: bool,
    pub priority: i32,
    /// Whether its job needs it, which a gang does not those beyond its size.
    pub is_needed: bool,
}

/// What one pod counts for.
#[derive(Debug, Clone)]
pub(super) struct Entry {
    pub rank: Rank,
    pub price: f64,
    pub amounts: Tally,
    /// Unset if it holds nothing of which any team has a guarantee.
    pub standing: Option<Standing>,
}

impl TeamAccount {
    /// What the pods hold that would keep the guarantee from a new job of this priority.
    pub(super) fn held_ahead_of(&self, priority: i32) -> Tally {
        let rank = Rank { never_borrows: false, priority, is_needed: true };
        let mut sum = Tally::from_elem(0.0, self.held.len());
        self.by_rank.range(rank..).for_each(|(_, amounts)| add(&mut sum, amounts, 1.0));
        sum
    }

    /// Enters a pod once, or with `times` at -1 takes it out.
    pub(super) fn count(&mut self, pod: PodId, entry: &Entry, times: f64) {
        let is_added = times > 0.0;
        if is_added {
            self.pods.insert(pod);
        } else {
            self.pods.remove(&pod);
        }
        add(&mut self.held, &entry.amounts, times);
        let of_rank = self
            .by_rank
            .entry(entry.rank)
            .or_insert_with(|| Tally::from_elem(0.0, entry.amounts.len()));
        add(of_rank, &entry.amounts, times);
        self.by_rank.retain(|_, amounts| amounts.iter().any(|&amount| amount > 0.0));
        self.all.held += times * entry.price;
        match entry.standing {
            Some(Standing::Guaranteed) => add(&mut self.guaranteed, &entry.amounts, times),
            _ => self.beyond_guarantee.held += times * entry.price,
        }
        if entry.standing == Some(Standing::Borrowed) {
            self.borrowed_pods =
                if is_added { self.borrowed_pods + 1 } else { self.borrowed_pods - 1 };
        }
        // Rounding errors would otherwise pile up for ever.
        for usage in [&mut self.all, &mut self.beyond_guarantee] {
            usage.held = if self.pods.is_empty() { 0.0 } else { usage.held.max(0.0) };
        }
    }
}

impl Usage {
    /// The mean once only this fraction of the present one is left.
    pub(super) fn after(self, fading: f64) -> f64 {
        self.mean * fading + self.held * (1.0 - fading)
    }
}

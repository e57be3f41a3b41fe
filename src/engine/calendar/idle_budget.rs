//! The idle-time budget for gang reservations, the only ones that can cover a whole pool.
//!
//! Each priority has an account, in seconds of the whole pool. With 63 of 64 GPUs idle, it fills by
//! 0.98 − 0.2 each second. Once it passes its limit, large reservations back off for as long as it
//! takes to earn that back. The account is the pool's, so a gang gains nothing by being recreated.

use std::{collections::BTreeMap, time::Duration};

use crate::engine::{model::Time, tuning::MOST_IDLE};

#[derive(Debug, Default)]
pub struct IdleBudget {
    accounts: BTreeMap<i32, IdleAccount>,
    /// For each priority that has passed its limit, when the backoff of it and all lower ones ends.
    rests: BTreeMap<i32, Time>,
}

/// What the reservations of one priority waste at present.
#[derive(Debug, Clone, Copy, Default)]
pub struct Idling {
    /// The share of the pool that idles while other jobs could use it.
    pub share: f64,
    /// The limit of the priority's account, in seconds of the whole pool.
    pub limit: f64,
}

#[derive(Debug, Clone, Copy, Default)]
struct IdleAccount {
    seconds: f64,
    as_of: Time,
    idling: Idling,
}

impl IdleBudget {
    /// Records what each priority wastes from now on.
    pub fn measure(&mut self, idling: &BTreeMap<i32, Idling>, now: Time) {
        for &priority in idling.keys() {
            self.accounts.entry(priority).or_default();
        }
        self.accounts.retain(|priority, account| {
            let idling = idling.get(priority).copied().unwrap_or_default();
            *account = IdleAccount { seconds: account.seconds_at(now), as_of: now, idling };
            account.seconds > 0.0 || idling.share > MOST_IDLE
        });
    }

    pub fn is_measuring(&self) -> bool {
        !self.accounts.is_empty()
    }

    /// Returns the priorities that have just passed their limit, and starts their backoff.
    pub fn take_overspent(&mut self, now: Time) -> Vec<i32> {
        self.rests.retain(|_, until| now < *until);
        let has_passed =
            |_: &i32, account: &mut IdleAccount| account.passes_limit().is_some_and(|at| at <= now);
        let overspent = self.accounts.extract_if(.., has_passed).map(|(priority, account)| {
            let until = self.rests.entry(priority).or_insert(now);
            *until = *until + whole_seconds(account.seconds_at(now) / MOST_IDLE);
            priority
        });
        overspent.collect()
    }

    pub fn rests(&self, priority: i32) -> bool {
        self.rests.range(priority..).next().is_some()
    }

    pub fn next_timer(&self) -> Option<Time> {
        let limits = self.accounts.values().filter_map(IdleAccount::passes_limit);
        limits.chain(self.rests.values().copied()).min()
    }
}

impl IdleAccount {
    fn seconds_at(&self, now: Time) -> f64 {
        (self.seconds + (self.idling.share - MOST_IDLE) * now.seconds_since(self.as_of)).max(0.0)
    }

    fn passes_limit(&self) -> Option<Time> {
        let rate = self.idling.share - MOST_IDLE;
        (rate > 0.0).then(|| self.as_of + whole_seconds((self.idling.limit - self.seconds) / rate))
    }
}

/// Rounds up to at least one second, so that no timer fires at the moment when it is set.
fn whole_seconds(seconds: f64) -> Duration {
    Duration::from_secs((seconds.ceil() as u64).max(1))
}

//! The time that an export covers.
//!
//! `sacct` prints every job that ended within the time asked for, or has no end, with its true
//! times. So a few jobs reach far back, to a time of which the export shows nothing else.

use std::time::Duration;

use super::entry::{BatchLog, Entry};
use crate::{engine::Time, trace::pool::Pool};

const DAY: Duration = Duration::from_hours(24);
/// Arrivals may lead the first end by a day, or by this part of the time after it.
const LEAD: u32 = 30;
/// One job, or this part of them, is stray if it ended before a gap longer than a week and than all
/// that follows.
const STRAYS: usize = 100;

const EARLIER: &str = "Jobs from long before the others, which arrive at the start with the time that they had left, if any";

impl BatchLog {
    /// The nodes, if they are `given`, help to tell which jobs were lost.
    pub fn keep_to_its_period(&mut self, given: Option<&Pool>) {
        if !self.is_export {
            return;
        }
        let origin = self.origin().unwrap_or_default();
        self.drop_runaways(origin, given);
        self.count(EARLIER, self.entries.iter().filter(|it| it.arrival < origin).count());
        self.entries.retain_mut(|entry| entry.arrival >= origin || entry.cut_before(origin));
    }

    /// The first arrival that belongs to the period. `None` if most are early, as in a very short log.
    fn origin(&self) -> Option<Time> {
        let last = self.entries.iter().map(|it| it.arrival).max()?;
        let mut ends: Vec<Time> = self.entries.iter().filter_map(Entry::end).collect();
        ends.sort_unstable();
        let is_gap = |pair: &[Time]| pair[1].since(pair[0]) > last.since(pair[1]).max(7 * DAY);
        let strays = ends.windows(2).take((ends.len() / STRAYS).max(1)).rposition(is_gap);
        let first_end = *ends.get(strays.map_or(0, |last| last + 1))?;
        let lead = (last.since(first_end) / LEAD).max(DAY);
        let within =
            || self.entries.iter().map(|it| it.arrival).filter(|&it| it + lead >= first_end);
        within().min().filter(|_| 2 * within().count() > self.entries.len())
    }
}

impl Entry {
    fn end(&self) -> Option<Time> {
        self.patience.map(|it| self.arrival + it).or(self.duration.map(|it| self.start() + it))
    }

    /// Leaves out what came before the `origin`, and says whether anything is left.
    fn cut_before(&mut self, origin: Time) -> bool {
        let is_left = self.end().is_none_or(|end| end > origin);
        let waited = origin.since(self.arrival);
        let ran = if self.has_run() { origin.since(self.start()) } else { Duration::ZERO };
        self.arrival = origin;
        self.wait = self.wait.map(|it| it.saturating_sub(waited));
        self.patience = self.patience.map(|it| it.saturating_sub(waited));
        self.duration = self.duration.map(|it| it.saturating_sub(ran));
        self.limit = self.limit.map(|it| it.saturating_sub(ran)).filter(|it| !it.is_zero());
        self.held =
            self.held.take().map(|it| it.start.max(origin)..it.end).filter(|it| !it.is_empty());
        is_left
    }
}

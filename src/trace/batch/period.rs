//! The time that an export covers.
//!
//! `sacct` prints every job that ended within the time asked for, or has no end, with its true
//! times. So a few jobs reach far back, to a time of which the export shows nothing else.

use std::{collections::HashMap, time::Duration};

use super::{
    entry::{Amounts, BatchLog, CORES, Entry, GPUS, most},
    load::Load,
};
use crate::engine::Time;

const DAY: Duration = Duration::from_hours(24);
/// Arrivals may lead the first end by a day, or by this part of the time after it.
const LEAD: u32 = 30;
/// One job, or this part of them, is stray if it ended before a gap longer than a week and than all
/// that follows.
const STRAYS: usize = 100;

const RUNAWAYS: &str = "Jobs skipped as Slurm seems to have lost them, which `sacctmgr show runawayjobs` would confirm";
const EARLIER: &str = "Jobs from long before the others, which arrive at the start with the time that they had left, if any";

impl BatchLog {
    pub fn keep_to_its_period(&mut self) {
        let origin = self.origin().unwrap_or_default();
        self.drop_runaways(origin);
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

    /// A job whose end Slurm has missed stays in its database as running. It is known by having run a
    /// day past its limit, or far longer than any other on a node that was full without it.
    fn drop_runaways(&mut self, origin: Time) {
        let length =
            |entry: &Entry| entry.held.as_ref().map_or(Duration::ZERO, |it| it.end.since(it.start));
        let is_open = |entry: &Entry| entry.duration.is_none() || entry.start() < origin;
        let longest =
            self.entries.iter().filter(|it| !is_open(it)).map(length).max().unwrap_or_default();
        let is_suspect = |entry: &Entry| is_open(entry) && length(entry) > (2 * longest).max(DAY);

        let mut carried: Vec<Amounts> = Vec::new();
        let mut largest: HashMap<&str, Amounts> = HashMap::new();
        if self.entries.iter().any(is_suspect) {
            for (host, visits) in self.visits().into_iter().enumerate() {
                let others = || visits.iter().copied().filter(|it| !is_suspect(it));
                let load = Load::of(others()).sustained();
                let size = largest.entry(self.stem(host)).or_default();
                *size = others().map(Entry::largest_part).fold(most(*size, load), most);
                let since = visits.iter().filter(|it| is_suspect(it)).map(|it| it.start()).min();
                carried.push(
                    Load::of(others().filter(|it| since.is_some_and(|since| it.start() >= since)))
                        .sustained(),
                );
            }
        }
        let overfills = |entry: &Entry, host: usize| {
            let (beside, own, size) =
                (carried[host], entry.largest_part(), largest[self.stem(host)]);
            [CORES, GPUS]
                .iter()
                .any(|&nth| beside[nth] > 0 && beside[nth].saturating_add(own[nth]) > size[nth])
        };
        let is_runaway = |entry: &Entry| {
            let is_overdue = entry.duration.is_none()
                && entry.limit.is_some_and(|limit| length(entry) > limit + DAY);
            let is_unheard_of =
                entry.hosts.is_empty() && entry.duration.is_none() && entry.start() < origin;
            is_overdue
                || (is_suspect(entry)
                    && (is_unheard_of || entry.hosts.iter().any(|&host| overfills(entry, host))))
        };
        let runaways: Vec<bool> = self.entries.iter().map(is_runaway).collect();
        self.count(RUNAWAYS, runaways.iter().filter(|&&it| it).count());
        let mut runaways = runaways.into_iter();
        self.entries.retain(|_| runaways.next() == Some(false));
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

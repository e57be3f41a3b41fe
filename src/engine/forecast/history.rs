//! A log of the latest arrivals, with running totals so that no query has to read them all.

use std::{cmp::Reverse, collections::VecDeque, sync::Arc};

use rustc_hash::FxHashMap;

use crate::engine::model::{PodClass, Time};

pub const REMEMBERED_ARRIVALS: usize = 4096;

#[derive(Debug, Clone, Default)]
pub struct ArrivalLog {
    /// The remembered arrivals, oldest first.
    entries: VecDeque<Entry>,
    /// How many have been forgotten, which is also the serial number of the oldest.
    forgotten: usize,
    /// The serial numbers of each pod class's arrivals, keyed by the interned class's address.
    serials: FxHashMap<usize, VecDeque<usize>>,
}

#[derive(Debug, Clone)]
struct Entry {
    time: Time,
    class: Arc<PodClass>,
    /// The sum of the times of all earlier arrivals, in milliseconds.
    earlier_times: i128,
}

/// The remembered arrivals of one pod class.
#[derive(Debug)]
pub struct Arrivals {
    pub class: Arc<PodClass>,
    pub count: usize,
    /// The class's share of the current flow.
    pub share: f64,
}

impl ArrivalLog {
    pub fn push(&mut self, class: Arc<PodClass>, time: Time) {
        let last = self.entries.back();
        let earlier_times = last.map_or(0, |last| last.earlier_times + i128::from(last.time.0));
        let serial = self.forgotten + self.len();
        self.serials.entry(address(&class)).or_default().push_back(serial);
        self.entries.push_back(Entry { time, class, earlier_times });
        if self.len() > REMEMBERED_ARRIVALS {
            self.forget_oldest();
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The pod class of each arrival, newest first.
    pub fn classes(&self) -> impl ExactSizeIterator<Item = &Arc<PodClass>> {
        self.entries.iter().rev().map(|entry| &entry.class)
    }

    /// The time of the `nth` latest arrival, counting from 1.
    pub fn time_of_latest(&self, nth: usize) -> Time {
        self.latest(nth).time
    }

    /// The mean time by which the latest `count` arrivals preceded the very latest.
    pub fn mean_age_seconds(&self, count: usize) -> f64 {
        let (newest, oldest) = (self.latest(1), self.latest(count));
        let times_of_others = newest.earlier_times - oldest.earlier_times;
        let ages = i128::from(newest.time.0) * (count as i128 - 1) - times_of_others;
        ages as f64 / 1000.0 / count as f64
    }

    /// The arrivals by pod class, most recent first. The latest `in_flow` are the current flow.
    pub fn by_class(&self, in_flow: usize) -> Vec<Arrivals> {
        let in_flow = in_flow.min(self.len());
        let flow_began = self.forgotten + self.len() - in_flow;
        let mut all: Vec<&VecDeque<usize>> = self.serials.values().collect();
        all.sort_unstable_by_key(|serials| Reverse(serials.back()));
        let tally = |serials: &VecDeque<usize>| {
            let flowing = serials.len() - serials.partition_point(|&it| it < flow_began);
            Arrivals {
                class: self.entries[serials[0] - self.forgotten].class.clone(),
                count: serials.len(),
                share: flowing as f64 / in_flow.max(1) as f64,
            }
        };
        all.into_iter().map(tally).collect()
    }

    fn latest(&self, nth: usize) -> &Entry {
        &self.entries[self.len() - nth]
    }

    fn forget_oldest(&mut self) {
        let Some(Entry { class, .. }) = self.entries.pop_front() else { return };
        self.forgotten += 1;
        match self.serials.get_mut(&address(&class)) {
            Some(serials) if serials.len() > 1 => drop(serials.pop_front()),
            _ => drop(self.serials.remove(&address(&class))),
        }
    }
}

fn address(class: &Arc<PodClass>) -> usize {
    Arc::as_ptr(class).addr()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn class(priority: i32) -> Arc<PodClass> {
        Arc::new(PodClass { priority, ..PodClass::default() })
    }

    #[test]
    fn totals_cover_only_the_arrivals_that_are_remembered() {
        let (mut history, [gone, common, late]) = (ArrivalLog::default(), [1, 2, 3].map(class));
        history.push(gone, Time(0));
        for second in 1..=5000 {
            history.push(common.clone(), Time(second * 1000));
        }
        history.push(late, Time(5_010_000));
        let tallies = |in_flow| {
            let all = history.by_class(in_flow).into_iter();
            all.map(|it| (it.class.priority, it.count, it.share)).collect::<Vec<_>>()
        };
        assert_eq!(tallies(4), [(3, 1, 0.25), (2, 4095, 0.75)]);
        assert_eq!(tallies(0), [(3, 1, 0.0), (2, 4095, 0.0)]);
        assert_eq!(tallies(9000)[0], (3, 1, 1.0 / 4096.0));
        assert_eq!([1, 3].map(|count| history.mean_age_seconds(count).to_string()), ["0", "7"]);
    }
}

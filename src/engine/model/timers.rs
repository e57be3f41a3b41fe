//! Keyed timers.

use std::{collections::BTreeSet, hash::Hash};

use rustc_hash::FxHashMap;

use super::{PodId, Time};

/// A set of timers, with at most one for each pod or other key.
#[derive(Debug)]
pub struct Timers<K = PodId> {
    by_time: BTreeSet<(Time, K)>,
    by_key: FxHashMap<K, Time>,
}

impl<K> Default for Timers<K> {
    fn default() -> Self {
        Self { by_time: BTreeSet::new(), by_key: FxHashMap::default() }
    }
}

impl<K: Copy + Ord + Hash> Timers<K> {
    pub fn is_set(&self, key: K) -> bool {
        self.by_key.contains_key(&key)
    }

    /// Replaces the key's timer, or cancels it if given `None`.
    pub fn set(&mut self, key: K, time: Option<Time>) {
        if let Some(old) = self.by_key.remove(&key) {
            self.by_time.remove(&(old, key));
        }
        if let Some(time) = time {
            self.by_key.insert(key, time);
            self.by_time.insert((time, key));
        }
    }

    pub fn next(&self) -> Option<Time> {
        self.by_time.first().map(|&(time, _)| time)
    }

    pub fn pop_due(&mut self, now: Time) -> Option<K> {
        let &(_, key) = self.by_time.first().filter(|(time, _)| *time <= now)?;
        self.set(key, None);
        Some(key)
    }
}

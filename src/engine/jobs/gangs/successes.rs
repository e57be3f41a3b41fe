//! The members that have succeeded. They outlast their gang, because its controller may yet make a
//! retry or a last few pods, which must not wait for members that will never come again.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::engine::model::{GroupId, MAX_GANG_SIZE, PodId, Time};

/// Beyond this many successes, those of the gangs that have been quiet longest are forgotten.
const MOST_REMEMBERED: usize = 16 * MAX_GANG_SIZE;

#[derive(Debug, Default)]
pub struct Successes {
    by_gang: FxHashMap<GroupId, BTreeMap<PodId, Success>>,
    count: usize,
}

#[derive(Debug, Clone, Copy)]
pub struct Success {
    pub ended: Time,
    pub controller: Option<u64>,
    /// Whether any later pod with the gang's identity is of the same run.
    pub is_one_run: bool,
}

impl Success {
    /// Whether a later pod could be recognised as part of the same run.
    pub fn outlasts_its_gang(&self) -> bool {
        self.is_one_run || self.controller.is_some()
    }
}

impl Successes {
    pub fn of(&self, gang: GroupId) -> impl Iterator<Item = &Success> {
        self.by_gang.get(&gang).into_iter().flat_map(BTreeMap::values)
    }

    pub fn contains(&self, gang: GroupId, pod: PodId) -> bool {
        self.by_gang.get(&gang).is_some_and(|pods| pods.contains_key(&pod))
    }

    pub fn insert(&mut self, gang: GroupId, pod: PodId, success: Success) {
        if self.count >= MOST_REMEMBERED {
            self.forget_oldest();
        }
        let pods = self.by_gang.entry(gang).or_default();
        self.count += usize::from(pods.insert(pod, success).is_none());
        // A Job can have any number of completions, and more than a gang's size tell nothing.
        if pods.len() > MAX_GANG_SIZE {
            pods.pop_first();
            self.count -= 1;
        }
    }

    pub fn retain(&mut self, gang: GroupId, is_kept: impl Fn(&Success) -> bool) {
        let Some(mut pods) = self.by_gang.remove(&gang) else { return };
        self.count -= pods.len();
        pods.retain(|_, success| is_kept(success));
        self.count += pods.len();
        self.by_gang.extend((!pods.is_empty()).then_some((gang, pods)));
    }

    fn forget_oldest(&mut self) {
        let latest = |&gang: &GroupId| (self.of(gang).map(|success| success.ended).max(), gang);
        let mut gangs: Vec<(Option<Time>, GroupId)> = self.by_gang.keys().map(latest).collect();
        gangs.sort_unstable();
        for &(_, gang) in &gangs[..gangs.len().div_ceil(2)] {
            self.retain(gang, |_| false);
        }
    }
}

//! Counts of the placed pods of distributed jobs, which are useless until all their pods run.

use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use crate::engine::model::GroupId;

/// How many pods of each job run or are booked.
#[derive(Debug, Default)]
pub struct Groups {
    members: FxHashMap<GroupId, usize>,
    started: u64,
}

impl Groups {
    pub fn any_running(&self, groups: &[GroupId]) -> bool {
        groups.iter().any(|group| self.members.contains_key(group))
    }

    /// A counter that rises whenever a job gets its first pod.
    pub fn started(&self) -> u64 {
        self.started
    }

    pub fn join(&mut self, groups: &[GroupId]) {
        for &group in groups {
            let members = self.members.entry(group).or_default();
            self.started += u64::from(*members == 0);
            *members += 1;
        }
    }

    pub fn leave(&mut self, groups: &[GroupId]) {
        for &group in groups {
            if let Entry::Occupied(mut members) = self.members.entry(group) {
                *members.get_mut() -= 1;
                if *members.get() == 0 {
                    members.remove();
                }
            }
        }
    }
}

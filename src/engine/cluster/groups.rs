//! The placed pods of distributed jobs, which are useless until all their pods run.

use std::{collections::BTreeMap, sync::Arc};

use rustc_hash::FxHashMap;

use super::occupant::PodOnNode;
use crate::engine::model::{GroupId, Resources};

/// How many pods of each job run or are booked, by their requests.
#[derive(Debug, Default)]
pub struct Groups {
    members: FxHashMap<GroupId, BTreeMap<Arc<Resources>, usize>>,
    started: u64,
}

impl Groups {
    /// The requests of the job's placed pods.
    pub fn placed(&self, group: GroupId) -> impl Iterator<Item = &Resources> {
        self.members.get(&group).into_iter().flatten().map(|(requests, _)| &**requests)
    }

    /// The jobs that have placed pods.
    pub fn ids(&self) -> impl Iterator<Item = GroupId> {
        self.members.keys().copied()
    }

    /// A counter that rises whenever a job gets its first pod of some size.
    pub fn started(&self) -> u64 {
        self.started
    }

    pub fn join(&mut self, pod: &PodOnNode) {
        for &group in &pod.groups {
            let pods =
                self.members.entry(group).or_default().entry(pod.requests.clone()).or_default();
            self.started += u64::from(*pods == 0);
            *pods += 1;
        }
    }

    pub fn leave(&mut self, pod: &PodOnNode) {
        for group in &pod.groups {
            let Some(sizes) = self.members.get_mut(group) else { continue };
            sizes.entry(pod.requests.clone()).and_modify(|pods| *pods -= 1);
            sizes.retain(|_, pods| *pods > 0);
            if sizes.is_empty() {
                self.members.remove(group);
            }
        }
    }
}

//! What the bind verb may bind. Its calls carry no credentials, so it must not take their word.

use std::{hash::BuildHasher, time::Duration};

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use crate::engine::{PodId, Time};

/// It outlasts the ten minutes that kube-scheduler may spend in `PreBind`.
const VALID_FOR: Duration = Duration::from_mins(15);

#[derive(Debug, Default)]
pub struct Passes {
    /// By pod, when its latest filter call passed nodes, and digests of their names.
    by_pod: FxHashMap<PodId, (Time, Box<[u64]>)>,
    sweep_at: usize,
    /// The pending pods that the watch shows to be another scheduler's, whatever a call says.
    foreign: FxHashSet<PodId>,
}

impl Passes {
    pub fn grant(&mut self, pod: PodId, nodes: &[&str], now: Time) {
        if nodes.is_empty() {
            self.by_pod.remove(&pod);
            return;
        }
        if self.by_pod.len() >= self.sweep_at {
            self.by_pod.retain(|_, (at, _)| now < *at + VALID_FOR);
            self.sweep_at = 2 * self.by_pod.len() + 64;
        }
        self.by_pod
            .insert(pod, (now, nodes.iter().map(|name| FxBuildHasher.hash_one(name)).collect()));
    }

    /// Whether the pod has just passed for the node. A pass serves one call.
    pub fn redeem(&mut self, pod: PodId, node: &str, now: Time) -> bool {
        let covers = |(at, nodes): &(Time, Box<[u64]>)| {
            now < *at + VALID_FOR && nodes.contains(&FxBuildHasher.hash_one(node))
        };
        !self.foreign.contains(&pod)
            && self.by_pod.get(&pod).is_some_and(covers)
            && self.by_pod.remove(&pod).is_some()
    }

    pub fn set_foreign(&mut self, pod: PodId, is_foreign: bool) {
        if is_foreign {
            self.foreign.insert(pod);
        } else {
            self.foreign.remove(&pod);
        }
    }

    pub fn foreign(&self) -> impl Iterator<Item = PodId> {
        self.foreign.iter().copied()
    }

    pub fn forget(&mut self, pod: PodId) {
        self.by_pod.remove(&pod);
        self.foreign.remove(&pod);
    }

    pub fn revoke_all(&mut self) {
        self.by_pod.clear();
    }
}

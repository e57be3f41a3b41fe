use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{PodId, Time};

/// At most one alarm for each pod.
#[derive(Debug, Default)]
pub struct Alarms {
    by_time: BTreeSet<(Time, PodId)>,
    by_pod: FxHashMap<PodId, Time>,
}

impl Alarms {
    pub fn is_set(&self, pod: PodId) -> bool {
        self.by_pod.contains_key(&pod)
    }

    /// Replaces the pod's alarm, or with `None` cancels it.
    pub fn set(&mut self, pod: PodId, time: Option<Time>) {
        if let Some(old) = self.by_pod.remove(&pod) {
            self.by_time.remove(&(old, pod));
        }
        if let Some(time) = time {
            self.by_pod.insert(pod, time);
            self.by_time.insert((time, pod));
        }
    }

    pub fn next(&self) -> Option<Time> {
        self.by_time.first().map(|&(time, _)| time)
    }

    pub fn pop_due(&mut self, now: Time) -> Option<PodId> {
        let &(_, pod) = self.by_time.first().filter(|(time, _)| *time <= now)?;
        self.set(pod, None);
        Some(pod)
    }
}

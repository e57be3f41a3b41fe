//! Pods that were deleted a moment ago. kube-scheduler may be asking about one just then, which
//! would otherwise count as a new arrival, and have room booked for it.

use rustc_hash::FxHashSet;

use crate::engine::PodId;

/// Far more than can be deleted while one call is on its way.
const REMEMBERED: usize = 4096;

#[derive(Debug, Default)]
pub struct Departed {
    recent: FxHashSet<PodId>,
    earlier: FxHashSet<PodId>,
}

impl Departed {
    pub fn insert(&mut self, id: PodId) {
        if self.recent.len() == REMEMBERED {
            self.earlier = std::mem::take(&mut self.recent);
        }
        self.recent.insert(id);
    }

    pub fn remove(&mut self, id: PodId) {
        self.recent.remove(&id);
        self.earlier.remove(&id);
    }

    pub fn contains(&self, id: PodId) -> bool {
        self.recent.contains(&id) || self.earlier.contains(&id)
    }
}

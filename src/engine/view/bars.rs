//! What keeps a job from starting however much capacity is free. Such a job is no demand, reserves
//! nothing and evicts nothing.

use super::pool::PoolView;
use crate::engine::{
    jobs::{ClassKey, HEAD_APPEARS_WITHIN},
    model::{PodStatus, Reason},
};

impl PoolView<'_> {
    /// Why the jobs of a class may not start, if they may not.
    pub fn bar(&self, key: &ClassKey) -> Option<PodStatus> {
        self.awaits_head(key).then(|| PodStatus::waits(Reason::AwaitsHead))
    }

    pub fn is_barred(&self, key: &ClassKey) -> bool {
        self.bar(key).is_some()
    }

    fn awaits_head(&self, key: &ClassKey) -> bool {
        let is_new = || {
            let first = self.queue.first_of(key);
            first.is_none_or(|first| self.now < first.history.first_seen + HEAD_APPEARS_WITHIN)
        };
        key.terms.head.is_some_and(|head| {
            self.cluster.groups().placed(head).next().is_none()
                && (self.queue.has_head(head) || is_new())
        })
    }
}

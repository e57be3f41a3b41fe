use super::{
    cluster::{Cluster, Groups},
    handoff::Handoff,
    model::{Pod, PodId, Time},
    notices::Notices,
    queue::History,
};

/// What all policies share.
#[derive(Debug, Default)]
pub struct World {
    pub now: Time,
    /// A standby follows the cluster and its arrivals, but gives no verdicts.
    pub leading: bool,
    pub cluster: Cluster,
    pub groups: Groups,
    pub handoff: Handoff,
    pub notices: Notices,
}

impl World {
    /// Takes up what a waiting pod shows of earlier attempts to schedule it.
    pub fn adopt(&mut self, pod: &Pod, history: &mut History) {
        history.adopt(pod);
        self.handoff.observe(pod, self.now);
        self.notices.adopt(pod);
    }

    /// Tells a pod that may be waiting on us that it need not.
    pub fn release(&mut self, pod: &Pod, history: &History) {
        if self.leading {
            let was_held = history.held_since.is_some() && self.handoff.is_parked(pod.id);
            self.notices.release(pod, was_held, self.now);
        }
    }

    /// For a pod that waits no longer.
    pub fn forget(&mut self, id: PodId) {
        self.handoff.forget(id);
        self.notices.forget(id);
    }
}

use super::{
    cluster::{AntiAffinities, Cluster, NodeId, Revision, Volumes},
    gangs::Gangs,
    handoff::Handoff,
    health::Health,
    model::{Pod, PodId, Time},
    queue::History,
    quotas::Quotas,
    updates::Statuses,
};

/// What all policies share.
#[derive(Debug, Default)]
pub struct World {
    pub now: Time,
    /// A standby follows the cluster and its arrivals, but gives no verdicts.
    pub leading: bool,
    /// Whether kube-scheduler asks us before each binding.
    pub has_bind_verb: bool,
    /// Whether we have the right to evict.
    pub may_evict: bool,
    pub cluster: Cluster,
    pub anti_affinities: AntiAffinities,
    pub gangs: Gangs,
    pub volumes: Volumes,
    pub quotas: Quotas,
    pub health: Health,
    pub handoff: Handoff,
    pub updates: Statuses,
    seen_by_gangs: Revision,
}

impl World {
    /// Has the cycle look at the gangs that changes to nodes since the last call may concern.
    pub fn touch_gangs_on_changed_nodes(&mut self) {
        let seen = std::mem::replace(&mut self.seen_by_gangs, self.cluster.revision());
        if self.gangs.iter().next().is_none() || self.cluster.opened_since(seen).next().is_none() {
            return;
        }
        let was_edited = self.cluster.redefined_since(seen).next().is_some();
        self.gangs
            .touch_where(|gang| gang.seeks_room || (was_edited && !gang.placeholders.is_empty()));
    }

    /// Starts from what a waiting pod shows of earlier attempts to schedule it.
    pub fn meet(&mut self, pod: &Pod, history: &mut History) {
        self.forget(pod.id, None);
        history.adopt(pod);
        self.handoff.meet(pod, history.arrival, self.now);
        self.handoff.observe(pod, self.now);
        self.updates.adopt(pod);
    }

    /// Tells a pod that may be waiting on us that it need not.
    pub fn release(&mut self, pod: &Pod, history: &History) {
        if self.leading {
            // A gang's members are held before they are told anything.
            let may_be_held = history.held_since.is_some() || self.gangs.id_of(pod.id).is_some();
            let was_held = may_be_held && self.handoff.was_tried(pod.id);
            self.updates.release(pod, was_held, self.now);
        }
    }

    /// For a pod that waits no longer, because it is gone or `bound`.
    pub fn forget(&mut self, id: PodId, bound: Option<NodeId>) {
        self.handoff.forget(id, bound, &mut self.cluster, self.now);
        self.updates.forget(id);
    }
}

//! What one pool remembers of the reservations that have come to nothing, or were denied.

use std::{collections::BTreeMap, time::Duration};

use super::{idle_budget::IdleBudget, reservation::Reservation};
use crate::engine::{
    cluster::{Cluster, NodeId},
    jobs::JobId,
    model::{Backoff, PodId},
};

#[derive(Debug, Default)]
pub struct Setbacks {
    stalls: BTreeMap<JobId, u32>,
    /// The pods that have outlasted a reservation. Their node is not reserved again until one ends.
    blockers: BTreeMap<NodeId, Vec<PodId>>,
    /// The jobs that need more nodes than the policy allows, and how many.
    pub denied: BTreeMap<JobId, usize>,
    pub budget: IdleBudget,
}

impl Setbacks {
    /// How long the job's reservation may go without headway. That doubles with each stall, so that
    /// it outlasts any run in the end.
    pub fn patience_of(&self, job: JobId, at_first: Duration) -> Duration {
        Backoff::between(at_first, Duration::MAX).after(self.stalls.get(&job).copied().unwrap_or(0))
    }

    /// The nodes on which a reservation has stalled, and none of the pods in its way has ended since.
    pub fn blocked(&self) -> impl Iterator<Item = NodeId> {
        self.blockers.keys().copied()
    }

    pub fn note_stall(&mut self, reservation: &Reservation, cluster: &Cluster) {
        let stalls = self.stalls.entry(reservation.job).or_default();
        *stalls = stalls.saturating_add(1);
        self.blockers.extend(reservation.blockers(cluster));
    }

    /// Forgets the blocked nodes on which a blocker has ended.
    pub fn unblock(&mut self, cluster: &Cluster) {
        self.blockers.retain(|&node, pods| {
            pods.iter().all(|&pod| cluster.occupants(node).iter().any(|it| it.pod == pod))
        });
    }

    /// Forgets a job that is no longer queued.
    pub fn forget(&mut self, job: JobId) {
        self.stalls.remove(&job);
        self.denied.remove(&job);
    }
}

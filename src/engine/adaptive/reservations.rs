//! Nodes that are reserved for jobs which fit nowhere. Nothing is evicted: other jobs stay off such
//! a node, unless they should be gone in time. Each job has all the nodes that it needs, or none,
//! so no two of them can each wait for the other's.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{
    reservation::{JobId, Reservation},
    waste::Waste,
};
use crate::engine::{
    cluster::{Cluster, NodeId},
    model::{GroupId, PodId, Time},
};

/// Those of one policy. The cluster shows those of all.
#[derive(Debug, Default)]
pub struct Reservations {
    by_job: BTreeMap<JobId, Arc<Reservation>>,
    holders: BTreeMap<NodeId, JobId>,
    stalls: BTreeMap<JobId, u32>,
    /// A node is not reserved again until one of the pods that outlasted a reservation has ended.
    blockers: BTreeMap<NodeId, Vec<PodId>>,
    /// The gangs that need more nodes than the policy allows, and how many.
    denied: BTreeMap<GroupId, usize>,
    pub waste: Waste,
}

impl Reservations {
    pub fn get(&self, job: JobId) -> Option<&Arc<Reservation>> {
        self.by_job.get(&job)
    }

    pub fn of_gang(&self, gang: GroupId) -> Option<&Arc<Reservation>> {
        self.get(JobId::Gang(gang))
    }

    /// The node that is reserved for a lone pod.
    pub fn node_of(&self, pod: PodId) -> Option<NodeId> {
        self.get(JobId::Pod(pod))?.node_of(pod)
    }

    pub fn holder_of(&self, node: NodeId) -> Option<JobId> {
        self.holders.get(&node).copied()
    }

    pub fn iter(&self) -> impl Iterator<Item = (JobId, &Arc<Reservation>)> {
        self.by_job.iter().map(|(&job, reservation)| (job, reservation))
    }

    pub fn nodes(&self) -> impl Iterator<Item = NodeId> {
        self.holders.keys().copied()
    }

    pub fn next_timer(&self) -> Option<Time> {
        let stalls = self.by_job.values().map(|reservation| reservation.headway.gives_up);
        stalls.chain(self.waste.next_timer()).min()
    }

    pub fn denied(&self, gang: GroupId) -> Option<usize> {
        self.denied.get(&gang).copied()
    }

    /// Returns whether the gang was not denied before and is now, or the other way round.
    pub fn set_denied(&mut self, gang: GroupId, needs: Option<usize>) -> bool {
        let before = self.denied.remove(&gang);
        self.denied.extend(needs.map(|needs| (gang, needs)));
        before.is_some() != needs.is_some()
    }

    /// It doubles with each stall, so that it outlasts any run in the end.
    pub fn patience_of(&self, job: JobId, patience: Duration) -> Duration {
        patience.saturating_mul(2_u32.saturating_pow(self.stalls.get(&job).copied().unwrap_or(0)))
    }

    /// Of the gangs of this priority, the one with the most nodes reserved.
    pub fn largest_at(&self, priority: i32) -> Option<JobId> {
        let gangs = self
            .iter()
            .filter(|(job, it)| matches!(job, JobId::Gang(_)) && it.priority() == priority);
        gangs.max_by_key(|(_, reservation)| reservation.claims.len()).map(|(job, _)| job)
    }

    /// The nodes on which a reservation has stalled, and nothing has changed since.
    pub fn blocked(&mut self, cluster: &Cluster) -> impl Iterator<Item = NodeId> {
        self.blockers.retain(|&node, pods| {
            pods.iter().all(|&pod| cluster.occupants(node).iter().any(|it| it.pod == pod))
        });
        self.blockers.keys().copied()
    }

    /// Returns the jobs whose reservation has gone too long without progress or has wasted too much,
    /// and remembers what blocked each.
    pub fn note_stalls(&mut self, cluster: &Cluster, now: Time) -> Vec<JobId> {
        let overspent = self.waste.take_overspent(now);
        let wasteful: Vec<JobId> =
            overspent.into_iter().filter_map(|it| self.largest_at(it)).collect();
        let has_stalled = |(job, it): &(&JobId, &Arc<Reservation>)| {
            wasteful.contains(job) || it.has_stalled(cluster, now)
        };
        let stalled = self.by_job.iter().filter(has_stalled).map(|(&job, reservation)| {
            let stalls = self.stalls.entry(job).or_default();
            *stalls = stalls.saturating_add(1);
            self.blockers.extend(reservation.blockers(cluster));
            job
        });
        stalled.collect()
    }

    /// Makes these the reservations. Returns the jobs that have gained, lost or moved one.
    pub fn replace(
        &mut self,
        new: BTreeMap<JobId, Arc<Reservation>>,
        cluster: &mut Cluster,
    ) -> Vec<JobId> {
        let old = std::mem::replace(&mut self.by_job, new);
        let mut released = std::mem::take(&mut self.holders);
        let mut changed = Vec::new();
        for (&job, reservation) in &self.by_job {
            for (&node, claim) in &reservation.claims {
                cluster.set_claim(node, Some(claim.clone()));
                self.holders.insert(node, job);
                released.remove(&node);
            }
            let is_same = |old: &Arc<Reservation>| old.claims.keys().eq(reservation.claims.keys());
            changed.extend((!old.get(&job).is_some_and(is_same)).then_some(job));
        }
        for node in released.into_keys() {
            cluster.set_claim(node, None);
        }
        changed.extend(old.into_keys().filter(|job| !self.by_job.contains_key(job)));
        changed
    }

    /// Returns whether it had a reservation.
    pub fn stop(&mut self, job: JobId, cluster: &mut Cluster) -> bool {
        let Some(reservation) = self.by_job.remove(&job) else { return false };
        for &node in reservation.claims.keys() {
            self.holders.remove(&node);
            cluster.set_claim(node, None);
        }
        true
    }

    /// For a job that is no longer queued.
    pub fn forget(&mut self, job: JobId) {
        self.stalls.remove(&job);
        if let JobId::Gang(gang) = job {
            self.denied.remove(&gang);
        }
    }
}

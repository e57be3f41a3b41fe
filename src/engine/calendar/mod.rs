//! Which nodes are reserved for which waiting job under all policies, and which are set aside in
//! windows.
//!
//! A reservation evicts nothing: other jobs stay off its nodes unless `admission` lets them in. A
//! job has all the nodes that it needs or none, so no two jobs can each wait for the other's.

mod admission;
mod availability_cache;
mod idle_budget;
mod proposal;
mod reservation;
mod setbacks;
mod windows;

use std::{collections::BTreeMap, sync::Arc};

pub use admission::{Access, Candidate};
pub use availability_cache::{AvailabilityCache, CachedAvailability};
pub use idle_budget::Idling;
pub use proposal::{Proposal, pays_after};
pub use reservation::{Headway, Reservation, ReservedNode, shortfall};
use rustc_hash::FxHashMap;
pub use setbacks::Setbacks;
pub use windows::{Allotment, CLEARED_AHEAD, Slot, Windows};

use super::{
    cluster::{Cluster, NodeId, NodeSet},
    jobs::JobId,
};

#[derive(Debug, Default)]
pub struct Calendar {
    by_job: BTreeMap<JobId, Arc<Reservation>>,
    by_node: FxHashMap<NodeId, Arc<Reservation>>,
    pub windows: Windows,
}

impl Calendar {
    pub fn get(&self, job: JobId) -> Option<&Arc<Reservation>> {
        self.by_job.get(&job)
    }

    pub fn on(&self, node: NodeId) -> Option<&Reservation> {
        self.by_node.get(&node).map(|reservation| &**reservation)
    }

    /// The reservations of the pool that has this generation.
    pub fn of_pool(&self, generation: u64) -> impl Iterator<Item = &Arc<Reservation>> {
        self.by_job.values().filter(move |reservation| reservation.pool == generation)
    }

    /// Makes these a pool's reservations. Returns the jobs that have gained, lost or moved one.
    pub fn replace(
        &mut self,
        generation: u64,
        new: BTreeMap<JobId, Arc<Reservation>>,
        cluster: &mut Cluster,
    ) -> Vec<JobId> {
        let mut old: BTreeMap<JobId, Arc<Reservation>> =
            self.by_job.extract_if(.., |_, it| it.pool == generation).collect();
        let mut released: NodeSet = old.values().flat_map(|it| it.node_ids()).collect();
        let mut changed = Vec::new();
        for (job, reservation) in new {
            for node in reservation.node_ids() {
                released.grow(node + 1);
                released.remove(node);
                let before = self.by_node.insert(node, reservation.clone());
                if !before.is_some_and(|before| before.keeps_out_the_same(&reservation)) {
                    cluster.set_reserved(node, true);
                }
            }
            let is_same =
                old.remove(&job).is_some_and(|it| it.assignment == reservation.assignment);
            changed.extend((!is_same).then_some(job));
            self.by_job.insert(job, reservation);
        }
        for node in released.ones() {
            self.release(node, cluster);
        }
        changed.extend(old.into_keys());
        changed
    }

    /// Ends the job's reservation. Returns whether it had one.
    pub fn cancel(&mut self, job: JobId, cluster: &mut Cluster) -> bool {
        let Some(reservation) = self.by_job.remove(&job) else { return false };
        reservation.node_ids().for_each(|node| self.release(node, cluster));
        true
    }

    fn release(&mut self, node: NodeId, cluster: &mut Cluster) {
        self.by_node.remove(&node);
        cluster.set_reserved(node, false);
    }
}

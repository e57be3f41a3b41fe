//! Volume claims, volumes and storage classes, as far as they restrict where a pod can run.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::engine::model::{Interner, Placement, Pod, Reach, Storage, StorageId};

#[derive(Debug, Default)]
pub struct Volumes {
    objects: FxHashMap<StorageId, Storage>,
    /// The volumes' node affinities, interned because most volumes share one of a few zones.
    reaches: Interner<Reach>,
    /// Whether the initial listing is complete. Until then, a missing claim may well exist.
    synced: bool,
}

impl Volumes {
    pub fn ids(&self) -> impl Iterator<Item = StorageId> {
        self.objects.keys().copied()
    }

    pub fn mark_synced(&mut self) {
        self.synced = true;
    }

    /// Stores the object, or removes it if given `None`. Returns whether anything has changed.
    pub fn set(&mut self, id: StorageId, storage: Option<Storage>) -> bool {
        if self.objects.get(&id) == storage.as_ref() {
            return false;
        }
        match storage {
            Some(Storage::Usable(reach)) => {
                self.objects.insert(id, Storage::Usable(self.reaches.share(reach)))
            }
            Some(storage) => self.objects.insert(id, storage),
            None => self.objects.remove(&id),
        };
        true
    }

    /// Whether the object is one of the pod's claims, or the volume or storage class of one.
    pub fn concerns(&self, pod: &Pod, id: StorageId) -> bool {
        let leads_there = |claim: &StorageId| self.objects.get(claim) == Some(&Storage::Via(id));
        pod.claims.iter().any(|claim| *claim == id || leads_there(claim))
    }

    /// Whether all the pod's claims are usable. If not, kube-scheduler will place it nowhere.
    pub fn are_ready_for(&self, pod: &Pod) -> bool {
        !self.synced || pod.claims.iter().all(|claim| self.reach(claim).is_some())
    }

    /// The pod's own rules about nodes, and those of its volumes.
    pub fn placement_of(&self, pod: &Pod) -> Arc<Placement> {
        let reaches = pod.claims.iter().filter_map(|claim| self.reach(claim));
        let mut volumes: Reach = reaches.flatten().cloned().collect();
        if volumes.is_empty() {
            return pod.placement.clone();
        }
        volumes.extend_from_slice(&pod.placement.volumes);
        volumes.sort();
        volumes.dedup();
        Arc::new(Placement { volumes, ..Placement::clone(&pod.placement) })
    }

    fn reach(&self, claim: &StorageId) -> Option<&Reach> {
        let Storage::Via(source) = self.objects.get(claim)? else { return None };
        let Storage::Usable(reach) = self.objects.get(source)? else { return None };
        Some(reach)
    }
}

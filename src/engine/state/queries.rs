//! What the engine's callers may ask of its state.

use std::collections::BTreeSet;

use super::State;
use crate::engine::{
    cluster::QuotaId,
    model::{Eviction, Override, OwnerId, OwnerKind, Permit, Pod, PodId, StorageId, Time},
};

impl State {
    pub fn is_leading(&self) -> bool {
        self.leading
    }

    /// When the next cycle is due, if nothing else happens first.
    pub fn next_timer(&self) -> Option<Time> {
        let in_pools = (self.view().in_each_pool())
            .flat_map(|view| [view.pool.next_timer(self.now), view.next_reservation_timer()]);
        let others = [
            self.handoff.next_timer(),
            self.gangs.next_timer(),
            self.health.next_timer(),
            self.unwatched.next(),
            self.calendar.windows.next_change().filter(|_| self.leading && self.synced),
        ];
        in_pools.chain(others).flatten().min()
    }

    pub fn node_names(&self) -> impl Iterator<Item = &str> {
        self.cluster.nodes().map(|(_, node)| node.name.as_str())
    }

    pub fn namespace_names(&self) -> impl Iterator<Item = &str> {
        self.namespaces.keys().map(String::as_str)
    }

    pub fn storage_ids(&self) -> impl Iterator<Item = StorageId> {
        self.volumes.ids()
    }

    pub fn quota_ids(&self) -> impl Iterator<Item = &QuotaId> {
        self.quotas.ids()
    }

    pub fn owner_ids(&self) -> impl Iterator<Item = OwnerId> {
        self.gangs.owners.ids()
    }

    /// The kinds of owner that the next output will ask to have watched.
    pub fn wanted_kinds(&self) -> &BTreeSet<OwnerKind> {
        &self.gangs.owners.wanted
    }

    /// Whether some pod refers to a kind of owner that has yet to be listed.
    pub fn awaits_owners(&self) -> bool {
        self.gangs.owners.is_reading()
    }

    /// Every pod that the watch has shown and that still matters.
    pub fn pod_ids(&self) -> impl Iterator<Item = PodId> {
        let waiting = self.waiting().map(|(_, pod)| pod.id);
        self.running.pods.keys().copied().chain(waiting.filter(|&id| !self.unwatched.is_set(id)))
    }

    /// The names of the overrides that apply to no waiting pod.
    pub fn idle_overrides(&self) -> impl Iterator<Item = &str> {
        let is_used = |it: &Override| {
            self.waiting().any(|(_, pod)| pod.directive.is_some() && it.applies_to(pod))
        };
        self.overrides.0.iter().filter(move |(_, it)| !is_used(it)).map(|(name, _)| name.as_str())
    }

    /// How many pods have to wait under the policies that enforce.
    pub fn backlog(&self) -> usize {
        self.view().in_each_pool().filter(|it| it.pool.enforces()).map(|it| it.backlog()).sum()
    }

    pub fn has_gated_pods(&self) -> bool {
        self.waiting().any(|(_, pod)| self.handoff.is_gated(pod.id))
    }

    pub fn waiting_pod(&self, id: PodId) -> Option<&Pod> {
        let in_pool = self.pools.iter().find_map(|pool| pool.queue.get(id)).map(|it| &it.pod);
        in_pool.or_else(|| self.unselected.get(&id).map(|(pod, _)| pod))
    }

    pub fn is_bound(&self, id: PodId) -> bool {
        self.running.node_of(id).is_some()
    }

    /// Whether it is for Stowage to say when the pod starts.
    pub fn governs(&self, id: PodId) -> bool {
        self.pool_of(id).is_some_and(|pool| self.pools[pool].enforces())
    }

    /// Whether the pod waits with nothing booked, after its job was stopped or its binding failed.
    pub fn was_stopped(&self, id: PodId) -> bool {
        let ticket = self.handoff.get(id).filter(|ticket| ticket.booking.is_none());
        self.governs(id) && ticket.is_some_and(|it| it.binding_failed || self.needs_permit(id))
    }

    /// Whether the waiting pod would get a device that another resource claim has too. The claim
    /// that kube-scheduler makes for extended resources is found only `on` the pod's node.
    pub fn shares_devices_by_mistake(&self, id: PodId, on: Option<&str>) -> bool {
        let on = on.and_then(|node| self.cluster.id(node));
        let pod = self.waiting_pod(id).filter(|_| self.governs(id));
        pod.is_some_and(|pod| self.cluster.is_allocated_twice(id, &pod.requests, on))
    }

    /// Whether the waiting pod needs devices of the node for which no allocation has shown yet.
    pub fn awaits_allocation(&self, id: PodId, node: &str) -> bool {
        let pod = self.waiting_pod(id).filter(|_| self.governs(id));
        pod.zip(self.cluster.id(node))
            .is_some_and(|(pod, node)| self.cluster.awaits_allocation(node, id, &pod.requests))
    }

    /// Whether the pod may be bound only once the rest of its job may.
    pub fn needs_permit(&self, id: PodId) -> bool {
        self.pools.iter().any(|pool| pool.queue.waits_for_others(id))
    }

    /// The latest answer for a pod that has asked for a permit.
    pub fn permit_of(&self, id: PodId) -> Permit {
        match self.handoff.get(id) {
            _ if !self.needs_permit(id) => Permit::Granted,
            Some(ticket) if ticket.awaits_permit => Permit::Pending,
            _ => Permit::Denied,
        }
    }

    /// Whether the job or the window for which an eviction was decided still waits for it.
    pub fn still_wants(&self, eviction: &Eviction) -> bool {
        if let Some(name) = &eviction.for_window {
            let nodes = eviction.victims.iter().filter_map(|it| self.running.node_of(it.pod.id));
            let mut slots = nodes.flat_map(|node| self.calendar.windows.on(node));
            return slots.any(|slot| slot.window.name == *name && slot.is_being_cleared(self.now));
        }
        let mut pending = self.pools.iter().flat_map(|pool| pool.evictions.pending.values());
        pending.any(|pending| pending.eviction == Some(eviction.id))
    }
}

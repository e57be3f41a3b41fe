//! All that the engine knows, and the only code that changes it.
//!
//! [`State::apply`] takes in what has happened, and [`State::carry_out`] what has been decided. Each
//! keeps the queues, the cluster, the calendar, the hand-off, the teams and the pods' statuses in
//! step, so that no step of the cycle has to. `upkeep` does what follows from the passing of time.

mod bookings;
mod calls;

mod decisions;
pub mod events;
mod evictions;
mod gangs;
mod health;
mod metering;
mod pauses;
mod pools;
mod queries;
mod queue;
mod reservations;
mod running;
mod solves;
mod statuses;
mod teams;
#[cfg(test)]
mod tests;
mod upkeep;
mod windows;

use std::collections::{BTreeMap, HashMap};

use super::{
    calendar::Calendar,
    cluster::{AntiAffinities, Cluster, Health, Quotas, Revision, Volumes},
    handoff::{Handoff, Statuses},
    jobs::{Gangs, History, Running},
    model::{
        GangRefs, Interner, Labels, Output, Overrides, Placement, Pod, PodId, Resources, Time,
        Timers,
    },
    pool::{Pool, PoolId},
    view::{PoolView, View},
};

#[derive(Debug, Default)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent of each other")]
pub struct State {
    now: Time,
    /// A standby follows the cluster and its arrivals, but decides nothing.
    leading: bool,
    /// Pods that are seen before this is set were there already, and are no arrivals.
    synced: bool,
    has_bind_verb: bool,
    may_evict: bool,
    seed: u64,

    cluster: Cluster,
    anti_affinities: AntiAffinities,
    volumes: Volumes,
    quotas: Quotas,
    health: Health,
    namespaces: HashMap<String, Labels>,
    overrides: Overrides,
    calendar: Calendar,
    gangs: Gangs,
    running: Running,
    handoff: Handoff,
    statuses: Statuses,
    pools: Vec<Pool>,

    /// The waiting pods that no policy selects.
    unselected: BTreeMap<PodId, (Pod, History)>,
    /// When each pod that only kube-scheduler has shown is taken to have been deleted.
    unwatched: Timers,
    /// The last revision of the cluster that running gangs were checked against.
    seen_by_gangs: Revision,
    /// The cluster, and how many nodes were closed, when the windows were last given their nodes.
    allotted: Option<(Revision, usize)>,
    /// Numbers arrivals, the generations of pools, and evictions.
    sequence: u64,
    /// Unset unless the use of accelerators is metered.
    meter: Option<super::report::metering::Meter>,
    requests: Interner<Resources>,
    placements: Interner<Placement>,
    labels: Interner<str>,
    gang_refs: Interner<GangRefs>,
    output: Output,
}

impl State {
    pub(super) fn new(seed: u64) -> Self {
        Self { seed, ..Self::default() }
    }

    pub(super) fn view(&self) -> View<'_> {
        View {
            now: self.now,
            has_bind_verb: self.has_bind_verb,
            may_evict: self.may_evict,
            cluster: &self.cluster,
            anti_affinities: &self.anti_affinities,
            volumes: &self.volumes,
            health: &self.health,
            namespaces: &self.namespaces,
            calendar: &self.calendar,
            gangs: &self.gangs,
            running: &self.running,
            handoff: &self.handoff,
            statuses: &self.statuses,
            pools: &self.pools,
        }
    }

    pub(super) fn in_pool(&self, pool: PoolId) -> PoolView<'_> {
        self.view().in_pool(pool)
    }

    pub(super) fn pool_ids(&self) -> std::ops::Range<PoolId> {
        0..self.pools.len()
    }

    /// The pool in which the pod waits.
    pub(super) fn pool_of(&self, pod: PodId) -> Option<PoolId> {
        self.pools.iter().position(|pool| pool.queue.get(pod).is_some())
    }

    fn pool_named(&self, name: &str) -> Option<PoolId> {
        self.pools.iter().position(|pool| pool.policy().name == name)
    }

    fn next_in_sequence(&mut self) -> u64 {
        self.sequence += 1;
        self.sequence
    }
}

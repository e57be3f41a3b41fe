//! What the engine can be told, and where each event goes.

use std::sync::Arc;

use super::State;
use crate::engine::{
    cluster::QuotaId,
    forecast::{RunTimeStats, SavedForecast},
    jobs::Coverage,
    model::{
        Allocation, ClaimId, Devices, Eviction, EvictionCount, EvictionOutcome, Failure, Labels,
        Node, NodeWindow, Override, OwnerId, OwnerKind, OwnerSpec, Pod, PodId, PodState, Policy,
        Quota, SavedUsage, Storage, StorageId, Time, Timers,
    },
    pool::{EvictionTotals, SolveResult},
};

/// Something that has happened. An object that is `None` has been deleted.
#[derive(Debug)]
pub enum Event<'a> {
    /// The clock shows this time. The engine's never runs backwards, whatever the caller's does.
    Time(Time),
    /// Everything that existed at the start has been seen.
    Synced,
    /// Every persistent volume claim, volume and storage class has been seen.
    StorageSynced,
    /// This replica has become the leader, or a standby.
    Leading(bool),
    /// kube-scheduler will ask for a permit before each binding.
    BindVerbEnabled,
    /// The evictions in the output will be carried out.
    EvictionAllowed,

    Node(Node),
    NodeGone(&'a str),
    /// The devices of a node that is known. Any other node must come with its devices.
    Devices(&'a str, Option<Arc<Devices>>),
    /// The devices that a resource claim has on one node.
    Allocation(ClaimId, Option<Allocation>),
    Namespace(&'a str, Option<Labels>),
    Storage(StorageId, Option<Storage>),
    Quota(QuotaId, Option<Quota>),
    Owner(OwnerId, Option<OwnerSpec>),
    /// How far the owners of a kind are known.
    Coverage(OwnerKind, Coverage),
    Policy(Policy),
    PolicyGone(&'a str),
    Window(&'a str, Option<NodeWindow>),
    Override(&'a str, Option<Override>),
    /// What an earlier process has saved in the status of this policy.
    Saved(&'a str, Saved<'a>),

    Pod(Pod),
    PodGone(PodId),
    /// A waiting pod is no longer Stowage's to place. It is woken if it may have been held.
    PodReleased(&'a Pod),
    /// A pod has run to its end at this time, so its gang must not count it as lost.
    PodSucceeded(&'a Pod, Time),
    /// The last container of a pod on this node has ended at this time, for whatever cause.
    PodFinished(&'a Pod, &'a str, Time),
    /// A pod has failed in this way, and is about to go.
    PodFailed(PodId, Failure),
    /// All pods are about to be listed. The list will show those that only kube-scheduler has
    /// brought so far, unless they are gone, so they count as watched from now on.
    ListingPods,

    /// The use of accelerators is in the accounts up to this time, and is to be metered from then on.
    Metered(Time),
    Solved(SolveResult),
    Evicted(&'a Eviction, &'a EvictionOutcome),
}

/// A part of a policy's status that outlasts a restart.
#[derive(Debug, Clone, Copy)]
pub enum Saved<'a> {
    Forecast(&'a SavedForecast),
    RunTimes(&'a [(u64, RunTimeStats)]),
    Calibration(&'a [f64]),
    /// Each team's usage, as of this time.
    Usage(&'a [SavedUsage<'a>], Time),
    EvictedJobs(&'a [EvictionCount]),
    /// The totals of evictions, and how many were refused.
    EvictionTotals(EvictionTotals, u64),
}

impl State {
    pub(in crate::engine) fn apply(&mut self, event: Event) {
        let now = self.now;
        match event {
            Event::Time(time) => self.now = now.max(time),
            Event::Synced => self.synced = true,
            Event::StorageSynced => {
                self.volumes.mark_synced();
                self.review_volumes(None);
            }
            Event::Leading(leading) => self.set_leading(leading),
            Event::BindVerbEnabled => self.has_bind_verb = true,
            Event::EvictionAllowed => self.may_evict = true,
            Event::Node(node) => self.set_node(node),
            Event::NodeGone(name) => self.remove_node(name),
            Event::Devices(name, devices) => self.set_devices(name, devices),
            Event::Allocation(claim, allocation) => {
                if let Some(node) = self.cluster.set_allocation(claim, allocation) {
                    self.handoff.note_end(node, now);
                }
            }
            Event::Namespace(name, labels) => self.set_namespace(name, labels),
            Event::Storage(id, storage) => {
                if self.volumes.set(id, storage) {
                    self.review_volumes(Some(id));
                }
            }
            Event::Quota(id, quota) => {
                self.gangs.touch_where(|gang| {
                    gang.origin.namespace == id.0
                        && (!gang.placeholders.is_empty() || gang.awaits_later_stage())
                });
                self.quotas.set(id, quota);
            }
            Event::Owner(id, spec) => self.regroup(|gangs| gangs.set_owner(id, spec, now)),
            Event::Coverage(kind, it) => self.regroup(|gangs| gangs.set_coverage(kind, it, now)),
            Event::Policy(policy) => self.set_policy(policy),
            Event::PolicyGone(name) => self.remove_policy(name),
            Event::Window(name, window) => self.set_window(name, window),
            Event::Override(name, new) => self.set_override(name, new),
            Event::Metered(until) => self.forget_metered(until),
            Event::PodFinished(pod, node, end) => self.meter_finished(pod, node, end),
            Event::Saved(policy, saved) => self.recall(policy, saved),
            Event::Pod(pod) => self.set_pod(pod),
            Event::PodGone(id) => self.remove_pod(id),
            Event::PodReleased(pod) => self.release_pod(pod),
            Event::PodSucceeded(pod, ended) => {
                self.gangs.note_success(pod, ended, !self.synced, now);
                if let Some(placed) = self.running.placed(pod.id) {
                    self.health.note_success(pod.id, placed, now);
                }
            }
            Event::PodFailed(id, failure) => {
                if let Some(placed) = self.running.placed(id) {
                    self.health.note_failure(id, placed, failure, now);
                }
            }
            Event::ListingPods => self.unwatched = Timers::default(),
            Event::Solved(solved) => self.take_in_solve(solved),
            Event::Evicted(eviction, outcome) => self.conclude_eviction(eviction, outcome),
        }
    }

    fn set_devices(&mut self, name: &str, devices: Option<Arc<Devices>>) {
        let node = self.cluster.id(name).and_then(|id| self.cluster.node(id));
        if let Some(node) = node.filter(|node| node.devices != devices) {
            self.cluster.set_node(Node { devices, ..node.clone() });
        }
    }

    fn recall(&mut self, policy: &str, saved: Saved) {
        let Some(pool) = self.pool_named(policy).map(|pool| &mut self.pools[pool]) else { return };
        match saved {
            Saved::Forecast(saved) => {
                pool.refresh(&self.cluster);
                pool.forecast.recall(saved, self.now);
                saved.classes.iter().for_each(|(class, _)| pool.scope.learn(class, &self.cluster));
            }
            Saved::RunTimes(stats) => pool.forecast.run_times.recall(stats),
            Saved::Calibration(numbers) => pool.forecast.starts.recall(numbers),
            Saved::Usage(uses, as_of) => {
                pool.teams.iter_mut().for_each(|teams| teams.recall(uses, as_of, self.now));
            }
            Saved::EvictedJobs(counts) => pool.evictions.records.recall(counts),
            Saved::EvictionTotals(evicted, refused) => {
                (pool.counters.evicted, pool.counters.evictions_refused) = (evicted, refused);
            }
        }
    }

    fn set_pod(&mut self, mut pod: Pod) {
        pod.requests = self.requests.share(pod.requests);
        pod.placement = self.placements.share(pod.placement);
        pod.labels = pod.labels.shared(&mut self.labels);
        pod.gang_refs = pod.gang_refs.map(|it| self.gang_refs.share(it));
        self.unwatched.set(pod.id, None);
        // Only a restore of etcd undoes a binding.
        let was_on = self.running.node_of(pod.id).map(|node| self.cluster.name(node));
        let is_on =
            if let PodState::Bound { node, .. } = &pod.state { Some(&**node) } else { None };
        if was_on.is_some() && was_on != is_on {
            self.remove_pod(pod.id);
        }
        match &pod.state {
            PodState::Idle => self.remove_pod(pod.id),
            // A filter call may have shown more of the pod than the watch has.
            PodState::Unready => {}
            PodState::Bound { node, ours } => self.bind(&pod, node, *ours),
            PodState::Waiting(_) => self.wait(pod),
        }
    }

    fn remove_pod(&mut self, id: PodId) {
        self.unwatched.set(id, None);
        self.take_waiting(id, true);
        self.forget_waiting(id, None);
        self.gangs.remove_pod(id, self.now);
        self.end_run(id);
    }

    fn release_pod(&mut self, pod: &Pod) {
        let was_unready = self.pool_of(pod.id).is_none();
        if let Some((pod, history)) = self.take_waiting(pod.id, false) {
            self.tell_released(&pod, &history);
        }
        if was_unready && pod.state == PodState::Idle && self.leading && self.is_enforced(pod) {
            self.post_release(pod, true);
        }
        self.remove_pod(pod.id);
    }
}

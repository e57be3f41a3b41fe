//! Gang membership: which pending and running pods belong to which gang. This module decides
//! nothing, and only marks the gangs that have changed for the cycle to examine.

mod gang;
mod owners;
mod placeholder;
mod successes;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use gang::Origin;
pub use gang::{Attempt, Gang, GangState, Shortage};
use owners::GRACE;
pub use owners::{Coverage, Owners};
use placeholder::Loss;
pub use placeholder::{MADE_WITHIN, Placeholder, REPLACED_WITHIN};
use rustc_hash::FxHashMap;
use successes::{Success, Successes};

use crate::engine::{
    cluster::NodeId,
    model::{
        Address, Fault, GangRefs, GangSize, GroupId, JobProgress, Lookup, Membership, OwnerId,
        OwnerKind, OwnerSpec, Placement, Pod, PodId, Resources, Source, Time, Timers, Timing,
    },
};

#[derive(Debug, Default)]
pub struct Gangs {
    pub owners: Owners,
    by_id: BTreeMap<GroupId, Box<Gang>>,
    /// Every pod of ours that has gang references, whether or not they make it a member.
    pods: FxHashMap<PodId, TrackedPod>,
    successes: Successes,
    /// The gangs that have placeholders.
    keeping: BTreeSet<GroupId>,
    changed: BTreeSet<GroupId>,
    timers: Timers<GroupId>,
    /// For each pod, when to stop waiting for its owners to appear.
    graces: Timers,
    arrivals: u64,
}

#[derive(Debug)]
struct TrackedPod {
    gang_refs: Arc<GangRefs>,
    membership: Option<Arc<Membership>>,
    arrival: u64,
    source: Source,
    priority: i32,
    priority_class: Option<String>,
    created: Time,
    seen: Time,
    bound: Option<Box<Bound>>,
}

#[derive(Debug, PartialEq)]
struct Bound {
    address: Address,
    node: NodeId,
    requests: Arc<Resources>,
    placement: Arc<Placement>,
    started: Option<Time>,
    is_terminating: bool,
}

/// A pod that has joined or left a gang or got another priority from it, through no change of its
/// own.
#[derive(Debug, Clone, Copy)]
pub struct Transfer {
    pub pod: PodId,
    pub from: Option<GroupId>,
    pub to: Option<GroupId>,
}

/// Queries.
impl Gangs {
    pub fn get(&self, id: GroupId) -> Option<&Gang> {
        self.by_id.get(&id).map(Box::as_ref)
    }

    pub fn get_mut(&mut self, id: GroupId) -> Option<&mut Gang> {
        self.by_id.get_mut(&id).map(Box::as_mut)
    }

    pub fn iter(&self) -> impl Iterator<Item = (GroupId, &Gang)> {
        self.by_id.iter().map(|(&id, gang)| (id, &**gang))
    }

    /// Forgets the policy of each gang with pending members, before their policies are recomputed.
    pub fn forget_policies(&mut self) {
        self.changed.extend(self.by_id.keys());
        for gang in self.by_id.values_mut().filter(|gang| !gang.waiting.is_empty()) {
            gang.policy = None;
        }
    }

    pub fn membership(&self, pod: PodId) -> Option<&Membership> {
        self.pods.get(&pod)?.membership.as_deref()
    }

    /// The timing that the pod and its owners state, combined.
    pub fn timing(&self, pod: &Pod) -> Timing {
        self.owner_specs(pod).fold(pod.timing.clone(), |timing, owner| timing.and(&owner.timing))
    }

    /// What the pod's owners ask for that Stowage does not do.
    pub fn ignored(&self, pod: &Pod) -> Vec<String> {
        self.owner_specs(pod).flat_map(|owner| owner.ignored.clone()).collect()
    }

    /// The pod's priority, or its `PodGroup`'s if that has one.
    pub fn priority(&self, pod: &Pod) -> i32 {
        self.membership(pod.id).and_then(|membership| membership.priority).unwrap_or(pod.priority)
    }

    /// How many pods start with this one, itself included.
    pub fn size_of_job(&self, pod: PodId) -> usize {
        let gang_size = self.membership(pod).and_then(|it| it.gang_size.as_ref().ok());
        gang_size.map_or(1, |gang_size| gang_size.size.max(1))
    }

    pub fn of_policy(&self, name: &str) -> impl Iterator<Item = (GroupId, &Gang)> {
        self.iter().filter(move |(_, gang)| gang.policy.as_deref() == Some(name))
    }

    pub fn id_of(&self, pod: PodId) -> Option<GroupId> {
        Some(self.membership(pod)?.gang)
    }

    pub fn of(&self, pod: PodId) -> Option<&Gang> {
        self.get(self.id_of(pod)?)
    }

    pub fn of_mut(&mut self, pod: PodId) -> Option<&mut Gang> {
        self.get_mut(self.id_of(pod)?)
    }

    /// The address of a bound member.
    pub fn address(&self, pod: PodId) -> Option<&Address> {
        Some(&self.pods.get(&pod)?.bound.as_ref()?.address)
    }

    /// The requests of a bound member.
    pub fn requests(&self, pod: PodId) -> Option<&Resources> {
        Some(&self.pods.get(&pod)?.bound.as_ref()?.requests)
    }

    /// Whether the pod's Job could fail if the pod were evicted.
    pub fn fails_on_eviction(&self, pod: PodId) -> bool {
        self.pods
            .get(&pod)
            .and_then(|pod| self.job_of(&pod.gang_refs))
            .is_some_and(|(_, job)| job.fails_on_eviction)
    }

    /// Whether the pod's Job, if it has one, is known to outlast a pause of any length.
    pub fn survives_a_pause(&self, pod: PodId) -> bool {
        let job = self.pods.get(&pod).and_then(|pod| self.job_of(&pod.gang_refs));
        job.is_none_or(|(_, job)| !job.has_deadline && !job.fails_on_eviction)
    }

    pub fn is_leader(&self, pod: PodId) -> bool {
        self.pods.get(&pod).is_some_and(|pod| pod.gang_refs.is_leader)
    }

    /// The members of a gang that are beyond this size. It keeps its leaders, then each task's
    /// minimum, and then those that have run longest.
    pub fn beyond(&self, gang: &Gang, size: &GangSize) -> BTreeSet<PodId> {
        if gang.running.len() + gang.waiting.len() <= size.size {
            return BTreeSet::new();
        }
        let members = gang.running.keys().copied().chain(gang.waiting_ids());
        let mut members: Vec<(PodId, &TrackedPod)> =
            members.filter_map(|id| Some((id, self.pods.get(&id)?))).collect();
        let is_on_its_way =
            |id: &PodId| gang.let_through.iter().any(|(members, _)| members.contains(id));
        members.sort_by_key(|(id, it)| {
            (
                !is_on_its_way(id),
                it.bound.as_ref().map_or(Time::MAX, |it| it.started.unwrap_or(Time(0))),
                it.created,
                it.arrival,
            )
        });
        let mut lacking = size.minimums.clone();
        let is_essential = |(_, it): &mut (PodId, &TrackedPod)| {
            let lacks = it
                .gang_refs
                .task
                .as_ref()
                .and_then(|task| lacking.get_mut(task))
                .filter(|it| **it > 0);
            lacks.map(|lacks| *lacks -= 1).is_some() || it.gang_refs.is_leader
        };
        let essential = members.extract_if(.., is_essential).count();
        members.into_iter().skip(size.size.saturating_sub(essential)).map(|(id, _)| id).collect()
    }

    /// Whether a lost member may still be replaced, so that its placeholder is still needed.
    pub fn expects_replacement(&self, gang: GroupId, loss: Loss, now: Time) -> bool {
        let job = loss.job.and_then(|job| self.owners.get(job)?.job);
        !self.successes.contains(gang, loss.member)
            && (now < loss.at + REPLACED_WITHIN || job.is_some_and(|job| job.is_active))
    }

    /// Every placeholder, with its gang.
    pub fn placeholders(&self) -> impl Iterator<Item = (GroupId, &Gang, &Placeholder)> {
        let gangs = self.keeping.iter().filter_map(|&id| Some((id, self.get(id)?)));
        gangs.flat_map(|(id, gang)| {
            gang.placeholders.iter().map(move |placeholder| (id, gang, placeholder))
        })
    }

    fn owner_specs(&self, pod: &Pod) -> impl Iterator<Item = &OwnerSpec> {
        let owners = pod.gang_refs.iter().flat_map(|gang_refs| gang_refs.owners());
        owners.filter_map(|owner| self.owners.get(owner.id))
    }

    fn job_of(&self, gang_refs: &GangRefs) -> Option<(OwnerId, JobProgress)> {
        gang_refs
            .makers
            .iter()
            .find_map(|maker| Some((maker.owner.id, self.owners.get(maker.owner.id)?.job?)))
    }

    /// A synthetic pod with the requests and placement rules of one of the gang's running members.
    pub fn likeness(&self, gang: GroupId) -> Option<Pod> {
        let bound = self.pods.get(self.get(gang)?.running.keys().next()?)?.bound.as_ref()?;
        Some(Pod {
            requests: bound.requests.clone(),
            placement: bound.placement.clone(),
            ..Pod::default()
        })
    }

    pub fn next_timer(&self) -> Option<Time> {
        [self.timers.next(), self.graces.next()].into_iter().flatten().min()
    }
}

/// Tracking of the gangs that the cycle has to examine.
impl Gangs {
    pub fn touch(&mut self, id: GroupId) {
        self.changed.insert(id);
    }

    pub fn touch_gang_of(&mut self, pod: PodId) {
        self.changed.extend(self.id_of(pod));
    }

    pub fn touch_where(&mut self, is_concerned: impl Fn(&Gang) -> bool) {
        let concerned = self.by_id.iter().filter(|(_, gang)| is_concerned(gang));
        self.changed.extend(concerned.map(|(&id, _)| id));
    }

    /// The next gang to examine. A changed gang stays the next until [`Self::mark_reviewed`] is called.
    pub fn next_changed(&mut self, now: Time) -> Option<GroupId> {
        self.timers.pop_due(now).or_else(|| self.changed.first().copied())
    }

    pub fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    /// Marks the gang as examined, and sets when it is next due if nothing else happens.
    pub fn mark_reviewed(&mut self, id: GroupId, timer: Option<Time>) {
        self.changed.remove(&id);
        self.timers.set(id, timer);
        if self.get(id).is_some_and(Gang::is_over) {
            self.by_id.remove(&id);
            self.successes.retain(id, Success::outlasts_its_gang);
        }
        if self.get(id).is_none_or(|gang| gang.placeholders.is_empty()) {
            self.keeping.remove(&id);
        }
    }

    pub fn add_placeholder(&mut self, id: GroupId, placeholder: Placeholder) {
        if let Some(gang) = self.by_id.get_mut(&id) {
            gang.placeholders.push(placeholder);
            self.keeping.insert(id);
        }
    }

    /// Counts the members that will not run again: by their successes, and by what their Jobs say,
    /// which still holds once those pods are deleted.
    pub fn count_done(&mut self, id: GroupId, now: Time) {
        let Some(gang) = self.by_id.get_mut(&id) else { return };
        let gang_size = gang.membership().and_then(|membership| membership.gang_size.as_ref().ok());
        let size = gang_size.map_or(usize::MAX, |gang_size| gang_size.size);
        if !gang.has_started() && gang.waiting.len() >= size {
            self.successes.retain(id, |_| false);
            (gang.done, gang.recount_at, gang.is_new_run) = (0, None, true);
            return;
        }
        let Origin { created, seen, controllers, makers, .. } = &gang.origin;
        let jobs = || makers.iter().filter_map(|&maker| self.owners.get(maker)?.job);
        let is_of_this_run = |success: &Success| {
            success.is_one_run
                || success.controller.is_some_and(|controller| controllers.contains(&controller))
                || jobs().any(|job| job.created < success.ended)
        };
        let (mut own, mut earlier) = (0, 0);
        for success in self.successes.of(id) {
            if success.ended >= *created {
                own += 1;
            } else if !gang.is_new_run && is_of_this_run(success) {
                earlier += 1;
            }
        }
        // After a whole round of successes, these may be the first pods of the next round.
        let is_undecided = earlier > 0 && own + earlier >= size && now < *seen + GRACE;
        let succeeded = if is_undecided { own } else { own + earlier };
        gang.recount_at = is_undecided.then(|| *seen + GRACE);
        gang.done = succeeded.max(jobs().map(|job| job.retired).fold(0, usize::saturating_add));
    }
}

/// Events.
impl Gangs {
    /// Records a pod of ours that is pending, or is bound to `node`. Returns whether it has joined
    /// or left a gang.
    pub fn set_pod(&mut self, pod: &Pod, node: Option<NodeId>, now: Time) -> bool {
        let before = self.id_of(pod.id);
        let Some(gang_refs) = &pod.gang_refs else {
            self.forget(pod.id);
            return before.is_some();
        };
        let bound = node.map(|node| {
            let (requests, is_terminating) = (pod.requests.clone(), pod.ending.is_some());
            Box::new(Bound {
                address: Address::of(pod),
                node,
                requests,
                placement: pod.placement.clone(),
                started: pod.started,
                is_terminating,
            })
        });
        let known = self.pods.get(&pod.id).filter(|known| known.gang_refs == *gang_refs);
        if known.is_some_and(|known| known.bound == bound) {
            return false;
        }
        self.arrivals += 1;
        let (arrival, seen) = known.map_or((self.arrivals, now), |it| (it.arrival, it.seen));
        let (gang_refs, membership) =
            (gang_refs.clone(), known.and_then(|it| it.membership.clone()));
        self.forget(pod.id);
        self.owners.add_dependent(pod.id, &gang_refs);
        let tracked = TrackedPod {
            gang_refs,
            membership,
            arrival,
            source: pod.source(),
            priority: pod.priority,
            priority_class: pod.priority_class.clone(),
            created: pod.created,
            seen,
            bound,
        };
        self.pods.insert(pod.id, tracked);
        self.resolve(pod.id, now);
        self.id_of(pod.id) != before
    }

    pub fn remove_pod(&mut self, id: PodId, now: Time) {
        let Some(TrackedPod {
            gang_refs, membership: Some(membership), bound: Some(bound), ..
        }) = self.forget(id)
        else {
            return;
        };
        let loss = Loss { member: id, job: self.job_of(&gang_refs).map(|(job, _)| job), at: now };
        if let Some(gang) = self.by_id.get_mut(&membership.gang) {
            gang.ended.push(Placeholder::after(loss, bound.node, bound.requests));
        }
    }

    /// Records a pod's success. During the initial listing, its gang may not have been seen yet.
    pub fn note_success(&mut self, pod: &Pod, ended: Time, is_listing: bool, now: Time) {
        let look_up = |owner: OwnerId| self.owners.look_up(owner, Time(0), now);
        let membership = pod
            .gang_refs
            .as_deref()
            .and_then(|gang_refs| Membership::of(gang_refs, false, look_up));
        let Some(Membership { gang, is_one_run, .. }) = membership else { return };
        let success = Success { ended, controller: pod.controller, is_one_run };
        let is_known = self.by_id.contains_key(&gang);
        if is_known || is_listing || success.outlasts_its_gang() {
            self.successes.insert(gang, pod.id, success);
            self.changed.extend(is_known.then_some(gang));
        }
    }

    /// Stores an owner's spec, or removes it if given `None`. A deleted owner's pods most likely
    /// follow it, so their grace period starts again.
    pub fn set_owner(&mut self, id: OwnerId, said: Option<OwnerSpec>, now: Time) -> Vec<Transfer> {
        let is_gone = said.is_none();
        if !self.owners.set(id, said) {
            return Vec::new();
        }
        let pods: Vec<PodId> = self.owners.dependents(id).collect();
        for pod in pods.iter().filter(|_| is_gone) {
            self.pods.entry(*pod).and_modify(|tracked| tracked.seen = now);
        }
        self.resolve_all(pods, now)
    }

    pub fn set_coverage(
        &mut self,
        kind: OwnerKind,
        coverage: Coverage,
        now: Time,
    ) -> Vec<Transfer> {
        self.owners.set_coverage(kind, coverage);
        self.resolve_all(self.owners.lacking(kind).collect(), now)
    }

    /// Stops waiting for the owners that have not come in time.
    pub fn end_graces(&mut self, now: Time) -> Vec<Transfer> {
        let pods = std::iter::from_fn(|| self.graces.pop_due(now)).collect();
        self.resolve_all(pods, now)
    }

    fn resolve_all(&mut self, pods: Vec<PodId>, now: Time) -> Vec<Transfer> {
        let transfer = |pod: PodId| {
            let priority_of = |gangs: &Self| gangs.membership(pod)?.priority;
            let (from, priority) = (self.id_of(pod), priority_of(self));
            self.resolve(pod, now);
            let to = self.id_of(pod);
            (from != to || priority != priority_of(self)).then_some(Transfer { pod, from, to })
        };
        pods.into_iter().filter_map(transfer).collect()
    }

    /// Works out a pod's membership anew, and enters it in its gang.
    fn resolve(&mut self, id: PodId, now: Time) {
        self.withdraw(id);
        let Some(pod) = self.pods.get_mut(&id) else { return };
        let grace = Some(pod.seen + GRACE).filter(|&until| now < until);
        let look_up = |owner: OwnerId| self.owners.look_up(owner, pod.seen, now);
        let membership = Membership::of(&pod.gang_refs, grace.is_some(), look_up);
        // A running pod need not wait for its owner, and keeps its membership.
        let is_unread =
            membership.as_ref().is_some_and(|it| matches!(it.gang_size, Err(Fault::Unread(_))));
        if !(is_unread && pod.bound.is_some()) {
            pod.membership = membership.map(|own| {
                let last = self.by_id.get(&own.gang).and_then(|it| it.waiting.values().next_back());
                last.map(|it| it.1.clone())
                    .filter(|it| **it == own)
                    .unwrap_or_else(|| Arc::new(own))
            });
        }
        let lacks_owner =
            pod.gang_refs.owners().any(|owner| !matches!(look_up(owner.id), Lookup::Found(_)));
        self.graces.set(id, grace.filter(|_| lacks_owner || pod.gang_refs.may_lead));

        let Some(membership) = pod.membership.clone() else { return };
        self.changed.insert(membership.gang);
        let gang = self.by_id.entry(membership.gang).or_insert_with(|| {
            Box::new(Gang::new(Origin {
                namespace: pod.source.namespace,
                priority: i32::MAX,
                created: pod.created,
                seen: now,
                ..Origin::default()
            }))
        });
        let origin = &mut gang.origin;
        origin.created = origin.created.min(pod.created);
        if membership.priority.is_some() || pod.priority < origin.priority {
            origin.priority = membership.priority.unwrap_or(pod.priority);
            origin.priority_class.clone_from(&pod.priority_class);
        }
        origin.controllers.extend(pod.source.controller);
        origin.makers.extend(pod.gang_refs.makers.iter().map(|maker| maker.owner.id));
        match &pod.bound {
            None => drop(gang.waiting.insert(pod.arrival, (id, membership))),
            Some(bound) if bound.is_terminating => {}
            Some(bound) => {
                let started = bound.started.unwrap_or(now);
                gang.started = Some(gang.started.map_or(started, |earlier| earlier.min(started)));
                gang.running.insert(id, (bound.node, membership));
            }
        }
    }

    fn withdraw(&mut self, id: PodId) {
        if let Some(TrackedPod { membership: Some(membership), arrival, .. }) = self.pods.get(&id)
            && let Some(gang) = self.by_id.get_mut(&membership.gang)
        {
            gang.waiting.remove(arrival);
            gang.running.remove(&id);
            self.changed.insert(membership.gang);
        }
    }

    fn forget(&mut self, id: PodId) -> Option<TrackedPod> {
        self.withdraw(id);
        let pod = self.pods.remove(&id)?;
        self.graces.set(id, None);
        self.owners.remove_dependent(id, &pod.gang_refs);
        Some(pod)
    }
}

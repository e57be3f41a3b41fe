//! One policy's waiting pods, the jobs that they form, and the deadlines of their holds. It knows
//! nothing of nodes.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use rustc_hash::FxHashMap;

use super::{
    class_key::{ClassKey, Fit, HoldExemption},
    classes::{JobClass, JobClasses},
    job::{Job, JobId},
    pending::{Part, PendingPod, Place},
};
use crate::engine::model::{
    Clock, GroupId, Pod, PodClass, PodId, Profile, RayRole, Resources, Time, Timers,
};

/// How long a Ray worker waits for a head that has not been seen, and may be another scheduler's.
pub const HEAD_APPEARS_WITHIN: Duration = Duration::from_secs(30);

#[derive(Debug, Default)]
pub struct Queue {
    pub classes: JobClasses,
    max_hold: Duration,
    /// Pods are large, and a table has many empty places.
    pods: FxHashMap<PodId, Box<PendingPod>>,
    /// The gangs that are queued or being started, each with the class that it was queued in.
    gangs: BTreeMap<GroupId, Box<(Job, ClassKey)>>,
    deadlines: Timers,
    /// Each pod after each of its groups.
    by_group: BTreeSet<(GroupId, PodId)>,
    /// When some job ceases to be barred by the passing of time.
    bars_end: BTreeSet<Time>,
    booked: usize,
    in_epoch: usize,
}

/// Pods.
impl Queue {
    pub fn new(max_hold: Duration) -> Self {
        Self { max_hold, ..Self::default() }
    }

    pub fn get(&self, id: PodId) -> Option<&PendingPod> {
        self.pods.get(&id).map(Box::as_ref)
    }

    pub fn pods(&self) -> impl ExactSizeIterator<Item = &PendingPod> {
        self.pods.values().map(Box::as_ref)
    }

    /// The classes of all pods that wait, those that are yet to be created included.
    pub fn pod_classes(&self) -> impl Iterator<Item = &Arc<PodClass>> {
        let sets = self.gangs.values().flat_map(|it| &it.0.pod_sets);
        self.pods().map(|pending| &pending.class).chain(sets.map(|(set, _)| &set.class))
    }

    pub fn booked(&self) -> usize {
        self.booked
    }

    /// The pods that wait for their turn, but for those that kube-scheduler has yet to get to.
    pub fn backlog(&self) -> usize {
        self.classes.pods() - self.classes.unasked() + self.in_epoch
    }

    pub fn is_in_epoch(&self, id: PodId) -> bool {
        self.get(id).is_some_and(|pending| matches!(pending.place, Place::InEpoch))
    }

    pub fn waits_for_others(&self, id: PodId) -> bool {
        self.get(id).is_some_and(PendingPod::waits_for_others)
    }

    /// The class in which the pod is queued, if it is.
    pub fn key_of(&self, id: PodId) -> Option<&ClassKey> {
        self.get(id)?.key()
    }

    /// The pod of the class that has waited longest.
    pub fn first_of(&self, key: &ClassKey) -> Option<&PendingPod> {
        self.get(self.classes.get(key)?.first()?)
    }

    /// What the last evaluation of the pod's class found.
    pub fn fit_of(&self, id: PodId) -> Option<Fit> {
        Some(self.classes.get(self.key_of(id)?)?.fit)
    }

    /// When the pod was first held, and when it must be let go. `None` if it was never held.
    pub fn clock(&self, pending: &PendingPod) -> Option<Clock> {
        let held_since = pending.history.held_since?;
        let own = pending.pod.longest_hold.map_or(Time::MAX, |it| pending.history.first_seen + it);
        Some(Clock { held_since, deadline: own.clamp(held_since, held_since + self.max_hold) })
    }

    pub fn is_overdue(&self, pending: &PendingPod, now: Time) -> bool {
        self.max_hold.is_zero() || self.clock(pending).is_some_and(|clock| clock.deadline <= now)
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.deadlines.next().into_iter().chain(self.bars_end.first().copied()).min()
    }

    pub fn in_group(&self, group: GroupId) -> impl Iterator<Item = &PendingPod> {
        let from = self.by_group.range((group, PodId::default())..);
        from.take_while(move |it| it.0 == group).filter_map(|&(_, pod)| self.get(pod))
    }
}

/// Jobs.
impl Queue {
    /// A job that is queued. That of one pod is built on demand, so that a backlog stays small.
    pub fn job(&self, id: JobId) -> Option<Cow<'_, Job>> {
        let key = self.key_of_job(id)?;
        match id {
            JobId::Gang(gang) => Some(Cow::Borrowed(&self.gangs.get(&gang)?.0)),
            JobId::Pod(pod) => Some(Cow::Owned(self.get(pod)?.job_alone(key.refusals))),
        }
    }

    /// The class in which the job is queued, if it is.
    pub fn key_of_job(&self, id: JobId) -> Option<&ClassKey> {
        self.pending_of(id).next()?.key()
    }

    /// The job's pods that exist. A gang has none unless it is queued or being started.
    pub fn pods_of(&self, id: JobId) -> impl Iterator<Item = PodId> {
        let (pod, gang) = match id {
            JobId::Pod(pod) => (Some(pod), None),
            JobId::Gang(gang) => (None, self.gang(gang)),
        };
        pod.into_iter().chain(gang.into_iter().flat_map(|(job, _)| job.pods()))
    }

    pub fn pending_of(&self, id: JobId) -> impl Iterator<Item = &PendingPod> {
        let pods = self.pods_of(id).filter_map(|pod| self.get(pod));
        pods.filter(move |pending| pending.job() == id)
    }

    /// The pods that show whether the first job of a class could run. Unless a gang or its namespace
    /// is in doubt, its first pod speaks for the hundreds behind it.
    pub fn sample_of<'a>(
        &'a self,
        key: &ClassKey,
        class: &JobClass,
        is_namespace_doubted: bool,
    ) -> impl Iterator<Item = PodId> + use<'a> {
        let whole = self.gang_in(key).filter(|job| job.is_in_doubt || is_namespace_doubted);
        let first = class.first().filter(|_| whole.is_none());
        first.into_iter().chain(whole.into_iter().flat_map(Job::pods))
    }

    /// What one job of the class requests, as pairs of requests and a number of pods.
    pub fn requests_of<'a>(
        &'a self,
        key: &'a ClassKey,
    ) -> impl Iterator<Item = (&'a Resources, usize)> {
        self.pod_classes_of(key).map(|(class, pods)| (&*class.requests, pods))
    }

    /// The same, with the whole class of those pods.
    pub fn pod_classes_of<'a>(
        &'a self,
        key: &'a ClassKey,
    ) -> impl Iterator<Item = (&'a Arc<PodClass>, usize)> {
        let sets = self.gang_in(key).into_iter().flat_map(|job| &job.pod_sets);
        let of_gang = sets.map(|(set, pods)| (&set.class, pods.len()));
        of_gang.chain(key.gang.is_none().then_some((&key.class, 1)))
    }

    /// The gang that is this class. `None` for a class of lone pods.
    pub fn gang_in(&self, key: &ClassKey) -> Option<&Job> {
        Some(&self.gang(key.gang?)?.0)
    }

    /// A gang that is queued or being started, and the class that it was queued in.
    pub fn gang(&self, gang: GroupId) -> Option<&(Job, ClassKey)> {
        self.gangs.get(&gang).map(Box::as_ref)
    }

    pub fn gang_ids(&self) -> impl Iterator<Item = GroupId> {
        self.gangs.keys().copied()
    }
}

/// Changes.
impl Queue {
    pub fn insert(&mut self, pending: PendingPod, now: Time) {
        let PendingPod { pod, history, groups, .. } = &pending;
        self.by_group.extend(groups.iter().map(|&group| (group, pod.id)));
        if pod.ray_head_as(RayRole::Worker).is_some() {
            self.bar_until(history.first_seen + HEAD_APPEARS_WITHIN, now);
        }
        self.pods.insert(pending.pod.id, Box::new(pending));
    }

    /// Replaces what is known of a pod. If that changes its class, it must be moved afterwards.
    pub fn update(
        &mut self,
        pod: Pod,
        class: Arc<PodClass>,
        profile: Profile,
        groups: Box<[GroupId]>,
    ) {
        if let Some(pending) = self.pods.get_mut(&pod.id) {
            for &group in &pending.groups {
                self.by_group.remove(&(group, pod.id));
            }
            self.by_group.extend(groups.iter().map(|&group| (group, pod.id)));
            (pending.pod, pending.class, pending.profile, pending.groups) =
                (pod, class, profile, groups);
        }
    }

    pub fn remove(&mut self, id: PodId) -> Option<PendingPod> {
        self.move_to(id, Place::Aside);
        let pending = *self.pods.remove(&id)?;
        for &group in &pending.groups {
            self.by_group.remove(&(group, id));
        }
        if pending.pod.ray_head_as(RayRole::Head).is_some() {
            self.classes.review_bars();
        }
        Some(pending)
    }

    /// Has the barred jobs evaluated again at this time.
    pub fn bar_until(&mut self, time: Time, now: Time) {
        self.bars_end.extend((now < time).then_some(time));
    }

    pub fn lift_bars(&mut self, now: Time) {
        if self.bars_end.extract_if(..=now, |_| true).count() > 0 {
            self.classes.review_bars();
        }
    }

    pub fn move_to(&mut self, id: PodId, mut place: Place) {
        let Some(pending) = self.pods.get_mut(&id) else { return };
        match std::mem::take(&mut pending.place) {
            Place::Queued(key) => self.classes.remove(&key, pending.history.arrival),
            Place::Booked => self.booked -= 1,
            Place::InEpoch => self.in_epoch -= 1,
            Place::Aside => {}
        }
        match &mut place {
            Place::Queued(key) => {
                pending.exemption = key.exemption;
                let gang = key.gang.and_then(|gang| self.gangs.get(&gang));
                let refusals = key.refusals;
                let alone = || Cow::Owned(pending.job_alone(refusals));
                let job = || gang.map_or_else(alone, |it| Cow::Borrowed(&it.0));
                self.classes.insert(key, job, pending.history.arrival, id);
            }
            Place::Booked => self.booked += 1,
            Place::InEpoch => self.in_epoch += 1,
            Place::Aside => {}
        }
        pending.place = place;
        self.watch_deadline(id);
    }

    pub fn insert_gang(&mut self, gang: GroupId, job: Job, key: ClassKey) {
        self.gangs.insert(gang, Box::new((job, key)));
    }

    /// Returns whether the gang was here.
    pub fn remove_gang(&mut self, gang: GroupId) -> bool {
        self.gangs.remove(&gang).is_some()
    }

    /// Changes a pod's part. An exemption that it had for its old part does not carry over.
    pub fn set_part(&mut self, id: PodId, part: Part) {
        if let Some(pending) = self.pods.get_mut(&id) {
            (pending.part, pending.exemption) = (part, HoldExemption::None);
        }
    }

    /// Returns the pod's class if the forecast has yet to count it, and marks it as counted.
    pub fn take_arrival(&mut self, id: PodId) -> Option<Arc<PodClass>> {
        let pending = self.pods.get_mut(&id)?;
        std::mem::take(&mut pending.history.is_uncounted).then(|| pending.class.clone())
    }

    /// Exempts a pod from holds for good, from its next move on.
    pub fn exempt(&mut self, id: PodId, exemption: HoldExemption) {
        if let Some(pending) = self.pods.get_mut(&id) {
            pending.exemption = pending.exemption.max(exemption);
        }
    }

    /// Starts the clock of the pod's hold, unless it has been running for longer.
    pub fn hold(&mut self, id: PodId, since: Time) {
        if let Some(PendingPod { history, .. }) = self.pods.get_mut(&id).map(Box::as_mut) {
            history.held_since = Some(history.held_since.map_or(since, |own| own.min(since)));
        }
        self.watch_deadline(id);
    }

    pub fn pop_overdue(&mut self, now: Time) -> Option<PodId> {
        self.deadlines.pop_due(now)
    }

    fn watch_deadline(&mut self, id: PodId) {
        let may_be_held = |pending: &&PendingPod| {
            pending.exemption == HoldExemption::None
                && matches!(pending.place, Place::Queued(_) | Place::InEpoch)
        };
        let clock = self.get(id).filter(may_be_held).and_then(|pending| self.clock(pending));
        self.deadlines.set(id, clock.map(|clock| clock.deadline));
    }
}

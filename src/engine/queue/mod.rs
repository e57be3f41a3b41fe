//! One policy's waiting jobs: their order, their deadlines and their teams' shares. It knows
//! nothing of nodes.

mod cohorts;
mod crew;
mod pending;
mod shares;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

pub use cohorts::{ClassKey, Fit, HoldExemption, JobClass, JobClasses, News};
pub use crew::{Following, Job, PodSet};
pub use pending::{History, Part, PendingPod, Place};
use rustc_hash::FxHashMap;
pub use shares::Shares;

use super::model::{Clock, GroupId, Pod, PodClass, PodId, Profile, Time, Timers};

#[derive(Debug, Default)]
pub struct Queue {
    pub cohorts: JobClasses,
    /// Unset, teams are not told apart.
    pub shares: Option<Shares>,
    max_hold: Duration,
    pods: FxHashMap<PodId, PendingPod>,
    /// Of the gangs that are queued, or being tried.
    crews: BTreeMap<GroupId, Job>,
    deadlines: Timers,
    booked: usize,
}

impl Queue {
    pub fn new(max_hold: Duration) -> Self {
        Self { max_hold, ..Self::default() }
    }

    pub fn get(&self, id: PodId) -> Option<&PendingPod> {
        self.pods.get(&id)
    }

    pub fn pods(&self) -> impl ExactSizeIterator<Item = &PendingPod> {
        self.pods.values()
    }

    pub fn part_of(&self, id: PodId) -> Option<Part> {
        self.get(id).map(|pending| pending.part)
    }

    pub fn crew(&self, gang: GroupId) -> Option<&Job> {
        self.crews.get(&gang)
    }

    pub fn gangs(&self) -> impl Iterator<Item = GroupId> {
        self.crews.keys().copied()
    }

    /// The kinds of all that wait, members that are yet to be made included.
    pub fn classes(&self) -> impl Iterator<Item = &Arc<PodClass>> {
        let roles = self.crews.values().flat_map(|crew| &crew.roles);
        self.pods().map(|pending| &pending.class).chain(roles.map(|(role, _)| &role.class))
    }

    /// Returns the crew that the gang had.
    pub fn set_crew(&mut self, gang: GroupId, crew: Option<Job>) -> Option<Job> {
        match crew {
            Some(crew) => self.crews.insert(gang, crew),
            None => self.crews.remove(&gang),
        }
    }

    /// A pass that the pod had for its old part does not carry over.
    pub fn set_part(&mut self, id: PodId, part: Part) {
        if let Some(pending) = self.pods.get_mut(&id) {
            (pending.part, pending.pass) = (part, HoldExemption::None);
        }
    }

    pub fn booked(&self) -> usize {
        self.booked
    }

    pub fn is_in_epoch(&self, id: PodId) -> bool {
        self.get(id).is_some_and(|pending| matches!(pending.place, Place::InEpoch))
    }

    pub fn cohort_of(&self, id: PodId) -> Option<&ClassKey> {
        self.get(id)?.cohort()
    }

    /// The cohort's pod that has waited longest.
    pub fn first_of(&self, key: &ClassKey) -> Option<&PendingPod> {
        self.get(self.cohorts.get(key)?.first()?)
    }

    /// What the last judgement of the pod's cohort found.
    pub fn fit_of(&self, id: PodId) -> Option<Fit> {
        Some(self.cohorts.get(self.cohort_of(id)?)?.fit)
    }

    /// The pod starts aside.
    pub fn insert(
        &mut self,
        pod: Pod,
        history: History,
        class: Arc<PodClass>,
        profile: Profile,
        groups: Box<[GroupId]>,
        part: Part,
    ) {
        let (pass, place) = (HoldExemption::None, Place::Aside);
        let pending = PendingPod { pod, history, class, profile, groups, part, pass, place };
        self.pods.insert(pending.pod.id, pending);
    }

    /// A pod whose kind has changed must be moved afterwards.
    pub fn update(
        &mut self,
        pod: Pod,
        class: Arc<PodClass>,
        profile: Profile,
        groups: Box<[GroupId]>,
    ) {
        if let Some(pending) = self.pods.get_mut(&pod.id) {
            (pending.pod, pending.class, pending.profile, pending.groups) =
                (pod, class, profile, groups);
        }
    }

    pub fn remove(&mut self, id: PodId) -> Option<PendingPod> {
        self.move_to(id, Place::Aside);
        self.pods.remove(&id)
    }

    pub fn move_to(&mut self, id: PodId, place: Place) {
        let Some(pending) = self.pods.get_mut(&id) else { return };
        match std::mem::replace(&mut pending.place, place) {
            Place::InCohort(key) => self.cohorts.remove(&key, pending.history.arrival),
            Place::Booked => self.booked -= 1,
            Place::Aside | Place::InEpoch => {}
        }
        match &pending.place {
            Place::InCohort(key) => {
                pending.pass = key.pass;
                self.cohorts.insert(key, pending.history.arrival, id);
            }
            Place::Booked => self.booked += 1,
            Place::Aside | Place::InEpoch => {}
        }
        self.watch_deadline(id);
    }

    /// The pod's kind, if its arrival has yet to be counted. From now on it has been.
    pub fn take_arrival(&mut self, id: PodId) -> Option<Arc<PodClass>> {
        let pending = self.pods.get_mut(&id)?;
        std::mem::take(&mut pending.history.is_news).then(|| pending.class.clone())
    }

    /// It counts from the pod's next move, and for good.
    pub fn grant(&mut self, id: PodId, pass: HoldExemption) {
        if let Some(pending) = self.pods.get_mut(&id) {
            pending.pass = pending.pass.max(pass);
        }
    }

    /// Starts the pod's clock, unless it has been running for longer.
    pub fn hold(&mut self, id: PodId, since: Time) {
        if let Some(PendingPod { history, .. }) = self.pods.get_mut(&id) {
            history.held_since = Some(history.held_since.map_or(since, |own| own.min(since)));
        }
        self.watch_deadline(id);
    }

    /// `None` for a pod that was never held.
    pub fn clock(&self, pending: &PendingPod) -> Option<Clock> {
        let held_since = pending.history.held_since?;
        let own = pending.pod.longest_hold.map_or(Time::MAX, |it| pending.history.first_seen + it);
        Some(Clock { held_since, deadline: own.clamp(held_since, held_since + self.max_hold) })
    }

    pub fn is_overdue(&self, pending: &PendingPod, now: Time) -> bool {
        self.max_hold.is_zero() || self.clock(pending).is_some_and(|clock| clock.deadline <= now)
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.deadlines.next()
    }

    pub fn pop_overdue(&mut self, now: Time) -> Option<PodId> {
        self.deadlines.pop_due(now)
    }

    fn watch_deadline(&mut self, id: PodId) {
        let may_be_held = |pending: &&PendingPod| {
            pending.pass == HoldExemption::None
                && matches!(pending.place, Place::InCohort(_) | Place::InEpoch)
        };
        let clock = self.get(id).filter(may_be_held).and_then(|pending| self.clock(pending));
        self.deadlines.set(id, clock.map(|clock| clock.deadline));
    }
}

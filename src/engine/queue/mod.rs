//! One policy's waiting jobs: their order, their deadlines and their teams' shares. It knows
//! nothing of nodes.

mod cohorts;
mod crew;
mod shares;
mod waiter;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

pub use cohorts::{Cohort, CohortKey, Cohorts, Fit, News, Pass};
pub use crew::{Crew, Following, Role};
use rustc_hash::FxHashMap;
pub use shares::Shares;
pub use waiter::{History, Part, Place, Waiter};

use super::model::{Alarms, Clock, GroupId, Kind, Pod, PodId, Profile, Time};

#[derive(Debug, Default)]
pub struct Queue {
    pub cohorts: Cohorts,
    /// Unset, teams are not told apart.
    pub shares: Option<Shares>,
    max_hold: Duration,
    waiters: FxHashMap<PodId, Waiter>,
    /// Of the gangs that are queued, or being tried.
    crews: BTreeMap<GroupId, Crew>,
    deadlines: Alarms,
    booked: usize,
}

impl Queue {
    pub fn new(max_hold: Duration) -> Self {
        Self { max_hold, ..Self::default() }
    }

    pub fn get(&self, id: PodId) -> Option<&Waiter> {
        self.waiters.get(&id)
    }

    pub fn waiters(&self) -> impl ExactSizeIterator<Item = &Waiter> {
        self.waiters.values()
    }

    pub fn part_of(&self, id: PodId) -> Option<Part> {
        self.get(id).map(|waiter| waiter.part)
    }

    pub fn crew(&self, gang: GroupId) -> Option<&Crew> {
        self.crews.get(&gang)
    }

    pub fn gangs(&self) -> impl Iterator<Item = GroupId> {
        self.crews.keys().copied()
    }

    /// The kinds of all that wait, members that are yet to be made included.
    pub fn kinds(&self) -> impl Iterator<Item = &Arc<Kind>> {
        let roles = self.crews.values().flat_map(|crew| &crew.roles);
        self.waiters().map(|waiter| &waiter.kind).chain(roles.map(|(role, _)| &role.kind))
    }

    /// Returns the crew that the gang had.
    pub fn set_crew(&mut self, gang: GroupId, crew: Option<Crew>) -> Option<Crew> {
        match crew {
            Some(crew) => self.crews.insert(gang, crew),
            None => self.crews.remove(&gang),
        }
    }

    /// A pass that the pod had for its old part does not carry over.
    pub fn set_part(&mut self, id: PodId, part: Part) {
        if let Some(waiter) = self.waiters.get_mut(&id) {
            (waiter.part, waiter.pass) = (part, Pass::None);
        }
    }

    pub fn booked(&self) -> usize {
        self.booked
    }

    pub fn is_in_epoch(&self, id: PodId) -> bool {
        self.get(id).is_some_and(|waiter| matches!(waiter.place, Place::InEpoch))
    }

    pub fn cohort_of(&self, id: PodId) -> Option<&CohortKey> {
        self.get(id)?.cohort()
    }

    /// The cohort's pod that has waited longest.
    pub fn first_of(&self, key: &CohortKey) -> Option<&Waiter> {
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
        kind: Arc<Kind>,
        profile: Profile,
        groups: Box<[GroupId]>,
        part: Part,
    ) {
        let (pass, place) = (Pass::None, Place::Aside);
        let waiter = Waiter { pod, history, kind, profile, groups, part, pass, place };
        self.waiters.insert(waiter.pod.id, waiter);
    }

    /// A pod whose kind has changed must be moved afterwards.
    pub fn update(&mut self, pod: Pod, kind: Arc<Kind>, profile: Profile, groups: Box<[GroupId]>) {
        if let Some(waiter) = self.waiters.get_mut(&pod.id) {
            (waiter.pod, waiter.kind, waiter.profile, waiter.groups) = (pod, kind, profile, groups);
        }
    }

    pub fn remove(&mut self, id: PodId) -> Option<Waiter> {
        self.move_to(id, Place::Aside);
        self.waiters.remove(&id)
    }

    pub fn move_to(&mut self, id: PodId, place: Place) {
        let Some(waiter) = self.waiters.get_mut(&id) else { return };
        match std::mem::replace(&mut waiter.place, place) {
            Place::InCohort(key) => self.cohorts.remove(&key, waiter.history.arrival),
            Place::Booked => self.booked -= 1,
            Place::Aside | Place::InEpoch => {}
        }
        match &waiter.place {
            Place::InCohort(key) => {
                waiter.pass = key.pass;
                self.cohorts.insert(key, waiter.history.arrival, id);
            }
            Place::Booked => self.booked += 1,
            Place::Aside | Place::InEpoch => {}
        }
        self.watch_deadline(id);
    }

    /// The pod's kind, if its arrival has yet to be counted. From now on it has been.
    pub fn take_arrival(&mut self, id: PodId) -> Option<Arc<Kind>> {
        let waiter = self.waiters.get_mut(&id)?;
        std::mem::take(&mut waiter.history.is_news).then(|| waiter.kind.clone())
    }

    /// It counts from the pod's next move, and for good.
    pub fn grant(&mut self, id: PodId, pass: Pass) {
        if let Some(waiter) = self.waiters.get_mut(&id) {
            waiter.pass = waiter.pass.max(pass);
        }
    }

    /// Starts the pod's clock, unless it has been running for longer.
    pub fn hold(&mut self, id: PodId, since: Time) {
        if let Some(Waiter { history, .. }) = self.waiters.get_mut(&id) {
            history.held_since = Some(history.held_since.map_or(since, |own| own.min(since)));
        }
        self.watch_deadline(id);
    }

    /// `None` for a pod that was never held.
    pub fn clock(&self, waiter: &Waiter) -> Option<Clock> {
        let held_since = waiter.history.held_since?;
        let own = waiter.pod.longest_hold.map_or(Time::MAX, |it| waiter.history.first_seen + it);
        Some(Clock { held_since, deadline: own.clamp(held_since, held_since + self.max_hold) })
    }

    pub fn is_overdue(&self, waiter: &Waiter, now: Time) -> bool {
        self.max_hold.is_zero() || self.clock(waiter).is_some_and(|clock| clock.deadline <= now)
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.deadlines.next()
    }

    pub fn pop_overdue(&mut self, now: Time) -> Option<PodId> {
        self.deadlines.pop_due(now)
    }

    fn watch_deadline(&mut self, id: PodId) {
        let may_be_held = |waiter: &&Waiter| {
            waiter.pass == Pass::None && matches!(waiter.place, Place::InCohort(_) | Place::InEpoch)
        };
        let clock = self.get(id).filter(may_be_held).and_then(|waiter| self.clock(waiter));
        self.deadlines.set(id, clock.map(|clock| clock.deadline));
    }
}

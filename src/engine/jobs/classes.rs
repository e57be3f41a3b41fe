//! Queued jobs in classes of like ones, so that one evaluation serves a whole class.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    class_key::{ClassKey, Fit},
    job::{Job, JobId},
    like_gangs::{LikeGangs, Seat},
};
use crate::engine::model::{GroupId, PodId};

#[derive(Debug, Default)]
pub struct JobClass {
    /// The pods of all its jobs, keyed by arrival number.
    pub pods: BTreeMap<u64, PodId>,
    /// The pods that have yet to be told that they are held.
    pub unheld: BTreeSet<PodId>,
    pub fit: Fit,
    gang: Option<GroupId>,
    seat: Option<Seat>,
}

/// Why classes must be evaluated again although no capacity has come free, from least to most.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum News {
    #[default]
    None,
    /// Some job has not been evaluated yet.
    Unevaluated,
    /// Any hold may end, as after a new plan.
    HoldsMayEnd,
}

#[derive(Debug, Default)]
pub struct JobClasses {
    by_key: BTreeMap<ClassKey, JobClass>,
    /// The gangs that wait behind like ones.
    behind: BTreeMap<ClassKey, JobClass>,
    rows: LikeGangs,
    pods: usize,
    unasked: usize,
    entries: u64,
    news: News,
    /// Whether the jobs that could use a reservation have changed since reservations were planned.
    pub reservations_wanted: bool,
}

impl JobClass {
    /// The pod that has waited longest.
    pub fn first(&self) -> Option<PodId> {
        self.pods.values().next().copied()
    }

    /// Its jobs, in the order of their arrival.
    pub fn jobs(&self) -> impl ExactSizeIterator<Item = JobId> {
        let jobs = self.pods.values().take(self.gang.map_or(usize::MAX, |_| 1));
        jobs.map(|&pod| self.gang.map_or(JobId::Pod(pod), JobId::Gang))
    }

    /// How many of its jobs are ahead of the one whose pod has this arrival number.
    pub fn jobs_before(&self, arrival: u64) -> usize {
        self.gang.map_or_else(|| self.pods.range(..arrival).count(), |_| 0)
    }
}

impl JobClasses {
    pub fn pods(&self) -> usize {
        self.pods
    }

    /// How many pods kube-scheduler has yet to get to.
    pub fn unasked(&self) -> usize {
        self.unasked
    }

    /// How many times a pod has joined a class. A change says that there are new jobs to look at.
    pub fn entries(&self) -> u64 {
        self.entries
    }

    pub fn get(&self, key: &ClassKey) -> Option<&JobClass> {
        self.by_key.get(key).or_else(|| self.behind.get(key))
    }

    /// All classes, in no order.
    pub fn all(&self) -> impl Iterator<Item = (&ClassKey, &JobClass)> {
        self.by_key.iter().chain(&self.behind)
    }

    /// How many jobs the class has, and stands for because they wait behind it.
    pub fn jobs_led_by(&self, class: &JobClass) -> usize {
        class.jobs().len() + class.seat.as_ref().map_or(0, |seat| self.rows.led_by(seat))
    }

    /// The gang that is next to come to the front, of those that are like this class.
    pub fn next_behind(&self, key: &ClassKey) -> Option<&ClassKey> {
        self.rows.next_behind(self.by_key.get(key)?.seat.as_ref()?)
    }

    /// Lets a gang that has been provided for make way for the next one like it.
    pub fn make_way(&mut self, key: &ClassKey) {
        let seat = self.by_key.get_mut(key).and_then(|class| class.seat.take());
        let next = seat.and_then(|seat| self.rows.leave(&seat));
        self.bring_forward(next);
    }

    fn bring_forward(&mut self, keys: impl IntoIterator<Item = ClassKey>) {
        for key in keys {
            let Some(class) = self.behind.remove(&key) else { continue };
            self.by_key.insert(key, JobClass { fit: Fit::Unknown, ..class });
            self.entries += 1;
            self.announce(News::Unevaluated);
        }
    }

    /// The classes that may be next to start, from the lowest priority to the highest.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&ClassKey, &JobClass)> {
        self.by_key.iter()
    }

    pub fn announce(&mut self, news: News) {
        self.news = self.news.max(news);
    }

    /// Has the classes that are barred evaluated again.
    pub fn review_bars(&mut self) {
        if self.by_key.values().any(|class| class.fit == Fit::Barred) {
            self.announce(News::Unevaluated);
            self.reservations_wanted = true;
        }
    }

    pub fn take_news(&mut self) -> News {
        std::mem::take(&mut self.news)
    }

    /// Stores what an evaluation found. If that is a hold, it returns the pods to which it is news.
    pub fn record(&mut self, key: &ClassKey, fit: Fit) -> BTreeSet<PodId> {
        if fit == Fit::Unknown {
            self.announce(News::Unevaluated);
        }
        let Some(class) = self.by_key.get_mut(key) else { return BTreeSet::new() };
        class.fit = fit;
        let held =
            if fit == Fit::Held { std::mem::take(&mut class.unheld) } else { BTreeSet::new() };
        if let Some(seat) = &class.seat {
            let called = self.rows.follow_first(seat, fit);
            if self.rows.send_behind(seat, fit) {
                self.behind.extend(self.by_key.remove_entry(key));
            }
            self.bring_forward(called);
        }
        held
    }

    pub(super) fn insert(&mut self, key: &ClassKey, gang: Option<&Job>, arrival: u64, pod: PodId) {
        let new = || {
            let seat = gang.and_then(|job| self.rows.join(key, job, arrival));
            JobClass { gang: key.gang, seat, ..JobClass::default() }
        };
        let class = self
            .behind
            .get_mut(key)
            .unwrap_or_else(|| self.by_key.entry(key.clone()).or_insert_with(new));
        class.pods.insert(arrival, pod);
        class.unheld.insert(pod);
        self.reservations_wanted |= key.bookable;
        self.pods += 1;
        self.entries += 1;
        if key.bookable {
            self.announce(News::Unevaluated);
        } else {
            self.unasked += 1;
        }
    }

    pub(super) fn remove(&mut self, key: &ClassKey, arrival: u64) {
        let classes =
            if self.behind.contains_key(key) { &mut self.behind } else { &mut self.by_key };
        let Some(class) = classes.get_mut(key) else { return };
        let Some(pod) = class.pods.remove(&arrival) else { return };
        class.unheld.remove(&pod);
        if class.pods.is_empty() {
            let next = classes.remove(key).and_then(|class| self.rows.leave(&class.seat?));
            self.bring_forward(next);
        }
        self.reservations_wanted |= key.bookable;
        self.pods -= 1;
        self.unasked -= usize::from(!key.bookable);
    }
}

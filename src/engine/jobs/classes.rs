//! Queued jobs in classes of like ones, so that one evaluation serves a whole class.

use std::{
    borrow::Cow,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::{
    class_key::{ClassKey, Fit, Lane},
    job::{Job, JobId, Shape},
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
    pub shape: Shape,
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

/// The keys are shared with the pods.
type ByKey = BTreeMap<Arc<ClassKey>, JobClass>;

#[derive(Debug, Default)]
pub struct JobClasses {
    lanes: BTreeMap<Lane, ByKey>,
    /// The gangs that wait behind like ones.
    behind: ByKey,
    rows: LikeGangs,
    pods: usize,
    unasked: usize,
    entries: u64,
    turnover: u64,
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

    /// How many times a job has joined or left a class.
    pub fn turnover(&self) -> u64 {
        self.turnover
    }

    pub fn get(&self, key: &ClassKey) -> Option<&JobClass> {
        self.in_front(key).or_else(|| self.behind.get(key))
    }

    /// The class, unless it waits behind like gangs.
    pub fn in_front(&self, key: &ClassKey) -> Option<&JobClass> {
        self.entry(key).map(|(_, class)| class)
    }

    /// The same, with its own key.
    pub fn entry(&self, key: &ClassKey) -> Option<(&ClassKey, &JobClass)> {
        let (key, class) = self.lanes.get(&key.lane())?.get_key_value(key)?;
        Some((key, class))
    }

    /// All classes, in no order.
    pub fn all(&self) -> impl Iterator<Item = (&ClassKey, &JobClass)> {
        self.iter().chain(self.behind.iter().map(|(key, class)| (&**key, class)))
    }

    /// How many jobs the class has, and stands for because they wait behind it.
    pub fn jobs_led_by(&self, class: &JobClass) -> usize {
        class.jobs().len() + class.seat.as_ref().map_or(0, |seat| self.rows.led_by(seat))
    }

    /// The gang that is next to come to the front, of those that are like this class.
    pub fn next_behind(&self, key: &ClassKey) -> Option<&Arc<ClassKey>> {
        self.rows.next_behind(self.in_front(key)?.seat.as_ref()?)
    }

    /// Lets a gang that has been provided for make way for the next one like it.
    pub fn make_way(&mut self, key: &ClassKey) {
        let seat = in_front(&mut self.lanes, key).and_then(|class| class.seat.take());
        let next = seat.and_then(|seat| self.rows.leave(&seat));
        self.bring_forward(next);
    }

    fn bring_forward(&mut self, keys: impl IntoIterator<Item = Arc<ClassKey>>) {
        for key in keys {
            let Some(class) = self.behind.remove(&key) else { continue };
            self.lanes
                .entry(key.lane())
                .or_default()
                .insert(key, JobClass { fit: Fit::Unknown, ..class });
            self.entries += 1;
            self.announce(News::Unevaluated);
        }
    }

    /// The classes that may be next to start, from the lowest priority to the highest.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&ClassKey, &JobClass)> {
        self.lanes.values().flatten().map(|(key, class)| (&**key, class))
    }

    /// The lanes of those classes, in the same order.
    pub fn lanes(&self) -> impl DoubleEndedIterator<Item = Lane> {
        self.lanes.keys().copied()
    }

    pub fn in_lane(&self, lane: Lane) -> impl Iterator<Item = (&Arc<ClassKey>, &JobClass)> {
        self.lanes.get(&lane).into_iter().flatten()
    }

    pub fn announce(&mut self, news: News) {
        self.news = self.news.max(news);
    }

    /// Has the classes that are barred evaluated again.
    pub fn review_bars(&mut self) {
        if self.iter().any(|(_, class)| class.fit == Fit::Barred) {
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
        let Some(class) = in_front(&mut self.lanes, key) else { return BTreeSet::new() };
        class.fit = fit;
        let held =
            if fit == Fit::Held { std::mem::take(&mut class.unheld) } else { BTreeSet::new() };
        if let Some(seat) = &class.seat {
            let called = self.rows.follow_first(seat, fit);
            if self.rows.send_behind(seat, fit) {
                let gang = self.take_from_front(key);
                self.behind.extend(gang);
            }
            self.bring_forward(called);
        }
        held
    }

    /// Puts a pod in the class of this key, which is replaced by the class's own.
    pub(super) fn insert<'j>(
        &mut self,
        key: &mut Arc<ClassKey>,
        job: impl FnOnce() -> Cow<'j, Job>,
        arrival: u64,
        pod: PodId,
    ) {
        let classes = if self.behind.contains_key(key) {
            &mut self.behind
        } else {
            self.lanes.entry(key.lane()).or_default()
        };
        let entry = classes.entry(key.clone());
        *key = entry.key().clone();
        let class = entry.or_insert_with(|| {
            let job = job();
            let shape = job.shape();
            // A gang with affinity among its own pods is like no other.
            let has_likes = key.gang.is_some() && job.followings.is_empty();
            let seat = has_likes.then(|| self.rows.join(key, shape, arrival));
            JobClass { shape, gang: key.gang, seat, ..JobClass::default() }
        });
        self.turnover += u64::from(class.gang.is_none() || class.pods.is_empty());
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
        let class = in_front(&mut self.lanes, key).or_else(|| self.behind.get_mut(key));
        let Some(class) = class else { return };
        let Some(pod) = class.pods.remove(&arrival) else { return };
        class.unheld.remove(&pod);
        self.turnover += u64::from(class.gang.is_none() || class.pods.is_empty());
        if class.pods.is_empty() {
            let class = self.take_from_front(key).or_else(|| self.behind.remove_entry(key));
            let next = class.and_then(|(_, class)| self.rows.leave(&class.seat?));
            self.bring_forward(next);
        }
        self.reservations_wanted |= key.bookable;
        self.pods -= 1;
        self.unasked -= usize::from(!key.bookable);
    }

    fn take_from_front(&mut self, key: &ClassKey) -> Option<(Arc<ClassKey>, JobClass)> {
        let lane = self.lanes.get_mut(&key.lane())?;
        let entry = lane.remove_entry(key);
        if lane.is_empty() {
            self.lanes.remove(&key.lane());
        }
        entry
    }
}

fn in_front<'a>(lanes: &'a mut BTreeMap<Lane, ByKey>, key: &ClassKey) -> Option<&'a mut JobClass> {
    lanes.get_mut(&key.lane())?.get_mut(key)
}

//! Lone pods that are alike form a cohort, which is judged once. So do the members of one gang.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use crate::engine::model::{GroupId, PodClass, PodId, Profile};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClassKey {
    pub class: Arc<PodClass>,
    pub profile: Profile,
    pub pass: HoldExemption,
    /// Whether room is booked for it unasked. Others are still in kube-scheduler's own queue.
    pub bookable: bool,
    /// Stands for the nodes on which kube-scheduler refuses its pods, and is 0 if there are none.
    pub refusals: u64,
    /// The wider jobs of its pods: for lone pods, only once one has started.
    pub groups: Box<[GroupId]>,
    /// The gang that its pods are, and start as. Unset, each is a job of its own.
    pub gang: Option<GroupId>,
}

/// Why a pod may no longer be held.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum HoldExemption {
    None,
    Overdue,
    /// Another pod of its job runs, so it goes before new jobs of its priority.
    Sibling,
    /// Pods are being evicted for it, so it goes before others of its priority.
    Preemptor,
    /// The rest of its gang may be bound already, so it goes before all others.
    Missing,
}

#[derive(Debug, Default)]
pub struct JobClass {
    /// By arrival.
    pub pods: BTreeMap<u64, PodId>,
    /// Those that have yet to be told that they are held.
    pub unheld: BTreeSet<PodId>,
    pub fit: Fit,
}

/// What the last judgement found.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Fit {
    #[default]
    Unknown,
    Nowhere,
    OnReservedNodes,
    Held,
}

/// Why cohorts must be judged again although no room has opened, from least to most.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum News {
    #[default]
    None,
    /// Some pod has no verdict yet.
    Unjudged,
    /// Any hold may end, as after a new plan.
    HoldsMayEnd,
}

#[derive(Debug, Default)]
pub struct JobClasses {
    /// From the lowest rank to the highest.
    by_rank: BTreeMap<ClassKey, JobClass>,
    pods: usize,
    unasked: usize,
    /// How many pods have ever joined a cohort.
    entries: u64,
    news: News,
    reservations_wanted: bool,
}

impl JobClass {
    pub fn first(&self) -> Option<PodId> {
        self.pods.values().next().copied()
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

    pub fn entries(&self) -> u64 {
        self.entries
    }

    pub fn get(&self, key: &ClassKey) -> Option<&JobClass> {
        self.by_rank.get(key)
    }

    /// From the lowest rank to the highest.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&ClassKey, &JobClass)> {
        self.by_rank.iter()
    }

    pub fn announce(&mut self, news: News) {
        self.news = self.news.max(news);
    }

    pub fn take_news(&mut self) -> News {
        std::mem::take(&mut self.news)
    }

    /// Keeps what a judgement found. If that is a hold, it returns the pods to whom it is news.
    pub fn record(&mut self, key: &ClassKey, fit: Fit) -> BTreeSet<PodId> {
        if fit == Fit::Unknown {
            self.announce(News::Unjudged);
        }
        let Some(cohort) = self.by_rank.get_mut(key) else { return BTreeSet::new() };
        cohort.fit = fit;
        if fit == Fit::Held { std::mem::take(&mut cohort.unheld) } else { BTreeSet::new() }
    }

    pub fn seek_reservations_again(&mut self) {
        self.reservations_wanted = true;
    }

    /// Whether it has changed, since the last call, which jobs could use a reservation.
    pub fn take_reservations_wanted(&mut self) -> bool {
        std::mem::take(&mut self.reservations_wanted)
    }

    pub(super) fn insert(&mut self, key: &ClassKey, arrival: u64, pod: PodId) {
        let cohort = self.by_rank.entry(key.clone()).or_default();
        cohort.pods.insert(arrival, pod);
        cohort.unheld.insert(pod);
        self.reservations_wanted |= key.bookable;
        self.pods += 1;
        self.entries += 1;
        if key.bookable {
            self.announce(News::Unjudged);
        } else {
            self.unasked += 1;
        }
    }

    pub(super) fn remove(&mut self, key: &ClassKey, arrival: u64) {
        let Some(cohort) = self.by_rank.get_mut(key) else { return };
        let Some(pod) = cohort.pods.remove(&arrival) else { return };
        cohort.unheld.remove(&pod);
        if cohort.pods.is_empty() {
            self.by_rank.remove(key);
        }
        self.reservations_wanted |= key.bookable;
        self.pods -= 1;
        self.unasked -= usize::from(!key.bookable);
    }
}

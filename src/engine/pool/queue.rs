//! Waiting pods, in cohorts that are judged as one.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use crate::engine::{Kind, PodId};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct CohortKey {
    pub kind: Arc<Kind>,
    pub pass: Pass,
    /// Whether room is booked for it unasked. Others are still in kube-scheduler's own queue.
    pub bookable: bool,
    /// A pod that is confined to certain nodes makes a cohort of its own.
    pub alone: Option<PodId>,
}

/// Why a pod may no longer be held.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pass {
    None,
    Overdue,
    /// Another pod of its job runs. It may even enter a node that is being drained.
    Sibling,
    /// Pods are being evicted for it, so it goes before others of its priority.
    Preemptor,
}

#[derive(Debug, Default)]
pub struct Cohort {
    /// By arrival.
    pub pods: BTreeMap<u64, PodId>,
    /// Those that have yet to be told that they are held.
    pub unheld: BTreeSet<PodId>,
    pub fit: Fit,
    /// Whether nodes to drain were looked for since the last change that could matter.
    pub drains_sought: bool,
}

/// What the last judgement found.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Fit {
    #[default]
    Unknown,
    Nowhere,
    OnDrainedNodes,
    Held,
}

#[derive(Debug, Default)]
pub struct Queue {
    /// From the lowest rank to the highest.
    pub cohorts: BTreeMap<CohortKey, Cohort>,
    len: usize,
    unasked: usize,
}

impl Queue {
    pub fn len(&self) -> usize {
        self.len
    }

    /// How many pods kube-scheduler has yet to get to.
    pub fn unasked(&self) -> usize {
        self.unasked
    }

    pub fn insert(&mut self, key: &CohortKey, arrival: u64, pod: PodId) {
        let cohort = self.cohorts.entry(key.clone()).or_default();
        cohort.pods.insert(arrival, pod);
        cohort.unheld.insert(pod);
        cohort.drains_sought = false;
        self.len += 1;
        self.unasked += usize::from(!key.bookable);
    }

    pub fn remove(&mut self, key: &CohortKey, arrival: u64) {
        let Some(cohort) = self.cohorts.get_mut(key) else { return };
        let Some(pod) = cohort.pods.remove(&arrival) else { return };
        cohort.unheld.remove(&pod);
        if cohort.pods.is_empty() {
            self.cohorts.remove(key);
        }
        self.len -= 1;
        self.unasked -= usize::from(!key.bookable);
    }
}

use std::sync::Arc;

use super::cohorts::{ClassKey, HoldExemption};
use crate::engine::model::{GroupId, Pod, PodClass, PodState, Profile, Time};

/// One waiting pod.
#[derive(Debug)]
pub struct PendingPod {
    pub pod: Pod,
    pub history: History,
    pub class: Arc<PodClass>,
    pub profile: Profile,
    pub groups: Box<[GroupId]>,
    pub part: Part,
    pub pass: HoldExemption,
    pub place: Place,
}

/// What a pod is to its job. All but a `Member` start singly.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Alone,
    /// Its gang has not started.
    Member,
    /// It was let through with the rest of its gang, and has yet to be bound.
    Missing,
    /// Its gang has started without it.
    Extra,
}

#[derive(Debug, Default)]
pub enum Place {
    /// It waits for no turn, as on a standby.
    #[default]
    Aside,
    /// Waiting for its round, or for its epoch to end.
    InEpoch,
    InCohort(ClassKey),
    /// It has had its turn, and room is kept for it.
    Booked,
}

/// What stays with a pod when it passes from one policy to another.
#[derive(Debug, Clone, Copy)]
pub struct History {
    pub arrival: u64,
    pub first_seen: Time,
    pub held_since: Option<Time>,
    /// Whether the forecast has yet to count it. It is no demand until it seems able to run.
    pub is_news: bool,
}

impl History {
    pub fn new(arrival: u64, is_news: bool, now: Time) -> Self {
        Self { arrival, first_seen: now, held_since: None, is_news }
    }

    /// Takes up the wait and the hold that the pod itself shows, as under an earlier leader.
    pub fn adopt(&mut self, pod: &Pod) {
        let PodState::Waiting(progress) = &pod.state else { return };
        self.held_since = self.held_since.into_iter().chain(progress.held_since).min();
        let created = Some(pod.created).filter(|&created| created > Time(0));
        self.first_seen =
            self.held_since.into_iter().chain(created).fold(self.first_seen, Time::min);
    }
}

impl PendingPod {
    pub fn cohort(&self) -> Option<&ClassKey> {
        match &self.place {
            Place::InCohort(key) => Some(key),
            _ => None,
        }
    }
}

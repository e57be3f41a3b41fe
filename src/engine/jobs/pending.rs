//! One waiting pod, and where it stands in its job and in the queue.

use std::sync::Arc;

use super::{
    class_key::{ClassKey, HoldExemption, Terms},
    job::{Job, JobId, PodSet},
};
use crate::engine::model::{GroupId, Pod, PodClass, PodState, Profile, RayRole, Time};

#[derive(Debug)]
pub struct PendingPod {
    pub pod: Pod,
    pub history: History,
    pub class: Arc<PodClass>,
    pub profile: Profile,
    pub groups: Box<[GroupId]>,
    pub part: Part,
    pub exemption: HoldExemption,
    pub place: Place,
}

/// What a pod is to its gang. Every pod but a `Member` is queued as a job of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// It has no gang, or its policy only observes.
    Alone,
    /// Its gang has not started.
    Member(GroupId),
    /// It was let through with the rest of its gang, and has yet to be bound.
    Missing,
    /// Its gang has started without it, and needs it.
    Extra,
    /// It is beyond the size of its gang, which runs.
    Surplus(GroupId),
}

#[derive(Debug, Default)]
pub enum Place {
    /// It waits for no turn, as on a standby or while its job is incomplete.
    #[default]
    Aside,
    /// It waits for its round of a proven algorithm, or for its epoch to end.
    InEpoch,
    Queued(Arc<ClassKey>),
    /// It has had its turn, and capacity is booked for it.
    Booked,
}

/// What stays with a pod when it passes from one policy to another.
#[derive(Debug, Clone, Copy)]
pub struct History {
    pub arrival: u64,
    pub first_seen: Time,
    pub held_since: Option<Time>,
    /// Whether the forecast has yet to count it. It is no demand until it seems able to run.
    pub is_uncounted: bool,
}

impl History {
    /// Takes up the wait and the hold that the pod itself shows, as under an earlier leader.
    pub fn adopt(&mut self, pod: &Pod) {
        let PodState::Waiting(progress) = &pod.state else { return };
        self.held_since = self.held_since.into_iter().chain(progress.held_since).min();
        let created = Some(pod.created).filter(|&created| created > Time(0));
        self.first_seen =
            self.held_since.into_iter().chain(created).fold(self.first_seen, Time::min);
    }
}

impl Part {
    /// The part of a pod that has just joined a queue.
    pub fn on_arrival(gang: Option<GroupId>) -> Self {
        gang.map_or(Self::Alone, Self::Member)
    }
}

impl PendingPod {
    /// The job with which the pod starts.
    pub fn job(&self) -> JobId {
        match self.part {
            Part::Member(gang) => JobId::Gang(gang),
            _ => JobId::Pod(self.pod.id),
        }
    }

    /// The class in which the pod is queued, if it is.
    pub fn key(&self) -> Option<&ClassKey> {
        match &self.place {
            Place::Queued(key) => Some(key),
            _ => None,
        }
    }

    pub fn terms(&self) -> Terms {
        Terms {
            head: self.pod.ray_head_as(RayRole::Worker).filter(|_| self.part == Part::Alone),
            never_borrows: self.pod.never_borrows,
            grows: if let Part::Surplus(gang) = self.part { Some(gang) } else { None },
            ..Terms::default()
        }
    }

    /// The job that it is by itself.
    pub(super) fn job_alone(&self, refusals: u64) -> Job {
        let (id, set) = (self.pod.id, self.pod_set(refusals));
        Job::of(id.into(), self.class.clone(), vec![(set, vec![id])])
    }

    pub fn pod_set(&self, refusals: u64) -> PodSet {
        PodSet {
            class: self.class.clone(),
            member_anti_affinity: self.pod.member_anti_affinity.clone(),
            cell: self.pod.gang_refs.as_ref().and_then(|refs| refs.cell.clone()),
            refusals,
            is_absent: false,
            is_auxiliary: false,
        }
    }
}

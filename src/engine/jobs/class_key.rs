//! What makes queued jobs alike.

use std::sync::Arc;

use super::job::JobId;
use crate::engine::model::{GroupId, PodClass, Profile};

/// What the jobs of one class have in common.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClassKey {
    pub class: Arc<PodClass>,
    pub profile: Profile,
    pub exemption: HoldExemption,
    /// Whether capacity is booked for these jobs unasked. Others are still in kube-scheduler's queue.
    pub bookable: bool,
    /// A digest of the nodes on which kube-scheduler refuses a lone pod, or 0 if there are none.
    pub refusals: u64,
    /// The groups that these jobs are in. A lone pod's count only once one of their pods runs.
    pub groups: Box<[GroupId]>,
    pub terms: Terms,
    /// A gang is a class by itself.
    pub(super) gang: Option<GroupId>,
}

/// One namespace's classes of one priority. Their team's usage decides their turn before anything of
/// their own does, so most lanes need not be looked into.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lane {
    pub priority: i32,
    pub namespace: u64,
}

/// The conditions, other than capacity, on which a job may start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent of each other")]
pub struct Terms {
    /// The group of the Ray head that has to start first.
    pub head: Option<GroupId>,
    pub never_borrows: bool,
    /// Whether it can be paused at little cost, and so may run on nodes that a window will need.
    pub is_pausable: bool,
    /// Whether it may also run on the nodes of another job, as it has yet to be paused.
    pub is_guest: bool,
    /// The gang that runs whole without it.
    pub grows: Option<GroupId>,
    pub is_on_hold: bool,
    /// The job's own priority, if an administrator has bumped it above that.
    pub bumped_from: Option<i32>,
}

/// Why a pod may no longer be held, from the weakest cause to the strongest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum HoldExemption {
    None,
    Overdue,
    /// Another pod of its group runs, and may be waiting for it.
    InGroup,
    /// That pod is of about its size, so it goes before new jobs of its priority.
    Sibling,
    /// kube-scheduler evicts pods for it, so it goes before others of its priority.
    Preemptor,
    /// The rest of its gang may be bound already, so it goes before all others.
    Missing,
}

/// What the last evaluation of a class found.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Fit {
    #[default]
    Unknown,
    Nowhere,
    OnReservedNodes,
    Held,
    /// Its jobs may not start, however much is free.
    Barred,
}

impl ClassKey {
    pub fn new(
        job: JobId,
        class: Arc<PodClass>,
        profile: Profile,
        exemption: HoldExemption,
        bookable: bool,
        refusals: u64,
        groups: &[GroupId],
    ) -> Self {
        let gang = if let JobId::Gang(gang) = job { Some(gang) } else { None };
        let (groups, terms) = (groups.into(), Terms::default());
        Self { class, profile, exemption, bookable, refusals, groups, terms, gang }
    }

    pub fn lane(&self) -> Lane {
        Lane { priority: self.class.priority, namespace: self.profile.namespace }
    }

    /// The priority by which its team's guarantee goes to these jobs or to others.
    pub fn own_priority(&self) -> i32 {
        self.terms.bumped_from.unwrap_or(self.class.priority)
    }

    pub fn on(self, terms: Terms) -> Self {
        Self { terms, ..self }
    }
}

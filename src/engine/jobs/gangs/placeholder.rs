//! Placeholders, which keep capacity for gang members that do not exist.

use std::{sync::Arc, time::Duration};

use crate::engine::{
    cluster::NodeId,
    model::{OwnerId, PodId, Resources, Time},
};

/// How long later stages may take to appear. The first may have images to pull and a model to load.
pub const MADE_WITHIN: Duration = Duration::from_mins(15);
/// How long most controllers take to replace a pod.
pub const REPLACED_WITHIN: Duration = Duration::from_secs(30);
/// The Job controller's longest backoff before it replaces a failed pod.
const LONGEST_JOB_BACKOFF: Duration = Duration::from_mins(10);

/// Capacity that is kept for a member that was lost, or has yet to be created.
#[derive(Debug, Clone)]
pub struct Placeholder {
    /// The id under which the placeholder is counted on its node.
    pub id: PodId,
    pub node: NodeId,
    pub requests: Arc<Resources>,
    pub lost: Option<Loss>,
    /// The time from which a job of higher priority may take the capacity.
    pub yields_from: Time,
    pub until: Time,
}

/// A member that has ended without success.
#[derive(Debug, Clone, Copy)]
pub struct Loss {
    pub member: PodId,
    /// The Job that will replace it.
    pub job: Option<OwnerId>,
    pub at: Time,
}

impl Placeholder {
    /// A placeholder for a member of a later stage. Only the job's author says that the member will
    /// come, so it yields to higher priorities from the start.
    pub fn for_later_stage(id: PodId, node: NodeId, requests: Arc<Resources>, until: Time) -> Self {
        Self { id, node, requests, lost: None, yields_from: Time::default(), until }
    }

    /// A placeholder for a lost member. That member could have gone on running, so to keep its
    /// capacity for a moment takes nothing from a higher priority.
    pub fn after(loss: Loss, node: NodeId, requests: Arc<Resources>) -> Self {
        let yields_from = loss.at + REPLACED_WITHIN;
        let until = yields_from + loss.job.map_or(Duration::ZERO, |_| LONGEST_JOB_BACKOFF);
        Self {
            id: PodId::of(&Some(loss.member)),
            node,
            requests,
            lost: Some(loss),
            yields_from,
            until,
        }
    }

    pub fn yields(&self, now: Time) -> bool {
        self.yields_from <= now
    }
}

//! Room that is kept for a member which does not exist.

use std::{sync::Arc, time::Duration};

use crate::engine::{
    cluster::NodeId,
    model::{OwnerId, PodId, Resources, Time},
};

/// A gang that is made in stages may first have images to pull and a model to load.
pub const MADE_WITHIN: Duration = Duration::from_mins(15);
/// How long most controllers take to replace a pod.
pub const REPLACED_WITHIN: Duration = Duration::from_secs(30);
/// The Job controller first backs off, for longer with each failed pod, and at most for this long.
const LONGEST_JOB_BACKOFF: Duration = Duration::from_mins(10);

/// The place of a member that was lost, or is yet to be made.
#[derive(Debug, Clone)]
pub struct Placeholder {
    /// Stands for the member on its node.
    pub id: PodId,
    pub node: NodeId,
    pub requests: Arc<Resources>,
    pub lost: Option<Loss>,
    /// From this time on, a job of higher priority may take it.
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
    /// The place of a member of a later stage. Only the tenant says that it will come, so it
    /// yields from the start.
    pub fn for_later_stage(id: PodId, node: NodeId, requests: Arc<Resources>, until: Time) -> Self {
        Self { id, node, requests, lost: None, yields_from: Time::default(), until }
    }

    /// The place of a lost member. That member could have gone on running, so to keep its place
    /// for a moment takes nothing from a higher priority.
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

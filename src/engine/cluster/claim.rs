//! What a reservation means for its node: who may still start there.

use std::{collections::BTreeSet, sync::Arc};

use crate::engine::model::{GroupId, PodClass, PodId, Resources, Time, WeightedUsage};

/// A waiting job's claim on one node.
#[derive(Debug, Clone)]
pub struct ReservedNode {
    pub class: Arc<PodClass>,
    pub usage: WeightedUsage,
    pub merit: f64,
    /// What the job needs here.
    pub requests: Arc<Resources>,
    /// The pods here whose end is counted on.
    pub awaited: Vec<PodId>,
    /// The jobs that are in its way, here or on its other nodes.
    pub in_the_way: Arc<BTreeSet<GroupId>>,
    /// A job that should end by this time does not delay it.
    pub backfill_until: Time,
    /// The same for a job of its own priority and team.
    pub peers_until: Time,
}

/// A job that would start now.
#[derive(Debug, Clone, Copy)]
pub struct Candidate<'a> {
    pub class: &'a PodClass,
    /// The wider jobs that it is a part of.
    pub groups: &'a [GroupId],
    pub is_gang: bool,
    pub usage: WeightedUsage,
    /// Among jobs of one priority and team, the highest goes first.
    pub merit: f64,
    pub now: Time,
    /// How long it should run.
    pub seconds: f64,
}

impl ReservedNode {
    /// Whether the job goes before the claimant, is just like it, or should be gone in time. One
    /// that the claimant waits for is let in too, as it may never end otherwise.
    pub(super) fn yields_to(&self, candidate: &Candidate) -> bool {
        let (own, its) = (self.class.priority, candidate.class.priority);
        let ends_by = |time: Time| candidate.seconds < time.seconds_since(candidate.now);
        let is_let_in = || {
            if candidate.usage.team == self.usage.team {
                candidate.merit > self.merit
                    || *candidate.class == *self.class
                    || ends_by(self.peers_until)
            } else {
                candidate.usage.level < self.usage.level
            }
        };
        its > own
            || (its == own && is_let_in())
            || ends_by(self.backfill_until)
            || candidate.groups.iter().any(|group| self.in_the_way.contains(group))
    }
}

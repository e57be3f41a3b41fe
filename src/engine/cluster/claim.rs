//! What a reservation means for its node: who may still start there.

use std::{collections::BTreeSet, sync::Arc};

use crate::engine::model::{Burden, GroupId, Kind, PodId, Resources, Time};

/// A waiting job's claim on one node.
#[derive(Debug, Clone)]
pub struct Claim {
    pub kind: Arc<Kind>,
    pub burden: Burden,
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
pub struct Entrant<'a> {
    pub kind: &'a Kind,
    /// The wider jobs that it is a part of.
    pub groups: &'a [GroupId],
    pub is_gang: bool,
    pub burden: Burden,
    /// Among jobs of one priority and team, the highest goes first.
    pub merit: f64,
    pub now: Time,
    /// How long it should run.
    pub seconds: f64,
}

impl Claim {
    /// Whether the job goes before the claimant, is just like it, or should be gone in time. One
    /// that the claimant waits for is let in too, as it may never end otherwise.
    pub(super) fn yields_to(&self, entrant: &Entrant) -> bool {
        let (own, its) = (self.kind.priority, entrant.kind.priority);
        let ends_by = |time: Time| entrant.seconds < time.seconds_since(entrant.now);
        let is_let_in = || {
            if entrant.burden.team == self.burden.team {
                entrant.merit > self.merit
                    || *entrant.kind == *self.kind
                    || ends_by(self.peers_until)
            } else {
                entrant.burden.level < self.burden.level
            }
        };
        its > own
            || (its == own && is_let_in())
            || ends_by(self.backfill_until)
            || entrant.groups.iter().any(|group| self.in_the_way.contains(group))
    }
}

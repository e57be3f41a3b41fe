//! Who may use a reserved node. Every step that gives a job a node asks [`Reservation::admits`].

use super::reservation::Reservation;
use crate::engine::{
    cluster::{Cluster, NodeId},
    model::{GroupId, Models, PodClass, Resources, Stay, TeamId, Time, WeightedUsage},
};

/// A job that would start now, as a reservation sees it.
#[derive(Debug, Clone, Copy)]
pub struct Candidate<'a> {
    pub class: &'a PodClass,
    pub groups: &'a [GroupId],
    /// All that it would request on the node, if that is known.
    pub requests: Option<&'a Resources>,
    pub access: Access,
    /// Its priced requests, if it can be paused at any moment.
    pub guest_price: Option<f64>,
    pub usage: WeightedUsage,
    /// Its rank among the jobs of its priority and team. The highest goes first.
    pub merit: f64,
    /// How long it should run.
    pub seconds: f64,
    pub now: Time,
}

/// The models on which a job's team may run it, those on which it would be guaranteed, and its
/// stay.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Access {
    pub allowed: Models,
    pub guaranteed: Models,
    pub stay: Stay,
}

impl Access {
    /// That of every job where there are no guarantees, limits or windows.
    pub const OPEN: Self =
        Self { allowed: Models::ALL, guaranteed: Models::NONE, stay: Stay::ENDLESS };

    /// The same, on only the models where the job is guaranteed.
    pub fn as_guaranteed(self) -> Self {
        Self { allowed: self.guaranteed, ..self }
    }
}

impl<'a> Candidate<'a> {
    /// A job that goes before all others of its priority, and backfills nothing. That suits one which
    /// evicts for its capacity, or was given it by a proven algorithm.
    pub fn first_of_its_priority(class: &'a PodClass, now: Time) -> Self {
        let usage = WeightedUsage { team: TeamId::default(), level: f64::NEG_INFINITY };
        let (merit, seconds) = (f64::INFINITY, f64::INFINITY);
        Self {
            class,
            groups: &[],
            requests: None,
            guest_price: None,
            access: Access::OPEN,
            usage,
            merit,
            seconds,
            now,
        }
    }

    /// A job that goes after all others of its priority, and backfills nothing.
    pub fn last_of_its_priority(class: &'a PodClass, now: Time) -> Self {
        let usage = WeightedUsage { team: TeamId::default(), level: f64::INFINITY };
        Self { usage, merit: f64::NEG_INFINITY, ..Self::first_of_its_priority(class, now) }
    }

    fn ends_by(&self, time: Time) -> bool {
        self.seconds < time.seconds_since(self.now)
    }
}

impl Reservation {
    /// Whether the candidate may start on one of the reserved nodes. It may if it goes before the
    /// reservation's job, should be gone in time, can be paused for it, or fits beside that job.
    /// One whose group the job waits for is let in too, as that group may never end otherwise.
    pub fn admits(
        &self,
        candidate: &Candidate,
        is_guaranteed: bool,
        node: NodeId,
        cluster: &Cluster,
    ) -> bool {
        let fits_beside = |requests: &Resources| {
            (self.nodes.get(&node))
                .is_some_and(|it| cluster.can_spare(node, requests, &it.requests, &it.awaited))
        };
        let (theirs, own) =
            ((is_guaranteed, candidate.class.priority), (self.is_guaranteed, self.class.priority));
        theirs > own
            || (theirs == own && self.yields_to_peer(candidate))
            || candidate.ends_by(self.backfill_until)
            || candidate.guest_price.is_some_and(|price| price <= self.largest_guest)
            || candidate.groups.iter().any(|group| self.in_the_way.contains(group))
            || candidate.requests.is_some_and(fits_beside)
    }

    /// Whether a job of the same priority may use the nodes. Between teams, usage alone decides.
    fn yields_to_peer(&self, candidate: &Candidate) -> bool {
        if candidate.usage.team != self.usage.team {
            return candidate.usage.level < self.usage.level;
        }
        candidate.merit > self.merit
            || *candidate.class == *self.class
            || candidate.ends_by(self.peers_until)
    }

    /// Whether the two admit the same jobs but for the passing of time. If not, jobs that were kept
    /// off the node must be evaluated again.
    pub(super) fn keeps_out_the_same(&self, other: &Self) -> bool {
        self.class == other.class
            && self.is_guaranteed == other.is_guaranteed
            && self.in_the_way == other.in_the_way
    }
}

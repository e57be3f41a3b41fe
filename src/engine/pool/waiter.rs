//! One waiting pod.
//!
//! ```text
//!  arrives ─▶ InEpoch ─ packed ───────────▶ Booked ─▶ bound
//!     │          │ epoch ends                ▲  │ lapses
//!     ▼          ▼                           │  ▼
//!     └──────▶ Queued ─ admitted ────────────┘ Doubted ─ asked about, or in time ─▶ Queued
//! ```

use std::sync::Arc;

use super::queue::{CohortKey, Pass};
use crate::engine::{
    Kind, Nomination, Notice, Pod, PodState, Reason, Standing, Time, World,
    cluster::{NodeId, NodeSet},
    groups::GroupId,
};

#[derive(Debug)]
pub struct Waiter {
    pub pod: Pod,
    pub history: History,
    pub kind: Arc<Kind>,
    pub groups: Box<[GroupId]>,
    pub state: State,
    pub pass: Pass,
    pub confinement: Option<Confinement>,
    pub alarm: Option<Time>,
}

/// What stays with a pod when it passes from one policy to another.
#[derive(Debug, Clone, Default)]
pub struct History {
    pub arrival: u64,
    pub first_seen: Time,
    /// kube-scheduler will not come back to it unless it is woken.
    pub parked: bool,
    pub asked: Option<Time>,
    pub held_since: Option<Time>,
    /// kube-scheduler left room that was there for it, so emptying a node would be in vain.
    pub no_drain_until: Option<Time>,
    /// The reason and deadline that the pod shows, or soon will.
    pub told: Option<(Reason, Option<Time>)>,
    pub nominated_by_us: bool,
    /// Set while only kube-scheduler has shown us the pod: it may have been deleted already.
    pub unwatched_since: Option<Time>,
}

#[derive(Debug, Default)]
pub enum State {
    /// Between states, or on a standby.
    #[default]
    Idle,
    /// Waiting for its round, or for its epoch to end.
    InEpoch,
    Queued(CohortKey),
    Booked(Booking),
    /// kube-scheduler seems to refuse it for reasons of its own, so no room is kept for it.
    Doubted {
        until: Time,
    },
}

#[derive(Debug)]
pub struct Booking {
    pub node: NodeId,
    pub since: Time,
    /// Not set until it is kube-scheduler's turn to act.
    pub lapses: Option<Time>,
    /// Whether the pod has passed filter, so that its binding should be on the way.
    pub claimed: bool,
    /// A proven algorithm chose the node, and no other will do.
    pub exact: bool,
    /// For a pod with preferences, every node that passed.
    pub scores: Vec<(NodeId, u8)>,
}

/// The nodes left to a pod after kube-scheduler declined some that we chose.
#[derive(Debug)]
pub struct Confinement {
    pub nodes: NodeSet,
    pub declined: u8,
    pub until: Time,
}

impl Booking {
    pub fn unclaimed(node: NodeId, exact: bool, since: Time, lapses: Option<Time>) -> Self {
        Self { node, since, lapses, claimed: false, exact, scores: Vec::new() }
    }
}

impl History {
    pub fn new(arrival: u64, pod: &Pod, now: Time) -> Self {
        let mut history = Self { arrival, first_seen: now, ..Self::default() };
        history.adopt(pod);
        history
    }

    /// Whether kube-scheduler has yet to try the pod for the first time.
    pub fn is_in_line(&self) -> bool {
        self.asked.is_none() && !self.parked
    }

    /// Takes up what the pod itself shows, which may be the work of an earlier leader.
    pub fn adopt(&mut self, pod: &Pod) {
        let PodState::Waiting(progress) = &pod.state else { return };
        self.parked |= progress.parked;
        self.held_since = self.held_since.into_iter().chain(progress.held_since).min();
        self.first_seen = self.held_since.map_or(self.first_seen, |it| it.min(self.first_seen));
        self.told = progress.told.map(|reason| (reason, progress.deadline));
        self.nominated_by_us =
            progress.told == Some(Reason::Placed) && progress.nominated.is_some();
    }

    /// Tells a pod that may be waiting on us that it need not.
    pub(in crate::engine) fn release(&mut self, pod: &Pod, world: &mut World) {
        let shows_hold = self.told.is_some_and(|(told, _)| !told.admits());
        let parked_by_us = self.told.is_none() && self.held_since.is_some() && self.parked;
        if world.leading && (shows_hold || parked_by_us || self.nominated_by_us) {
            let nomination =
                if self.nominated_by_us { Nomination::Clear } else { Nomination::Keep };
            world
                .notices
                .push(Notice { nomination, ..Notice::to(pod, "", Standing::Released, world.now) });
            (self.told, self.nominated_by_us) = (Some((Reason::Released, None)), false);
        }
    }
}

impl Waiter {
    pub fn told(&self) -> Option<Reason> {
        self.history.told.map(|(reason, _)| reason)
    }

    pub fn booking(&self) -> Option<&Booking> {
        match &self.state {
            State::Booked(booking) => Some(booking),
            _ => None,
        }
    }
}

//! A decision's life with kube-scheduler. It knows nothing of values or plans.

mod line;

use std::{collections::BTreeSet, time::Duration};

pub use line::Line;
use rustc_hash::FxHashMap;

use super::{
    cluster::{NodeId, NodeSet},
    model::{Alarms, Pod, PodId, PodState, Time},
};

/// How long kube-scheduler has to ask about a pod that was woken.
pub const CLAIM_WITHIN: Duration = Duration::from_secs(10);
/// The same while it is busy. A woken pod may then wait out the chart's longest backoff, a minute.
pub const CLAIM_AT_LATEST: Duration = Duration::from_mins(2);
/// How long it has to bind a pod that passed. After that it still counts the room itself.
pub const BIND_WITHIN: Duration = Duration::from_secs(30);
/// How long its refusal of a pod or a node is taken to stand.
pub const DOUBT_FOR: Duration = Duration::from_mins(5);
pub const NO_RESERVATION_FOR: Duration = Duration::from_hours(6);

#[derive(Debug, Default)]
pub struct Handoff {
    tickets: FxHashMap<PodId, Ticket>,
    unclaimed: BTreeSet<PodId>,
    alarms: Alarms,
}

#[derive(Debug, Default)]
pub struct Ticket {
    /// kube-scheduler will not come back to it unless it is woken.
    pub parked: bool,
    pub asked: Option<Time>,
    /// kube-scheduler left room that was there for it, so emptying a node would be in vain.
    pub no_reservation_until: Option<Time>,
    pub booking: Option<Booking>,
    /// kube-scheduler seems to refuse it for reasons of its own, so no room is kept for it.
    pub doubted_until: Option<Time>,
    pub confinement: Option<Confinement>,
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

impl Handoff {
    pub fn get(&self, id: PodId) -> Option<&Ticket> {
        self.tickets.get(&id)
    }

    pub fn booking(&self, id: PodId) -> Option<&Booking> {
        self.get(id)?.booking.as_ref()
    }

    pub fn is_parked(&self, id: PodId) -> bool {
        self.get(id).is_some_and(|ticket| ticket.parked)
    }

    /// Whether kube-scheduler has yet to try the pod for the first time.
    pub fn is_in_line(&self, id: PodId) -> bool {
        self.get(id).is_some_and(|ticket| ticket.asked.is_none() && !ticket.parked)
    }

    pub fn unclaimed(&self) -> impl Iterator<Item = PodId> {
        self.unclaimed.iter().copied()
    }

    pub fn observe(&mut self, pod: &Pod, now: Time) {
        let parked = matches!(&pod.state, PodState::Waiting(progress) if progress.parked);
        self.change(pod.id, |ticket| {
            if parked
                && !std::mem::replace(&mut ticket.parked, true)
                && let Some(booking) = &mut ticket.booking
            {
                booking.lapses.get_or_insert(now + CLAIM_WITHIN);
            }
        });
    }

    pub fn change<T>(&mut self, id: PodId, change: impl FnOnce(&mut Ticket) -> T) -> T {
        let ticket = self.tickets.entry(id).or_default();
        let outcome = change(ticket);
        if ticket.booking.as_ref().is_some_and(|booking| !booking.claimed) {
            self.unclaimed.insert(id);
        } else {
            self.unclaimed.remove(&id);
        }
        let lapses = ticket.booking.as_ref().and_then(|booking| booking.lapses);
        let times = [lapses, ticket.doubted_until, ticket.confinement.as_ref().map(|it| it.until)];
        self.alarms.set(id, times.into_iter().flatten().min());
        outcome
    }

    pub fn forget(&mut self, id: PodId) {
        self.change(id, std::mem::take);
        self.tickets.remove(&id);
    }

    pub fn next_alarm(&self) -> Option<Time> {
        self.alarms.next()
    }

    pub fn pop_due(&mut self, now: Time) -> Option<PodId> {
        self.alarms.pop_due(now)
    }
}

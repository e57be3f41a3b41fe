//! The tickets of all pending pods, with indexes that avoid scanning them.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::ticket::{QueuePosition, Stage, Ticket};
use crate::engine::{
    cluster::NodeId,
    model::{PodId, Time, Timers},
};

#[derive(Debug, Default)]
pub struct Tickets {
    by_pod: FxHashMap<PodId, Ticket>,
    line: BTreeMap<QueuePosition, PodId>,
    contenders: BTreeMap<QueuePosition, PodId>,
    deferred: BTreeMap<QueuePosition, PodId>,
    tentative: BTreeSet<(NodeId, QueuePosition, PodId)>,
    timers: Timers,
}

impl Tickets {
    pub fn get(&self, id: PodId) -> Option<&Ticket> {
        self.by_pod.get(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Ticket> {
        self.by_pod.values()
    }

    /// The pods that kube-scheduler has yet to try, in its order.
    pub fn line(&self) -> impl ExactSizeIterator<Item = &Ticket> {
        self.line.values().map(|id| &self.by_pod[id])
    }

    /// The pods ahead of this queue position that [may contend](Ticket::may_contend) for capacity.
    pub fn contenders_before(&self, turn: QueuePosition) -> impl Iterator<Item = &Ticket> {
        self.contenders.range(..turn).map(|(_, id)| &self.by_pod[id])
    }

    pub fn deferred(&self) -> impl Iterator<Item = &Ticket> {
        self.deferred.values().map(|id| &self.by_pod[id])
    }

    /// The pods with a [tentative](Ticket::tentative) booking, by node and then in queue order.
    pub fn tentative(&self) -> impl DoubleEndedIterator<Item = (NodeId, &Ticket)> {
        self.tentative.iter().map(|(node, _, id)| (*node, &self.by_pod[id]))
    }

    pub fn tentative_on(&self, node: NodeId) -> impl Iterator<Item = &Ticket> {
        let first = (node, (std::cmp::Reverse(i32::MAX), 0), PodId::default());
        let on_node = self.tentative.range(first..).take_while(move |it| it.0 == node);
        on_node.map(|(_, _, id)| &self.by_pod[id])
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.timers.next()
    }

    pub fn pop_due(&mut self, now: Time) -> Option<PodId> {
        self.timers.pop_due(now)
    }

    pub fn insert(&mut self, ticket: Ticket) {
        let (id, turn) = (ticket.id, ticket.turn);
        self.line.extend(ticket.is_in_line().then_some((turn, id)));
        self.contenders.extend(ticket.may_contend().then_some((turn, id)));
        self.deferred.extend(matches!(ticket.stage, Stage::Deferred { .. }).then_some((turn, id)));
        self.tentative.extend(ticket.tentative().map(|booking| (booking.node, turn, id)));
        self.timers.set(id, ticket.until);
        self.by_pod.insert(id, ticket);
    }

    pub fn remove(&mut self, id: PodId) -> Option<Ticket> {
        let ticket = self.by_pod.remove(&id)?;
        for index in [&mut self.line, &mut self.contenders, &mut self.deferred] {
            index.remove(&ticket.turn);
        }
        if let Some(booking) = ticket.tentative() {
            self.tentative.remove(&(booking.node, ticket.turn, id));
        }
        self.timers.set(id, None);
        Some(ticket)
    }

    /// Changes a ticket. This is the only way to do so, so that the indexes stay right.
    pub fn change<T>(&mut self, id: PodId, change: impl FnOnce(&mut Ticket) -> T) -> Option<T> {
        let mut ticket = self.remove(id)?;
        let outcome = change(&mut ticket);
        self.insert(ticket);
        Some(outcome)
    }
}

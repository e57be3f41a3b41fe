//! A ticket: the state of one pending pod's hand-off to kube-scheduler.

use std::{cmp::Reverse, sync::Arc};

use super::record::OfferHistory;
use crate::engine::{
    cluster::{NodeId, Revision},
    model::{PodId, Resources, Time},
};

/// A pod's place in kube-scheduler's own queue: by priority, then by arrival.
pub type QueuePosition = (Reverse<i32>, u64);

#[derive(Debug)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent of each other")]
pub struct Ticket {
    pub id: PodId,
    pub turn: QueuePosition,
    pub requests: Arc<Resources>,
    pub stage: Stage,
    /// When the stage began, and when it runs out.
    pub since: Time,
    pub until: Option<Time>,
    /// The pod's booking, which is present exactly in the stages that keep capacity.
    pub booking: Option<Box<Booking>>,
    /// Most pods of a long queue have never been offered a node, and share one that is empty.
    pub record: Arc<OfferHistory>,
    /// The node that kube-scheduler itself has nominated, as our watch last showed it.
    pub nominee: Option<NodeId>,
    /// Whether our gate still keeps it from kube-scheduler. No gate is ever set again.
    pub is_gated: bool,
    /// Whether the pod shows that its last binding failed.
    pub binding_failed: bool,
    /// Whether kube-scheduler will retry the pod only after a backoff, however it is woken.
    pub backs_off: bool,
    /// Whether kube-scheduler has asked to bind it, and awaits the answer.
    pub awaits_permit: bool,
    /// Whether [`take_next_in_line`](super::Handoff::take_next_in_line) has returned the pod.
    pub announced: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// kube-scheduler has yet to try the pod.
    InLine,
    /// kube-scheduler has yet to try the pod, and capacity is booked for it.
    Ahead,
    /// kube-scheduler has tried it, and will try again only when something changes. Or it is gated.
    Parked,
    /// Capacity is booked, and the pod has been updated so that kube-scheduler retries it.
    Woken,
    /// The pod has been woken with no booking, to see whether an old offer still holds.
    Recalled,
    /// kube-scheduler would bind it, but a pod that outranks it may yet need the capacity.
    Deferred { behind: PodId, tried: Option<Revision> },
    /// kube-scheduler itself keeps capacity for it, while it evicts pods or binds volumes.
    Nominated,
    /// It has been offered its node, and is held until the rest of its gang has been.
    Ready,
    /// It has passed filter, and its binding is on the way.
    Accepted,
}

#[derive(Debug, Clone, Default)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent of each other")]
pub struct Booking {
    pub node: NodeId,
    pub made: Time,
    /// Whether the booking yields to no pod: a proven algorithm chose it, or a gang counts on it.
    pub is_firm: bool,
    /// Whether the pod is within its team's guarantee. It may still move to a node that it prefers.
    pub is_guaranteed: bool,
    pub is_bumped: bool,
    /// Whether the node is nominated, so kube-scheduler keeps it from pods of no higher priority.
    pub nominated: bool,
    /// Whether the node was reserved and emptied for the pod.
    pub was_reserved: bool,
    /// Whether the pod's gang needs it, so that the booking is kept through a backoff.
    pub is_for_gang: bool,
    /// Every node that passed filter, with a score from 0 to 10.
    pub scores: Vec<(NodeId, u8)>,
}

impl Booking {
    pub fn on(node: NodeId, made: Time) -> Self {
        Self { node, made, ..Self::default() }
    }

    /// Whether a pod of higher priority may take its place.
    pub fn is_revocable(&self) -> bool {
        !self.is_firm && !self.is_guaranteed && !self.is_bumped
    }
}

impl Ticket {
    pub fn priority(&self) -> i32 {
        self.turn.0.0
    }

    pub fn is_in_line(&self) -> bool {
        matches!(self.stage, Stage::InLine | Stage::Ahead)
    }

    /// A booking that has yet to pass filter, and so can still be taken back.
    pub fn tentative(&self) -> Option<&Booking> {
        self.booking.as_deref().filter(|_| self.stage != Stage::Accepted)
    }

    /// Whether kube-scheduler has accepted it on its node, and only its gang keeps it from binding.
    pub fn is_confirmed(&self) -> bool {
        self.stage == Stage::Ready || self.awaits_permit
    }

    pub fn has_failed_where_booked(&self) -> bool {
        self.binding_failed
            && self.booking.as_ref().is_some_and(|it| self.record.has_failed_on(it.node))
    }

    /// Whether we are waiting for kube-scheduler, or for a rival, to decide where the pod goes.
    pub fn is_unsettled(&self) -> bool {
        matches!(self.stage, Stage::Woken | Stage::Recalled | Stage::Deferred { .. })
    }

    /// Whether kube-scheduler may retry the pod for capacity that we have not booked for it.
    pub fn may_contend(&self) -> bool {
        self.is_unsettled()
            || self.stage == Stage::Nominated
            || (self.stage == Stage::Parked && self.record.refused().is_some())
    }

    /// Whether this pod gets capacity that both want. Among equals our queue decides, but it skips
    /// a pod where that was refused, so such a pod keeps its place in kube-scheduler's order.
    pub fn outranks(&self, other: &Self) -> bool {
        let is_first = self.priority() > other.priority()
            || (self.turn < other.turn && self.record.was_ever_refused());
        // If one took what was freed for the other, that one would evict again, and its own victims
        // would have gone in vain.
        let each_evicts =
            [self.stage, other.stage] == [Stage::Nominated; 2] && self.nominee != other.nominee;
        is_first
            && !each_evicts
            && !self.binding_failed
            && other.booking.as_deref().is_none_or(Booking::is_revocable)
    }

    pub(super) fn enter(&mut self, stage: Stage, now: Time, until: Option<Time>) {
        (self.stage, self.since, self.until, self.awaits_permit) = (stage, now, until, false);
    }

    pub(super) fn run_out_by(&mut self, time: Time) {
        self.until = Some(self.until.map_or(time, |until| until.min(time)));
    }
}

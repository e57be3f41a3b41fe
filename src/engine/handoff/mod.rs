//! The hand-off of each decision to kube-scheduler, as a state machine free of values and plans.
//!
//! ```text
//!            booked                offered the node, no rival            bound
//!  InLine ───────────▶ Ahead ─────────────────────────────▶ Accepted ──────────▶
//!     │ tried            │ tried                             ▲  ▲  │
//!     ▼        booked    ▼        offered the node, no rival │  │  │
//!  Parked ───────────▶ Woken ────────────────────────────────┘  │  │ the binding
//!   ▲ │ ▲   refused     │ │ ▲                                   │  │ fails
//!   │ │ └───────────────┘ │ │ the rival is decided              │  │
//!   │ │    offered, rival ▼ │                                   │  │
//!   │ │                 Deferred                                │  │
//!   │ ├─ kube-scheduler nominates ─▶ Nominated ── offered ──────┘  │
//!   │ └─ an old offer is in doubt ─▶ Recalled                      │
//!   └───────────── refused ─────────────┴──────────────────────────┘
//! ```
//!
//! A pod in any stage that is offered a node on which it may start goes straight to `Accepted`, or
//! to `Deferred` if it has a rival there.
//!
//! A pod behind our scheduling gate starts out `Parked`, and waking it removes the gate.
//!
//! A member of a gang stays `Accepted` until kube-scheduler has asked to bind them all. Without the
//! bind verb, each is first `Ready` until all have been offered their nodes, and is then woken once
//! more.
//!
//! kube-scheduler never says that it refuses a node. But it tries a parked pod again after every
//! change that could help, and calls filter if any node will do. So a node that fits a pod and is
//! not offered, in a complete offer or throughout an attempt, is *refused* for that pod, whichever
//! filter is the cause. The refusal stands until the node is offered.

mod contest;
mod pace;
mod record;
mod statuses;
mod ticket;
mod tickets;

use std::{cmp::Reverse, sync::Arc, time::Duration};

use contest::LAG;
pub use contest::{ATTEMPT, Contest, Rival};
use pace::Pace;
pub use record::{Extent, OfferHistory, Offered};
use rustc_hash::FxHashMap;
pub use statuses::{Shown, Statuses};
pub use ticket::{Booking, Stage, Ticket};
use tickets::Tickets;

use super::{
    cluster::{Cluster, NodeId, NodeSet, Revision},
    model::{Offer, Pod, PodId, PodState, Reason, Resources, Time},
};

/// The longest wait for a pod to show the write that wakes it. Its attempt is timed from then.
const DELIVERY: Duration = Duration::from_secs(8);
/// The longest wait for a busy kube-scheduler. The Helm chart's longest pod backoff is a minute.
const LONGEST_ATTEMPT: Duration = Duration::from_mins(2);
/// The longest wait for a binding. Failures show on the pod, so it need only outlast `PreBind`,
/// which may take ten minutes.
const LONGEST_BINDING: Duration = Duration::from_mins(15);
/// The number of untried pods at which kube-scheduler counts as busy, however silent it is.
const LONG_LINE: usize = 50;

#[derive(Debug, Default)]
pub struct Handoff {
    tickets: Tickets,
    blank_record: Arc<OfferHistory>,
    pace: Pace,
    /// When kube-scheduler last saw capacity come free on each node.
    freed: FxHashMap<NodeId, Time>,
    /// The nodes on which capacity has come free while they had a tentative booking.
    grown: NodeSet,
    /// Whether capacity has come free on any node.
    has_grown: bool,
    /// The pod of the latest filter call. A preempt call about it belongs to the same attempt.
    last_called: Option<PodId>,
    checked: Revision,
}

/// Queries.
impl Handoff {
    pub fn get(&self, id: PodId) -> Option<&Ticket> {
        self.tickets.get(id)
    }

    pub fn stage(&self, id: PodId) -> Option<Stage> {
        self.get(id).map(|ticket| ticket.stage)
    }

    pub fn booking(&self, id: PodId) -> Option<&Booking> {
        self.get(id)?.booking.as_deref()
    }

    pub fn record(&self, id: PodId) -> Option<&OfferHistory> {
        self.get(id).map(|ticket| &*ticket.record)
    }

    /// Whether kube-scheduler has tried the pod or cannot see it, and so has to be woken for it.
    pub fn was_tried(&self, id: PodId) -> bool {
        self.get(id).is_some_and(|ticket| !ticket.is_in_line())
    }

    pub fn is_gated(&self, id: PodId) -> bool {
        self.get(id).is_some_and(|ticket| ticket.is_gated)
    }

    pub fn deferred(&self) -> impl Iterator<Item = &Ticket> {
        self.tickets.deferred()
    }

    /// The tentative bookings that a higher priority may still take, each with its node.
    pub fn revocable(&self) -> impl Iterator<Item = (NodeId, &Ticket)> {
        let is_firm = |ticket: &Ticket| {
            ticket.stage == Stage::Nominated
                || ticket.booking.as_ref().is_some_and(|it| !it.is_revocable())
        };
        self.tickets.tentative().filter(move |(_, ticket)| !is_firm(ticket))
    }

    pub fn largest_offer(&self) -> usize {
        self.pace.largest_offer()
    }

    /// Whether kube-scheduler may stop searching before it has tried so many nodes.
    pub fn may_sample(&self, nodes: usize) -> bool {
        nodes > self.largest_offer().max(Offer::SMALLEST_SAMPLE)
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.tickets.next_timer()
    }

    pub fn contest<'a>(&'a self, cluster: &'a Cluster, now: Time) -> Contest<'a> {
        Contest { tickets: &self.tickets, freed: &self.freed, cluster, now }
    }

    /// The tentative bookings on nodes changed since the last call, each node's last in line first.
    pub fn take_disturbed(&mut self, cluster: &Cluster) -> Vec<(NodeId, PodId)> {
        let since = std::mem::replace(&mut self.checked, cluster.revision());
        let changed = |&(node, _): &(NodeId, &Ticket)| cluster.has_changed(node, since);
        let tentative = self.tickets.tentative().rev().take_while(|_| since < cluster.revision());
        tentative.filter(changed).map(|(node, ticket)| (node, ticket.id)).collect()
    }

    /// The nodes with a tentative booking on which capacity has come free since the last call.
    pub fn take_grown(&mut self) -> NodeSet {
        std::mem::take(&mut self.grown)
    }

    /// Whether capacity has come free anywhere since the last call.
    pub fn take_growth(&mut self) -> bool {
        std::mem::take(&mut self.has_grown)
    }

    /// The pods that have newly reached the first `window` places of kube-scheduler's queue, if
    /// that has at least `shortest` untried pods.
    pub fn take_next_in_line(&mut self, shortest: usize, window: usize) -> Vec<PodId> {
        let window = if self.tickets.line().len() < shortest { 0 } else { window };
        let head = self.tickets.line().take(window);
        let next: Vec<PodId> = head.filter(|it| !it.announced).map(|it| it.id).collect();
        for &id in &next {
            self.tickets.change(id, |ticket| ticket.announced = true);
        }
        next
    }
}

/// Events from kube-scheduler.
impl Handoff {
    pub fn meet(&mut self, pod: &Pod, arrival: u64, now: Time) {
        let is_gated = matches!(&pod.state, PodState::Waiting(progress) if progress.gated);
        self.tickets.insert(Ticket {
            id: pod.id,
            turn: (Reverse(pod.priority), arrival),
            requests: pod.requests.clone(),
            stage: if is_gated { Stage::Parked } else { Stage::InLine },
            since: now,
            until: None,
            booking: None,
            record: self.blank_record.clone(),
            nominee: None,
            is_gated,
            binding_failed: false,
            backs_off: false,
            awaits_permit: false,
            announced: false,
        });
    }

    /// Updates a pending pod's ticket from what the watch shows.
    pub fn observe(&mut self, pod: &Pod, now: Time) {
        let PodState::Waiting(progress) = &pod.state else { return };
        if progress.gated {
            return;
        }
        self.pass_gate(pod.id, now);
        if progress.parked {
            self.pace.note_activity(now);
            self.park(pod.id, now);
        }
        let newly_failed = self.tickets.change(pod.id, |ticket| {
            ticket.backs_off = progress.backs_off;
            if matches!(
                (ticket.stage, progress.told),
                (Stage::Woken, Some(Reason::Placed)) | (Stage::Recalled, Some(Reason::Unclaimed))
            ) {
                ticket.run_out_by(now + ATTEMPT);
            }
            let had_failed = std::mem::replace(&mut ticket.binding_failed, progress.binding_failed);
            progress.binding_failed && !had_failed
        });
        if newly_failed == Some(true) {
            self.fail_binding(pod.id, now);
        }
    }

    /// Notes that our gate is gone, so kube-scheduler will try the pod without being woken.
    pub fn pass_gate(&mut self, id: PodId, now: Time) {
        if self.is_gated(id) {
            self.tickets.change(id, |ticket| {
                ticket.is_gated = false;
                let (stage, until) = match ticket.stage {
                    Stage::Parked => (Stage::InLine, None),
                    stage => (stage, ticket.until.map(|_| now + ATTEMPT)),
                };
                ticket.enter(stage, now, until);
            });
        }
    }

    /// Sets the pod's requests to those that take capacity under its policy.
    pub fn set_requests(&mut self, id: PodId, requests: &Arc<Resources>) {
        if self.get(id).is_some_and(|ticket| ticket.requests != *requests) {
            self.tickets.change(id, |ticket| ticket.requests = requests.clone());
        }
    }

    /// Records kube-scheduler's own nomination, and returns whether it has changed.
    pub fn set_nominee(&mut self, id: PodId, node: Option<NodeId>) -> bool {
        let change = |ticket: &mut Ticket| {
            ticket.nominee = node;
            if node.is_none() && ticket.record.preempted_at.is_some() {
                Arc::make_mut(&mut ticket.record).preempted_at = None;
            }
        };
        self.get(id).is_some_and(|ticket| ticket.nominee != node)
            && self.tickets.change(id, change).is_some()
    }

    /// Notes that kube-scheduler is about to evict for the pod, on a node that it has yet to name.
    pub fn note_preemption(&mut self, id: PodId, now: Time) {
        self.tickets.change(id, |it| Arc::make_mut(&mut it.record).preempted_at = Some(now));
    }

    /// Notes that kube-scheduler has tried the pod, and has not placed it.
    pub fn park(&mut self, id: PodId, now: Time) {
        let is_nominated = self.booking(id).is_some_and(|booking| booking.nominated);
        let (stage, until) = match self.stage(id) {
            Some(Stage::InLine) => (Stage::Parked, None),
            // The write that names its node may still be on its way.
            Some(Stage::Ahead) if is_nominated => (Stage::Woken, Some(now + DELIVERY + ATTEMPT)),
            Some(Stage::Ahead) => (Stage::Woken, Some(now + ATTEMPT)),
            _ => return,
        };
        self.tickets.change(id, |ticket| ticket.enter(stage, now, until));
    }

    /// Notes a failed binding. The cause may pass, so the booking is kept for one retry.
    pub fn fail_binding(&mut self, id: PodId, now: Time) {
        self.tickets.change(id, |ticket| {
            ticket.binding_failed = true;
            if let (Stage::Accepted, Some(booking)) = (ticket.stage, &ticket.booking) {
                Arc::make_mut(&mut ticket.record).fail_binding(booking.node);
                ticket.run_out_by(now + ATTEMPT);
            }
        });
    }

    pub fn note_call(&mut self, id: PodId, offered: usize, now: Time) {
        match self.get(id).filter(|ticket| ticket.stage == Stage::Woken && !ticket.backs_off) {
            Some(ticket) => self.pace.note_response(ticket.since, now),
            None => self.pace.note_activity(now),
        }
        self.pace.note_offer(offered);
        self.last_called = Some(id);
    }

    /// The offer that the pod had in the attempt that is now trying to preempt, if there was one.
    pub fn take_current_offer(&mut self, id: PodId) -> Option<&Offered> {
        self.last_called.take().filter(|&called| called == id)?;
        self.record(id)?.last_offer()
    }

    /// Infers refusals from a filter call. `tried` are the nodes that would be offered if feasible.
    pub fn record_offer(&mut self, id: PodId, offer: Offered, tried: &NodeSet, cluster: &Cluster) {
        let (Some(ticket), now) = (self.get(id), offer.at) else { return };
        let mut missing = tried.clone();
        missing.difference_with(&offer.nodes);
        let mut refused = self.contest(cluster, now).visible_room(ticket, &missing);
        refused.retain(|node| self.freed.get(node).is_none_or(|&freed| freed + LAG <= now));
        // A node that is no longer refused may be what the pod's job lacked, as if it had come free.
        self.has_grown |= ticket.record.refused().is_some_and(|it| !it.is_disjoint(&offer.nodes));
        self.tickets.change(id, |ticket| {
            Arc::make_mut(&mut ticket.record).accept(offer);
            Arc::make_mut(&mut ticket.record).refuse(refused, now);
        });
    }

    /// Infers refusals when kube-scheduler has not come for capacity that has been free `since`.
    /// The pod is refused on all its `options` where it fits, except those offered meanwhile.
    pub fn infer_refusals(
        &mut self,
        id: PodId,
        options: &NodeSet,
        since: Time,
        cluster: &Cluster,
        now: Time,
    ) {
        let Some(ticket) = self.get(id).filter(|it| !it.is_gated) else { return };
        let mut refused = self.contest(cluster, now).visible_room(ticket, options);
        if let Some(offer) = Self::offer_since(ticket, since) {
            refused.retain(|&node| offer.extent == Extent::Complete && !offer.nodes[node]);
        }
        self.refuse(id, refused, now);
    }

    /// The pod's last offer, if it came after `since`. kube-scheduler may be [`LAG`] ahead of us.
    pub fn offer_since(ticket: &Ticket, since: Time) -> Option<&Offered> {
        ticket.record.last_offer().filter(|offer| since <= offer.at + LAG)
    }

    pub fn refuse(&mut self, id: PodId, nodes: impl IntoIterator<Item = NodeId>, now: Time) {
        self.tickets.change(id, |ticket| Arc::make_mut(&mut ticket.record).refuse(nodes, now));
    }

    /// Forgets that the pod was refused on those of the nodes that are `doubtful`.
    pub fn forget_refusals(&mut self, id: PodId, doubtful: impl Fn(NodeId) -> bool) {
        self.tickets
            .change(id, |ticket| Arc::make_mut(&mut ticket.record).forget_refusals(doubtful));
    }

    /// Notes kube-scheduler's bind call. Returns whether it is the first for the accepted booking.
    pub fn ask_for_permit(&mut self, id: PodId, node: NodeId) -> bool {
        let arrive = |ticket: &mut Ticket| {
            let is_booked = ticket.booking.as_ref().is_some_and(|booking| booking.node == node);
            let is_news = ticket.stage == Stage::Accepted && is_booked && !ticket.awaits_permit;
            ticket.awaits_permit |= is_news;
            is_news
        };
        self.tickets.change(id, arrive) == Some(true)
    }

    pub fn bar_reservations(&mut self, id: PodId, now: Time) {
        self.tickets.change(id, |ticket| Arc::make_mut(&mut ticket.record).bar_reservations(now));
    }

    pub fn note_end(&mut self, node: NodeId, now: Time) {
        self.freed.insert(node, now);
        self.note_growth(node);
    }

    /// Notes that capacity is about to come free on the node, so its bookings may be outranked.
    pub fn note_growth(&mut self, node: NodeId) {
        self.has_grown = true;
        if self.tickets.tentative_on(node).next().is_some() {
            self.grown.grow_and_insert(node);
        }
    }

    /// Pops a pod whose stage has timed out. A stage is extended while the delay has a good cause.
    pub fn pop_lapsed(&mut self, cluster: &Cluster, now: Time) -> Option<PodId> {
        loop {
            let id = self.tickets.pop_due(now)?;
            let ticket = self.get(id)?;
            let is_prolonged = match (ticket.stage, &ticket.booking) {
                (Stage::Ahead | Stage::Woken | Stage::Recalled, booking) => {
                    let is_busy = self.tickets.line().len() >= LONG_LINE
                        || self.pace.has_worked_for(ATTEMPT / 2, ticket.since, now);
                    let is_for_gang = booking.as_ref().is_some_and(|it| it.is_for_gang);
                    let is_awaited =
                        is_for_gang && ticket.backs_off && !ticket.has_failed_where_booked();
                    (is_busy || is_awaited || ticket.is_gated)
                        && now < ticket.since + LONGEST_ATTEMPT
                }
                // Its victims are still ending.
                (Stage::Nominated, Some(booking)) => {
                    !self.contest(cluster, now).has_room_for(ticket, booking.node)
                }
                _ => false,
            };
            if !is_prolonged {
                return Some(id);
            }
            self.tickets.change(id, |ticket| ticket.until = Some(now + ATTEMPT));
        }
    }
}

/// Our own actions.
impl Handoff {
    /// Records a booking, and says whether the pod is known. The caller must then set its stage.
    pub fn book(&mut self, id: PodId, booking: Booking) -> bool {
        self.tickets.change(id, |ticket| ticket.booking = Some(Box::new(booking))).is_some()
    }

    /// Waits for kube-scheduler to come for the booking.
    pub fn expect(&mut self, id: PodId, nominated: bool, now: Time) {
        self.tickets.change(id, |ticket| {
            let Some(booking) = &mut ticket.booking else { return };
            booking.nominated = nominated;
            let until = Some(now + DELIVERY + ATTEMPT);
            if ticket.is_in_line() {
                // A nomination keeps other pods off. Without one there is no hurry.
                ticket.enter(Stage::Ahead, now, until.filter(|_| nominated));
            } else {
                ticket.enter(Stage::Woken, now, until);
            }
        });
    }

    pub fn recall(&mut self, id: PodId, now: Time) {
        let until = Some(now + DELIVERY + ATTEMPT);
        self.tickets.change(id, |ticket| ticket.enter(Stage::Recalled, now, until));
    }

    pub fn defer(&mut self, id: PodId, rival: Rival, now: Time) {
        if self.get(id).is_some_and(|it| (it.stage, it.until) != (rival.stage(), rival.until)) {
            self.tickets.change(id, |ticket| ticket.enter(rival.stage(), now, rival.until));
        }
    }

    /// Holds a member of a gang that has been offered its node.
    pub fn make_ready(&mut self, id: PodId, now: Time) {
        self.tickets
            .change(id, |ticket| ticket.enter(Stage::Ready, now, Some(now + LONGEST_BINDING)));
    }

    /// Makes the pod's booking firm, so that it is given up for no other pod.
    pub fn make_firm(&mut self, id: PodId) {
        self.tickets
            .change(id, |ticket| ticket.booking.iter_mut().for_each(|it| it.is_firm = true));
    }

    /// Follows a nomination that kube-scheduler has made itself.
    pub fn follow(&mut self, id: PodId, was_accepted: bool, now: Time) {
        let stage = if was_accepted { Stage::Accepted } else { Stage::Nominated };
        self.tickets.change(id, |ticket| ticket.enter(stage, now, Some(now + LONGEST_BINDING)));
    }

    /// Lets the pod pass filter. A retry of a failed binding earns no more time than it has left.
    pub fn accept(&mut self, id: PodId, now: Time) {
        self.tickets.change(id, |ticket| {
            let until = match (ticket.binding_failed, ticket.stage) {
                (false, _) => Some(now + LONGEST_BINDING),
                (true, Stage::Accepted) => ticket.until,
                (true, _) => Some(now + ATTEMPT),
            };
            ticket.enter(Stage::Accepted, now, until);
        });
    }

    /// Ends the pod's hand-off. Returns the node on which it had a booking.
    pub fn release(&mut self, id: PodId, now: Time) -> Option<NodeId> {
        self.stage(id).filter(|stage| !matches!(stage, Stage::InLine | Stage::Parked))?;
        let (node, was_visible) = self.tickets.change(id, |ticket| {
            let was_accepted = ticket.stage == Stage::Accepted;
            let stage = if ticket.is_in_line() { Stage::InLine } else { Stage::Parked };
            ticket.enter(stage, now, None);
            ticket.booking.take().map(|booking| (booking.node, was_accepted || booking.nominated))
        })??;
        self.freed.extend(was_visible.then_some((node, now)));
        Some(node)
    }

    pub fn forget(&mut self, id: PodId) {
        self.tickets.remove(id);
    }
}

//! Which pending pod may use which capacity, given that a tentative booking can still be revoked.

use std::time::Duration;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{
    ticket::{Stage, Ticket},
    tickets::Tickets,
};
use crate::engine::{
    cluster::{Cluster, NodeId, NodeSet, Revision, Scenario},
    model::{PodId, Resources, Time},
};

/// How long kube-scheduler is given to call filter for a pod, once it has cause to retry the pod.
pub const ATTEMPT: Duration = Duration::from_secs(2);
/// How far kube-scheduler's view of the cluster may be from ours.
pub const LAG: Duration = Duration::from_millis(500);

/// A pod that another has to wait for.
#[derive(Debug, Clone, Copy)]
pub struct Rival {
    pub pod: PodId,
    /// When the wait ends. With `None` it lasts until the rival's placement is decided.
    pub until: Option<Time>,
    /// The cluster when a trial showed that the node cannot take both, if that is the cause.
    pub tried: Option<Revision>,
}

impl Rival {
    fn new(ticket: &Ticket, until: Option<Time>) -> Self {
        Self { pod: ticket.id, until, tried: None }
    }

    /// The stage of a pod that waits for it.
    pub fn stage(self) -> Stage {
        Stage::Deferred { behind: self.pod, tried: self.tried }
    }
}

/// A view of the bookings and the cluster at one moment.
#[derive(Clone, Copy)]
pub struct Contest<'a> {
    pub(super) tickets: &'a Tickets,
    pub(super) freed: &'a FxHashMap<NodeId, Time>,
    pub(super) cluster: &'a Cluster,
    pub(super) now: Time,
}

impl Contest<'_> {
    /// The nodes among `nodes` where the pod fits in kube-scheduler's view. kube-scheduler sees a
    /// tentative booking only as a nomination, and only one of equal or higher priority.
    pub fn visible_room(self, pod: &Ticket, nodes: &NodeSet) -> Vec<NodeId> {
        let Some(need) = self.cluster.need(&pod.requests) else { return Vec::new() };
        let booked: NodeSet = self.tickets.tentative().map(|(node, _)| node).collect();
        let is_unseen = |other: &Ticket| {
            let is_nominated = other.booking.as_ref().is_some_and(|it| it.nominated);
            other.id == pod.id || !is_nominated || other.priority() < pod.priority()
        };
        let has_room = |&node: &NodeId| {
            need.fits(node) || (booked[node] && self.fits(pod, node, None, is_unseen))
        };
        nodes.ones().filter(has_room).collect()
    }

    /// The pods that this one outranks, and whose tentative bookings keep it off one of `nodes`.
    pub fn in_the_way(self, pod: &Ticket, nodes: &NodeSet) -> Vec<PodId> {
        let is_in_the_way = |&(node, other): &(NodeId, &Ticket)| {
            pod.outranks(other)
                && nodes[node]
                && !pod.record.is_refused_on(node)
                && !self.fits(pod, node, None, |_| false)
                && self.fits(pod, node, None, |other| pod.outranks(other))
        };
        self.tickets.tentative().filter(is_in_the_way).map(|(_, other)| other.id).collect()
    }

    /// Whether the pod would fit on the node if there were no tentative bookings there.
    pub fn could_have(self, pod: &Ticket, node: NodeId) -> bool {
        self.fits(pod, node, None, |_| true)
    }

    /// Whether the node can still take the pod that is booked there.
    pub fn has_room_for(self, pod: &Ticket, node: NodeId) -> bool {
        self.fits(pod, node, None, |other| other.id == pod.id || pod.outranks(other))
    }

    /// Whether kube-scheduler has just evicted for the pod, and that may still be enough. It can
    /// retry a pod before it sees its own evictions, and would then choose more victims.
    pub fn has_just_preempted(self, pod: &Ticket) -> bool {
        let Some(since) = pod.record.preempted_at else { return false };
        let was_in_vain = |node: NodeId| {
            self.freed.get(&node).is_some_and(|&at| at >= since) && !self.has_room_for(pod, node)
        };
        self.now < since + ATTEMPT && !pod.nominee.is_some_and(was_in_vain)
    }

    /// A pod that outranks this one, and may yet need the capacity that it would take on the node.
    /// `may_use` says whether a pod's policy and the rules that we can read allow that node.
    pub fn rival(
        self,
        pod: &Ticket,
        node: NodeId,
        may_use: impl Fn(PodId) -> bool,
    ) -> Option<Rival> {
        // A pod that was waiting for one rival is most likely waiting still. Hundreds may wait, so
        // whether the two conflict is tried again only once the node has changed.
        let (known, tried) = match pod.stage {
            Stage::Deferred { behind, tried } => (
                self.tickets.get(behind).filter(|it| it.may_contend()),
                tried.filter(|&it| !self.cluster.has_changed(node, it)),
            ),
            _ => (None, None),
        };
        let is_own_node = pod.booking.as_ref().is_some_and(|it| it.node == node);
        let known = known.map(|other| (other, tried.filter(|_| is_own_node)));
        let others = self.tickets.contenders_before(pod.turn).map(|other| (other, None));
        let contender = known.into_iter().chain(others).find_map(|(other, tried)| {
            let rival = self.claim_of(other, pod, node).filter(|_| other.outranks(pod))?;
            // On one node two pods can conflict over more than capacity, as over a port.
            if other.is_unsettled() && other.booking.as_ref().is_some_and(|it| it.node == node) {
                return Some(rival);
            }
            let fits = |beside| self.fits(other, node, beside, |it| other.outranks(it));
            let would_lose = tried.is_some() || (fits(None) && !fits(Some(&pod.requests)));
            let tried = tried.or(Some(self.cluster.revision()));
            (would_lose && may_use(other.id)).then_some(Rival { tried, ..rival })
        });
        (contender.or_else(|| self.preemptor_ahead_of(pod)))
            .or_else(|| self.rival_for_lingering_devices(pod, node, &may_use))
            .or_else(|| self.rival_after_unseen_end(pod, node, may_use))
    }

    /// A preemptor that outranks the pod. A victim can free more than its node, such as a volume.
    /// kube-scheduler keeps only the node, and would evict again if a pending pod took the rest.
    fn preemptor_ahead_of(self, pod: &Ticket) -> Option<Rival> {
        let until = pod.booking.as_ref().map_or(self.now, |booking| booking.made) + ATTEMPT;
        if pod.is_in_line() || pod.stage == Stage::Nominated || until <= self.now {
            return None;
        }
        let is_preemptor = |other: &&Ticket| other.stage == Stage::Nominated && other.outranks(pod);
        let other = self.tickets.contenders_before(pod.turn).find(is_preemptor)?;
        Some(Rival::new(other, Some(until)))
    }

    /// A pod of higher priority that would fit once the devices of ended pods are freed, which
    /// happens a moment after they end.
    fn rival_for_lingering_devices(
        self,
        pod: &Ticket,
        node: NodeId,
        may_use: impl Fn(PodId) -> bool,
    ) -> Option<Rival> {
        let until =
            *self.freed.get(&node).filter(|_| self.cluster.has_lingering_devices(node))? + ATTEMPT;
        let booked: SmallVec<[PodId; 8]> =
            self.tickets.tentative_on(node).map(|it| it.id).collect();
        let is_rival = |other: &&Ticket| {
            other.stage != Stage::Accepted
                && other.priority() > pod.priority()
                && other.outranks(pod)
                && self.cluster.takes(node, &other.requests, Scenario::After(&booked), &[])
                && may_use(other.id)
        };
        let other = (self.now < until).then(|| self.tickets.iter().find(is_rival))??;
        Some(Rival::new(other, Some(until)))
    }

    /// A pod of higher priority that may fit after an end that our watch has yet to show. Such an
    /// end is suspected when a refusal is overruled for no cause that we have seen.
    fn rival_after_unseen_end(
        self,
        pod: &Ticket,
        node: NodeId,
        may_use: impl Fn(PodId) -> bool,
    ) -> Option<Rival> {
        let overruled = pod.record.overruled_at(node).filter(|&at| self.now < at + LAG)?;
        if self.freed.get(&node).is_some_and(|&freed| overruled < freed + LAG) {
            return None;
        }
        let is_rival = |other: &&Ticket| {
            other.stage == Stage::Parked && other.priority() > pod.priority() && other.outranks(pod)
        };
        let other = self.tickets.iter().filter(is_rival).find(|other| may_use(other.id))?;
        Some(Rival::new(other, Some(overruled + LAG)))
    }

    /// Returns `other` as a rival for as long as it may still come for the node. If it is not being
    /// woken for that, only the end of a pod there can bring it, and then within one attempt.
    fn claim_of(self, other: &Ticket, pod: &Ticket, node: NodeId) -> Option<Rival> {
        let is_refused = other.record.is_refused_on(node);
        if other.is_unsettled() && !is_refused {
            return Some(Rival::new(other, None));
        }
        // Ends that came after the booking do not prolong the wait.
        let booked = pod.booking.as_ref().map_or(self.now, |booking| booking.made);
        let until = booked.min(*self.freed.get(&node)?) + ATTEMPT;
        let may_come = is_refused || other.stage == Stage::Nominated;
        (may_come && self.now < until).then_some(Rival::new(other, Some(until)))
    }

    /// Whether the pod would fit `beside` further requests, were some tentative bookings lifted.
    fn fits(
        self,
        pod: &Ticket,
        node: NodeId,
        beside: Option<&Resources>,
        is_lifted: impl Fn(&Ticket) -> bool,
    ) -> bool {
        let lifted: SmallVec<[PodId; 8]> =
            self.tickets.tentative_on(node).filter(|it| is_lifted(it)).map(|it| it.id).collect();
        let beside = beside.map(|requests| (requests, 1));
        self.cluster.takes(node, &pod.requests, Scenario::Lifting(&lifted), beside.as_slice())
    }
}

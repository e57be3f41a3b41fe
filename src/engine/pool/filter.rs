//! Answering kube-scheduler.

use super::{
    Case, Pool, Strategy,
    moves::{BIND_WITHIN, DOUBT_FOR},
    queue::{Fit, Pass},
    waiter::{Booking, Confinement, State},
};
use crate::engine::{
    Offer, PodId, Reason, Resources, Standing, Verdict, World,
    cluster::{NodeId, NodeSet},
    is_extended,
    verdict::Judgement,
};

/// After this many of our choices are declined, a pod is judged on offered nodes alone.
const MOST_DECLINED: u8 = 3;

impl Pool {
    /// `nominated` is the node that the pod names in this very request.
    pub fn filter(
        &mut self,
        id: PodId,
        nominated: Option<&str>,
        offer: Offer,
        world: &mut World,
    ) -> Verdict {
        // Room that has just been freed goes to the waiting pods first.
        self.settle(world);
        self.line.note_call(offer, world.now);
        let Some(waiter) = self.waiters.get_mut(&id) else { return Verdict::Pass };
        waiter.history.no_drain_until = None;
        let first_time = waiter.history.asked.replace(world.now).is_none();
        let verdict = if self.enforces() {
            self.enforce(id, nominated, offer, world)
        } else {
            self.observe(id, first_time, offer, world);
            Verdict::Pass
        };
        match verdict {
            Verdict::Pass => self.counters.passed += 1,
            Verdict::Place(_) => self.counters.placed += 1,
            Verdict::Hold => self.counters.held += 1,
        }
        verdict
    }

    pub fn scores(&self, id: PodId) -> &[(NodeId, u8)] {
        self.waiters
            .get(&id)
            .and_then(|waiter| waiter.booking())
            .map_or(&[], |booking| &booking.scores)
    }

    /// Of the nodes on which kube-scheduler could evict for a pod, those where it would then start.
    pub fn preempt(&mut self, id: PodId, mut nodes: Vec<NodeId>, world: &mut World) -> Vec<NodeId> {
        if !self.enforces() {
            return nodes;
        }
        if let Some(waiter) = self.waiters.get_mut(&id) {
            waiter.history.parked = true;
            if matches!(waiter.state, State::Queued(_) | State::Doubted { .. }) {
                self.enqueue(id, world);
            }
        }
        self.settle(world);
        let Some(waiter) = self.waiters.get(&id) else { return Vec::new() };
        let State::Queued(key) = &waiter.state else { return Vec::new() };
        if self.queue.cohorts.get(key).is_none_or(|cohort| cohort.fit == Fit::Held) {
            return Vec::new();
        }
        nodes.retain(|&node| {
            self.scope.nodes[node]
                && world.cluster.is_open_to(node, &waiter.kind)
                && match &self.strategy {
                    Strategy::Adaptive(adaptive) if waiter.pass == Pass::None => {
                        adaptive.is_worth_emptying(&waiter.kind, node, &self.scope)
                    }
                    _ => true,
                }
        });
        if let Some(waiter) = self.waiters.get_mut(&id).filter(|_| !nodes.is_empty()) {
            waiter.pass = Pass::Preemptor;
            self.enqueue(id, world);
        }
        nodes
    }

    fn enforce(
        &mut self,
        id: PodId,
        nominated: Option<&str>,
        offer: Offer,
        world: &mut World,
    ) -> Verdict {
        let Some(waiter) = self.waiters.get_mut(&id) else { return Verdict::Pass };
        let mut missed = None;
        match &mut waiter.state {
            State::InEpoch => {
                waiter.history.parked = true;
                return Verdict::Hold;
            }
            // Held pods are retried after every binding in the cluster, so this has to be cheap.
            State::Queued(key)
                if key.alone.is_none()
                    && self.queue.cohorts.get(key).is_some_and(|it| it.fit == Fit::Held) =>
            {
                return Verdict::Hold;
            }
            State::Booked(booking) => {
                let name = world.cluster.name(booking.node);
                let (node, exact) = (booking.node, booking.exact);
                if !offer.includes(name) {
                    if nominated == Some(name) {
                        self.decline(id, node, offer, world);
                    } else {
                        missed = Some((node, exact));
                    }
                } else if exact || !waiter.pod.has_preferences {
                    (booking.claimed, booking.lapses) = (true, Some(world.now + BIND_WITHIN));
                    self.unclaimed.remove(&id);
                    self.rearm(id);
                    return Verdict::Place(vec![name.to_owned()]);
                }
            }
            _ => {}
        }
        // The pod must not compete with its own booking.
        let was_booked = self.waiters.get(&id).is_some_and(|waiter| waiter.booking().is_some());
        if was_booked {
            self.detach(id, world);
        }
        if missed.is_none_or(|(_, exact)| !exact)
            && let Some(verdict) = self.place_on_offer(id, offer, was_booked, world)
        {
            return verdict;
        }
        let Some(waiter) = self.waiters.get_mut(&id) else { return Verdict::Pass };
        waiter.history.parked = true;
        if let Some((node, exact)) = missed {
            // kube-scheduler may have looked at a sample only. Naming the node makes it look there.
            self.book_and_nominate(id, node, exact, world);
        } else if !matches!(&waiter.state, State::Queued(key) if key.bookable && waiter.confinement.is_none())
        {
            self.enqueue(id, world);
        }
        Verdict::Hold
    }

    /// `moves` says that the pod may show a node which it will not get.
    fn place_on_offer(
        &mut self,
        id: PodId,
        offer: Offer,
        moves: bool,
        world: &mut World,
    ) -> Option<Verdict> {
        let offered = self.offered(offer, world);
        let pass = self.pass_of(id, world);
        let waiter = self.waiters.get_mut(&id)?;
        if let (Some(confinement), Some(offered)) = (&mut waiter.confinement, &offered) {
            confinement.nodes.union_with(offered);
        }
        let (kind, rank_all, told) =
            (waiter.kind.clone(), waiter.pod.has_preferences, waiter.told());
        if let Some(offered) =
            offered.as_ref().filter(|it| lacks_a_resource(&kind.requests, it, world))
        {
            self.let_go(id, world);
            return Some(Verdict::Place(
                offered.ones().map(|node| world.cluster.name(node).to_owned()).collect(),
            ));
        }
        // This pod is not one of those still to come.
        if matches!(&self.waiters.get(&id)?.state, State::Queued(key) if !key.bookable) {
            self.detach(id, world);
        }
        let case = Case { kind: &kind, pass, rank_all };
        let mut judgement = self.judge(case, offered.as_ref(), world);
        if matches!(judgement, Judgement::NoRoom) && self.make_way(kind.priority, world) {
            judgement = self.judge(case, offered.as_ref(), world);
        }
        match judgement {
            Judgement::Admit { mut nodes, .. } => {
                nodes.truncate(if rank_all { nodes.len() } else { 1 });
                let names =
                    nodes.iter().map(|&(node, _)| world.cluster.name(node).to_owned()).collect();
                let (node, lapses) = (nodes[0].0, Some(world.now + BIND_WITHIN));
                let booking = Booking {
                    node,
                    since: world.now,
                    lapses,
                    claimed: true,
                    exact: false,
                    scores: nodes,
                };
                self.book(id, booking, world);
                if told.is_some_and(|told| moves || told != Reason::Placed) {
                    self.tell_placed(id, node, false, world);
                }
                Some(Verdict::Place(names))
            }
            Judgement::NodeReserved => {
                self.tell_no_room(id, Standing::NodeReserved, world);
                None
            }
            Judgement::Outbid(_) | Judgement::Withheld | Judgement::NoRoom => None,
        }
    }

    /// kube-scheduler tried the node that we named and turned it down, by a rule that we cannot see.
    fn decline(&mut self, id: PodId, node: NodeId, offer: Offer, world: &World) {
        let offered = self.offered(offer, world);
        let Some(waiter) = self.waiters.get_mut(&id) else { return };
        let confinement = waiter.confinement.get_or_insert_with(|| Confinement {
            nodes: self.scope.options(&waiter.kind).clone(),
            declined: 0,
            until: world.now + DOUBT_FOR,
        });
        confinement.nodes.grow(node + 1);
        confinement.nodes.remove(node);
        confinement.declined = confinement.declined.saturating_add(1);
        if let Some(offered) = offered.filter(|_| confinement.declined >= MOST_DECLINED) {
            confinement.nodes = offered;
        }
    }

    fn observe(&mut self, id: PodId, first_time: bool, offer: Offer, world: &mut World) {
        if !first_time || matches!(self.strategy, Strategy::Proven(_)) {
            return;
        }
        self.detach(id, world);
        let (offered, pass) = (self.offered(offer, world), self.pass_of(id, world));
        let Some(kind) = self.waiters.get(&id).map(|waiter| waiter.kind.clone()) else { return };
        let judgement =
            self.judge(Case { kind: &kind, pass, rank_all: false }, offered.as_ref(), world);
        self.counters.observe(matches!(judgement, Judgement::Admit { .. }), kind.value.0);
    }

    /// The offered nodes that are the policy's. kube-scheduler has the last word on the pod's own
    /// rules, so they are not applied again.
    fn offered(&self, offer: Offer, world: &World) -> Option<NodeSet> {
        let Offer::Only(names) = offer else { return None };
        let mut offered = NodeSet::with_capacity(world.cluster.span());
        offered.extend(names.iter().filter_map(|name| world.cluster.id(name)));
        offered.intersect_with(&self.scope.nodes);
        Some(offered)
    }
}

/// Whether kube-scheduler offers only nodes that list none of some resource that the pod asks for.
/// It then gets that resource through DRA, where we cannot count it.
fn lacks_a_resource(requests: &Resources, offered: &NodeSet, world: &World) -> bool {
    let lacks = |name: &str| {
        world
            .cluster
            .column(name)
            .is_none_or(|column| offered.ones().all(|node| column.capacity[node] == 0))
    };
    !offered.is_clear() && requests.iter().any(|(name, _)| is_extended(name) && lacks(name))
}

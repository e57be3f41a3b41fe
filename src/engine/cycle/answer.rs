//! Answering kube-scheduler.

use super::{hand_over::make_way, report::tell_no_room};
use crate::engine::{
    cluster::{NodeId, NodeSet},
    handoff::{BIND_WITHIN, Booking, Confinement, DOUBT_FOR},
    judgement::Judgement,
    model::{Offer, PodId, Reason, Resources, Standing, Verdict, is_extended},
    pool::{Case, Pool},
    queue::{Fit, Pass},
    world::World,
};

/// After this many of our choices are declined, a pod is judged on offered nodes alone.
const MOST_DECLINED: u8 = 3;

/// `nominated` is the node that the pod names in this very request.
pub fn filter(
    pool: &mut Pool,
    id: PodId,
    nominated: Option<&str>,
    offer: Offer,
    world: &mut World,
) -> Verdict {
    pool.line.note_call(offer, world.now);
    let first_time = world.handoff.change(id, |ticket| {
        ticket.no_reservation_until = None;
        ticket.asked.replace(world.now).is_none()
    });
    let verdict = if pool.enforces() {
        enforce(pool, id, nominated, offer, world)
    } else {
        observe(pool, id, first_time, offer, world);
        Verdict::Pass
    };
    pool.counters.count(&verdict);
    verdict
}

/// kube-scheduler has found no node for the pod.
pub fn park(pool: &mut Pool, id: PodId, world: &mut World) {
    let is_doubted = world.handoff.change(id, |ticket| {
        ticket.parked = true;
        ticket.doubted_until.is_some()
    });
    if is_doubted || pool.queue.cohort_of(id).is_some() {
        pool.enqueue(id, world);
    }
}

/// Of the nodes on which kube-scheduler could evict for a pod, those where it would then start.
pub fn preempt(
    pool: &mut Pool,
    id: PodId,
    mut nodes: Vec<NodeId>,
    world: &mut World,
) -> Vec<NodeId> {
    let is_kept_out = pool.queue.fit_of(id).is_none_or(|fit| fit == Fit::Held);
    let Some(waiter) = pool.queue.get(id).filter(|_| !is_kept_out) else { return Vec::new() };
    let (scope, adaptive) = (&pool.planner.scope, pool.planner.adaptive());
    nodes.retain(|&node| {
        scope.nodes[node]
            && world.cluster.is_open_to(node, &waiter.kind)
            && (waiter.pass != Pass::None
                || adaptive.is_none_or(|it| it.is_worth_emptying(&waiter.kind, node, scope)))
    });
    if !nodes.is_empty() {
        pool.queue.grant(id, Pass::Preemptor);
        pool.enqueue(id, world);
    }
    nodes
}

fn enforce(
    pool: &mut Pool,
    id: PodId,
    nominated: Option<&str>,
    offer: Offer,
    world: &mut World,
) -> Verdict {
    if pool.queue.is_in_epoch(id) {
        world.handoff.change(id, |ticket| ticket.parked = true);
        return Verdict::Hold;
    }
    // Held pods are retried after every binding in the cluster, so this has to be cheap.
    if pool.queue.cohort_of(id).is_some_and(|key| key.alone.is_none())
        && pool.queue.fit_of(id) == Some(Fit::Held)
    {
        return Verdict::Hold;
    }
    let mut missed = None;
    let booked = world.handoff.booking(id).map(|it| (it.node, it.exact));
    if let Some((node, exact)) = booked {
        let name = world.cluster.name(node).to_owned();
        if !offer.includes(&name) {
            if nominated == Some(&name) {
                decline(pool, id, node, offer, world);
            } else {
                missed = booked;
            }
        } else if exact || pool.queue.get(id).is_some_and(|it| !it.pod.has_preferences) {
            world.handoff.change(id, |ticket| {
                if let Some(booking) = &mut ticket.booking {
                    (booking.claimed, booking.lapses) = (true, Some(world.now + BIND_WITHIN));
                }
            });
            return Verdict::Place(vec![name]);
        }
        // The pod must not compete with its own booking.
        pool.set_aside(id, world);
    }
    if missed.is_none_or(|(_, exact)| !exact)
        && let Some(verdict) = place_on_offer(pool, id, offer, booked.is_some(), world)
    {
        return verdict;
    }
    let is_confined = world.handoff.change(id, |ticket| {
        ticket.parked = true;
        ticket.confinement.is_some()
    });
    if let Some((node, exact)) = missed {
        // kube-scheduler may have looked at a sample only. Naming the node makes it look there.
        pool.book_and_nominate(id, node, exact, world);
    } else if is_confined || !pool.queue.cohort_of(id).is_some_and(|key| key.bookable) {
        pool.enqueue(id, world);
    }
    Verdict::Hold
}

/// `moves` says that the pod may show a node which it will not get.
fn place_on_offer(
    pool: &mut Pool,
    id: PodId,
    offer: Offer,
    moves: bool,
    world: &mut World,
) -> Option<Verdict> {
    let offered = offered(pool, offer, world);
    world.handoff.change(id, |ticket| {
        if let (Some(confinement), Some(offered)) = (&mut ticket.confinement, &offered) {
            confinement.nodes.union_with(offered);
        }
    });
    let waiter = pool.queue.get(id)?;
    let (kind, pass) = (waiter.kind.clone(), pool.pass_of(waiter, world));
    let (rank_all, told) = (waiter.pod.has_preferences, world.notices.reason(id));
    if let Some(offered) = offered.as_ref().filter(|it| lacks_a_resource(&kind.requests, it, world))
    {
        pool.let_go(id, world);
        let names = offered.ones().map(|node| world.cluster.name(node).to_owned());
        return Some(Verdict::Place(names.collect()));
    }
    // This pod is not one of those still to come.
    if waiter.cohort().is_some_and(|key| !key.bookable) {
        pool.set_aside(id, world);
    }
    let case = Case { kind: &kind, pass, rank_all };
    let mut judgement = pool.judge(case, offered.as_ref(), world);
    if matches!(judgement, Judgement::NoRoom) && make_way(pool, kind.priority, world) {
        judgement = pool.judge(case, offered.as_ref(), world);
    }
    match judgement {
        Judgement::Admit { mut nodes, .. } => {
            nodes.truncate(if rank_all { nodes.len() } else { 1 });
            let names =
                nodes.iter().map(|&(node, _)| world.cluster.name(node).to_owned()).collect();
            let (node, since, lapses) = (nodes[0].0, world.now, Some(world.now + BIND_WITHIN));
            let booking =
                Booking { node, since, lapses, claimed: true, exact: false, scores: nodes };
            pool.book(id, booking, world);
            if told.is_some_and(|told| moves || told != Reason::Placed) {
                pool.tell_placed(id, node, false, world);
            }
            Some(Verdict::Place(names))
        }
        Judgement::NodeReserved => {
            tell_no_room(pool, id, Standing::NodeReserved, world);
            None
        }
        Judgement::Outbid(_) | Judgement::Withheld | Judgement::NoRoom => None,
    }
}

/// kube-scheduler tried the node that we named and turned it down, by a rule that we cannot see.
fn decline(pool: &Pool, id: PodId, node: NodeId, offer: Offer, world: &mut World) {
    let offered = offered(pool, offer, world);
    let Some(waiter) = pool.queue.get(id) else { return };
    world.handoff.change(id, |ticket| {
        let confinement = ticket.confinement.get_or_insert_with(|| Confinement {
            nodes: pool.planner.scope.options(&waiter.kind).clone(),
            declined: 0,
            until: world.now + DOUBT_FOR,
        });
        confinement.nodes.grow(node + 1);
        confinement.nodes.remove(node);
        confinement.declined = confinement.declined.saturating_add(1);
        if let Some(offered) = offered.filter(|_| confinement.declined >= MOST_DECLINED) {
            confinement.nodes = offered;
        }
    });
}

fn observe(pool: &mut Pool, id: PodId, first_time: bool, offer: Offer, world: &mut World) {
    if !first_time || pool.planner.adaptive().is_none() {
        return;
    }
    pool.set_aside(id, world);
    let Some(waiter) = pool.queue.get(id) else { return };
    let (kind, pass) = (waiter.kind.clone(), pool.pass_of(waiter, world));
    let offered = offered(pool, offer, world);
    let judgement =
        pool.judge(Case { kind: &kind, pass, rank_all: false }, offered.as_ref(), world);
    pool.counters.observe(matches!(judgement, Judgement::Admit { .. }), kind.value.0);
}

/// The offered nodes that are the policy's. kube-scheduler has the last word on the pod's own
/// rules, so they are not applied again.
fn offered(pool: &Pool, offer: Offer, world: &World) -> Option<NodeSet> {
    let Offer::Only(names) = offer else { return None };
    let mut offered = NodeSet::with_capacity(world.cluster.span());
    offered.extend(names.iter().filter_map(|name| world.cluster.id(name)));
    offered.intersect_with(&pool.planner.scope.nodes);
    Some(offered)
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

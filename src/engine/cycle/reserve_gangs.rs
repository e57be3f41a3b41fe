//! Reserving nodes for the gangs that do not fit, within the policy's cap.

use std::cmp::Reverse;

use crate::engine::{
    adaptive::{GangReservation, Seat, Seniority},
    cluster::NodeId,
    gangs::{Gang, State},
    model::{GroupId, PodId, Rank},
    pool::Pool,
    queue::Team,
    seats::{Search, Thrift},
    world::World,
};

/// Moves each reservation to the nodes that are now nearest to being free, which also replaces
/// those that are cordoned, lost or stalled.
pub fn review(pool: &mut Pool, world: &mut World) {
    let holders: Vec<GroupId> = pool.gang_reservations.iter().map(|(gang, _)| gang).collect();
    let has_opened =
        !holders.is_empty() && world.cluster.opened_since(pool.seen.judged).next().is_some();
    for gang in holders {
        let has_stalled = pool.gang_reservations.check_stall(gang, &world.cluster, world.now);
        if has_stalled {
            pool.stop_reserving_for_gang(gang, world);
        }
        let is_queued = world.gangs.get(gang).is_some_and(|gang| gang.state == State::Queued);
        if is_queued && (has_stalled || has_opened) {
            seek(gang, pool, world);
        }
    }
}

pub fn seek(gang: GroupId, pool: &mut Pool, world: &mut World) {
    pool.limit_reservations();
    let Some(team) = pool.queue.team(gang) else { return };
    let (kind, cap) = (team.kind.clone(), pool.reservations.cap());
    let wanted =
        is_trusted(gang, team, pool, world).then(|| wish(gang, team, pool, world)).flatten();
    let needs = wanted.as_ref().map(|wanted| wanted.nodes.len());
    let denied = needs.filter(|&needs| pool.policy().is_share_strict && needs > cap);
    if pool.gang_reservations.set_denied(gang, denied) {
        pool.note_untold_gang(gang);
    }
    let Some((is_exempt, mut wanted)) = wanted.and_then(|it| Some((afford(gang, &it, pool)?, it)))
    else {
        return pool.stop_reserving_for_gang(gang, world);
    };
    wanted.is_exempt = is_exempt;

    let is_in_the_way = |other: &GangReservation| {
        (is_exempt && other.is_exempt) || other.nodes.keys().any(|it| wanted.nodes.contains_key(it))
    };
    let others =
        pool.gang_reservations.iter().filter(|&(other, it)| other != gang && is_in_the_way(it));
    for other in others.map(|(other, _)| other).collect::<Vec<_>>() {
        pool.stop_reserving_for_gang(other, world);
    }
    for &node in wanted.nodes.keys() {
        if pool.reservations.rank_on(node).is_some() {
            pool.stop_reserving(node, world);
        }
    }
    if pool.gang_reservations.get(gang).is_none() {
        pool.note_untold_gang(gang);
    }
    let patience = pool.reservations.patience();
    pool.gang_reservations.set(gang, wanted, &kind, patience, &mut world.cluster, world.now);
    shed_surplus(kind.rank(), pool, world);
}

fn is_trusted(gang: GroupId, team: &Team, pool: &Pool, world: &World) -> bool {
    let is_trusted = |id: PodId| pool.may_reserve_for(id, world);
    pool.policy().reserves()
        && world.gangs.get(gang).is_some_and(Gang::is_trusted)
        && team.pods().all(is_trusted)
}

/// The reservation that the gang would have, were there no cap.
fn wish(gang: GroupId, team: &Team, pool: &Pool, world: &World) -> Option<GangReservation> {
    let (reservations, cluster) = (&pool.gang_reservations, &world.cluster);
    let seniority: Seniority = (Reverse(team.kind.priority), team.arrival);
    let is_own =
        |node: NodeId| reservations.get(gang).is_some_and(|it| it.nodes.contains_key(&node));
    let yields = |node: NodeId| {
        pool.reservations.rank_on(node).is_some_and(|rank| rank < team.kind.rank())
            || reservations
                .iter()
                .any(|(_, it)| it.seniority > seniority && it.nodes.contains_key(&node))
    };
    let may_take = |node: NodeId| {
        (!cluster.reserved()[node] || is_own(node) || yields(node))
            && !reservations.is_blocked(gang, node, cluster)
    };
    let wish = |thrift: Thrift| {
        let search = Search { team, scope: &pool.planner.scope, world };
        let nodes = search.to_reserve(thrift, may_take, is_own)?;
        let roles = team.roles.iter().enumerate();
        let members =
            roles.flat_map(|(nth, (role, pods))| pods.iter().map(move |&pod| (nth, role, pod)));
        let seats = members.zip(nodes).map(|((nth, role, pod), node)| Seat {
            pod,
            role: nth,
            requests: &role.kind.requests,
            node,
        });
        Some(GangReservation::new(seniority, &seats.collect::<Vec<_>>()))
    };
    let soonest = wish(Thrift::Time)?;
    let is_too_wide =
        pool.policy().is_share_strict && soonest.nodes.len() > pool.reservations.cap();
    if is_too_wide { wish(Thrift::Nodes) } else { Some(soonest) }
}

/// Whether the reservation has to be the one that is exempt from the cap. `None` if it must wait.
fn afford(gang: GroupId, wanted: &GangReservation, pool: &Pool) -> Option<bool> {
    let rank = pool.queue.team(gang)?.kind.rank();
    let others =
        || pool.gang_reservations.iter().filter(|&(other, _)| other != gang).map(|it| it.1);
    let is_senior = |other: &GangReservation| other.seniority < wanted.seniority;
    let fits_beside = |only_seniors: bool| {
        let gangs = others().filter(|it| !it.is_exempt && (!only_seniors || is_senior(it)));
        let pods = pool.reservations.ranks().filter(|&(own, _)| !only_seniors || own >= rank);
        let taken = gangs.map(|it| it.nodes.len()).sum::<usize>() + pods.count();
        taken + wanted.nodes.len() <= pool.reservations.cap()
    };
    let may_be_exempt =
        !pool.policy().is_share_strict && !others().any(|it| it.is_exempt && is_senior(it));
    if fits_beside(false) {
        Some(false)
    } else if may_be_exempt {
        Some(true)
    } else {
        fits_beside(true).then_some(false)
    }
}

/// Brings the reservations back under the cap, at the expense of pods below this rank, and then of
/// the most junior gangs.
fn shed_surplus(rank: Rank, pool: &mut Pool, world: &mut World) {
    while pool.reservations.ranks().count() + pool.gang_reservations.counted()
        > pool.reservations.cap()
    {
        let gangs = pool.gang_reservations.iter().filter(|(_, it)| !it.is_exempt);
        let junior = gangs.max_by_key(|(_, it)| it.seniority).map(|(gang, _)| gang);
        match (pool.reservations.ranks().min().filter(|&(lowest, _)| lowest < rank), junior) {
            (Some((_, node)), _) => pool.stop_reserving(node, world),
            (None, Some(gang)) => pool.stop_reserving_for_gang(gang, world),
            (None, None) => return,
        }
    }
}

//! Following up on the pods that were handed over to kube-scheduler.

use super::displace;
use crate::engine::{
    cluster::{NodeId, NodeSet},
    handoff::{Booking, Handoff, Rival, Stage, Ticket},
    model::{PodId, PodStatus, Time},
    pool::Pool,
    pools::Pools,
    queue::{Fit, PendingPod},
    world::World,
};

/// A recalled pod loses its gate for good, and the one that was refused may have been an exception.
const MOST_GATES_OPENED: usize = 64;

/// Ends the stages that have run out.
pub fn time_out(pools: &mut Pools, world: &mut World) {
    while let Some(id) = world.handoff.pop_lapsed(&world.cluster, world.now) {
        let Some(ticket) = world.handoff.get(id) else { continue };
        let (stage, since, booking) = (ticket.stage, ticket.since, ticket.booking.clone());
        match stage {
            Stage::Deferred { .. } => reconsider(id, pools, world),
            Stage::Ahead => take_back(id, pools, world),
            Stage::Woken | Stage::Recalled => {
                if let Some(booking) = booking.as_ref().filter(|_| !world.handoff.is_gated(id)) {
                    call_the_roll(id, booking, since, pools, world);
                }
                give_up(id, since, pools, world);
            }
            Stage::Nominated | Stage::Ready | Stage::Accepted => {
                // A nomination that leads nowhere would keep other pods off for ever.
                if stage == Stage::Nominated {
                    world.updates.own_nomination(id, true);
                }
                give_up(id, Time::MAX, pools, world);
            }
            Stage::InLine | Stage::Parked => {}
        }
    }
}

/// A node may be deleted, tainted, shrunk or taken by another pod while room is booked there.
/// A later reservation takes no booking back, as it was planned around that.
pub fn revoke_impossible(pools: &mut Pools, world: &mut World) {
    for (node, id) in world.handoff.take_disturbed(&world.cluster) {
        let Some(ticket) = world.handoff.get(id).filter(|it| it.tentative().is_some()) else {
            continue;
        };
        // The room of a pod that preempts, or for which we evict, is still its victims'.
        let has_room = ticket.stage == Stage::Nominated
            || pools.iter().any(|pool| pool.evictions.is_clearing(node))
            || world.handoff.contest(&world.cluster, world.now).has_room_for(ticket, node);
        let may_stay = ticket.stage == Stage::Nominated && world.cluster.node(node).is_some()
            || pools.of(id).and_then(|pool| pool.options(id)).is_some_and(|options| options[node]);
        if !(has_room && may_stay) {
            requeue(id, pools, world);
        }
    }
}

/// Room that has grown around a booking may now be enough for a pod that outranks the booked one.
pub fn revoke_outranked(pools: &mut Pools, world: &mut World) {
    for node in world.handoff.take_grown().ones() {
        let cohorts = pools.iter().flat_map(|pool| pool.queue.cohorts.iter());
        let claimants: Vec<PodId> = cohorts
            .filter(|(key, cohort)| key.bookable && key.gang.is_none() && cohort.fit != Fit::Held)
            .filter_map(|(_, cohort)| cohort.first())
            .filter(|&id| pools.may_use(id, node, world))
            .collect();
        for id in claimants {
            clear_the_way(id, &NodeSet::from_iter([node]), pools, world);
        }
    }
    if world.handoff.take_growth() {
        while let Some(in_the_way) = bookings_outranked_by_a_gang(pools, world) {
            for id in in_the_way {
                take_back(id, pools, world);
            }
        }
    }
}

/// The tentative bookings of lower priority that alone keep some waiting gang from starting.
fn bookings_outranked_by_a_gang(pools: &Pools, world: &World) -> Option<Vec<PodId>> {
    let lowest = world.handoff.revocable().map(|(_, ticket)| ticket.priority()).min()?;
    pools.iter().find_map(|pool| {
        let cohorts = pool.queue.cohorts.iter().rev();
        cohorts.take_while(|(key, _)| key.class.priority > lowest).find_map(|(key, _)| {
            let crew = pool.queue.crew(key.gang?)?;
            let lower =
                world.handoff.revocable().filter(|(_, it)| it.priority() < key.class.priority);
            let places: Vec<(PodId, NodeId)> =
                lower.map(|(node, ticket)| (ticket.id, node)).collect();
            let choice = displace::in_place_of(&places, crew, key, pool, world)?;
            Some(choice.victims.into_iter().map(|nth| places[nth].0).collect())
        })
    })
}

/// Wakes the deferred pods whose rivals are settled.
pub fn wake_deferred(pools: &mut Pools, world: &mut World) {
    let deferred: Vec<PodId> = world.handoff.deferred().map(|ticket| ticket.id).collect();
    for id in deferred {
        reconsider(id, pools, world);
    }
}

/// A pod that outranks this one, and may yet come for the room that it would take on the node.
pub fn rival(id: PodId, node: NodeId, pools: &Pools, world: &World) -> Option<Rival> {
    let contest = world.handoff.contest(&world.cluster, world.now);
    contest.rival(world.handoff.get(id)?, node, |other| pools.may_use(other, node, world))
}

/// Sends a pod that kube-scheduler has refused on its booked node back to the queue.
pub fn refuse_booking(id: PodId, pools: &mut Pools, world: &mut World) {
    if let Some(booking) = world.handoff.booking(id).cloned() {
        world.handoff.refuse(id, [booking.node], world.now);
        if booking.was_reserved {
            world.handoff.bar_reservations(id, world.now);
        }
        world.gangs.of_mut(id).into_iter().for_each(|gang| gang.note_refusal(id));
    }
    requeue(id, pools, world);
}

/// The same after an attempt in which kube-scheduler has not brought the pod `since` it began.
pub fn give_up(id: PodId, since: Time, pools: &mut Pools, world: &mut World) {
    // kube-scheduler would offer a follower no node but those near the members that it seeks.
    let is_follower =
        |pool: &&Pool| world.gangs.id_of(id).is_some_and(|gang| pool.is_follower(id, gang));
    if let Some(options) =
        pools.of(id).filter(|pool| !is_follower(pool)).and_then(|pool| pool.options(id))
    {
        world.handoff.infer_refusals(id, options, since, &world.cluster, world.now);
    }
    refuse_booking(id, pools, world);
}

/// Sends a pod back to the queue. Room that went to pods behind it meanwhile is decided again: here
/// for this pod, and in [`revoke_outranked`] for those that could use the room which it gives back.
fn requeue(id: PodId, pools: &mut Pools, world: &mut World) {
    let booked = world.handoff.booking(id).map(|booking| booking.node);
    take_back(id, pools, world);
    if let Some(node) = booked {
        world.handoff.note_growth(node);
    }
    if let Some(options) = pools.of(id).and_then(|pool| pool.options(id)).cloned() {
        clear_the_way(id, &options, pools, world);
    }
}

/// Takes back the bookings of lower rank that keep a pod off these nodes.
fn clear_the_way(id: PodId, nodes: &NodeSet, pools: &mut Pools, world: &mut World) {
    let Some(ticket) = world.handoff.get(id) else { return };
    for other in world.handoff.contest(&world.cluster, world.now).in_the_way(ticket, nodes) {
        if world.handoff.stage(other) != Some(Stage::Nominated) {
            take_back(other, pools, world);
        }
    }
}

fn take_back(id: PodId, pools: &mut Pools, world: &mut World) {
    let Some(pool) = pools.of_mut(id) else {
        return world.handoff.release(id, &mut world.cluster, world.now);
    };
    pool.enqueue(id, world);
    // It is judged when kube-scheduler reaches it, and must not show a node until then.
    if !world.handoff.was_tried(id) {
        pool.let_go(id, world);
    }
}

fn reconsider(id: PodId, pools: &mut Pools, world: &mut World) {
    let Some(node) = world.handoff.booking(id).map(|booking| booking.node) else { return };
    if let Some(rival) = rival(id, node, pools, world) {
        world.handoff.defer(id, rival, world.now);
    } else if let Some(pool) = pools.of(id) {
        pool.wake(id, world);
    }
}

/// The room of a lapsing booking was there for every other pod that fits in it, too. So one
/// attempt speaks for them all, and hundreds of pods that cannot run need not each have their own.
/// Those behind our gate had no part in it, so the next few that are like its pod are recalled.
fn call_the_roll(
    lapsing: PodId,
    booking: &Booking,
    since: Time,
    pools: &mut Pools,
    world: &mut World,
) {
    let Some(priority) = world.handoff.get(lapsing).map(Ticket::priority) else { return };
    let likeness = |pending: &PendingPod| (pending.class.clone(), pending.profile);
    let refused = pools.of(lapsing).and_then(|pool| pool.queue.get(lapsing)).map(likeness);
    let mut gates_opened = 0;
    for pool in pools.iter_mut() {
        let contest = world.handoff.contest(&world.cluster, world.now);
        let cohorts = pool.queue.cohorts.iter().filter(|(key, cohort)| {
            let first = cohort.first().and_then(|id| world.handoff.get(id));
            key.bookable
                && key.gang.is_none()
                && cohort.fit != Fit::Held
                && pool.planner.scope.options(&key.class)[booking.node]
                && first.is_some_and(|first| {
                    !first.record.is_refused_on(booking.node)
                        && contest.could_have(first, booking.node)
                })
        });
        let pods: Vec<PodId> = cohorts.flat_map(|(_, it)| it.pods.values().copied()).collect();
        for id in pods {
            let Some((ticket, options)) = world.handoff.get(id).zip(pool.options(id)) else {
                continue;
            };
            if ticket.is_in_line() {
                continue;
            }
            if ticket.is_gated {
                if gates_opened < MOST_GATES_OPENED && pool.queue.get(id).map(likeness) == refused {
                    gates_opened += 1;
                    recall(id, pool, world);
                }
            } else if !ticket.record.is_likely_on(booking.node) {
                world.handoff.infer_refusals(id, options, since, &world.cluster, world.now);
                if !pool.is_in_its_cohort(id, world) {
                    if booking.was_reserved {
                        world.handoff.bar_reservations(id, world.now);
                    }
                    pool.enqueue(id, world);
                }
            } else if ticket.priority() >= priority && Handoff::offer_since(ticket, since).is_none()
            {
                // Its last offer is too old to go by, and it has had no cause to come since.
                recall(id, pool, world);
            }
        }
    }
}

fn recall(id: PodId, pool: &mut Pool, world: &mut World) {
    pool.set_aside(id, world);
    world.handoff.recall(id, world.now);
    pool.insist(id, PodStatus::Unclaimed, world);
}

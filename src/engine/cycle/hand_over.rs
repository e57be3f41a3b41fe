//! Following up on the pods that were handed over to kube-scheduler.

use crate::engine::{
    cluster::NodeSet,
    handoff::{CLAIM_AT_LATEST, CLAIM_WITHIN, DOUBT_FOR, NO_RESERVATION_FOR},
    model::{PodId, Standing, Time},
    pool::Pool,
    pools::Pools,
    queue::{CohortKey, Fit, News},
    world::World,
};

pub fn ring_alarms(pools: &mut Pools, world: &mut World) {
    while let Some(id) = world.handoff.pop_due(world.now) {
        if let Some(pool) = pools.of_mut(id) {
            ring(pool, id, world);
        }
    }
}

/// A node may be deleted, tainted, shrunk or taken by another scheduler while room is booked.
pub fn revoke_impossible(pool: &mut Pool, world: &mut World) {
    let unclaimed: Vec<PodId> = world.handoff.unclaimed().collect();
    if unclaimed.is_empty() {
        return;
    }
    let changed: NodeSet = world.cluster.changed_since(pool.seen.revision).collect();
    for id in unclaimed {
        let node = world.handoff.booking(id).map(|it| it.node).filter(|&node| changed[node]);
        let Some((waiter, node)) = pool.queue.get(id).zip(node) else { continue };
        let has_room = world.cluster.need(&waiter.kind.requests).is_some_and(|need| {
            need.amounts().iter().all(|(column, _)| column.used[node] <= column.capacity[node])
        });
        if !(has_room && pool.planner.scope.options(&waiter.kind)[node]) {
            pool.enqueue(id, world);
        }
    }
}

/// Takes back the room booked for pods in line below this priority, and says if there was any.
pub fn make_way(pool: &mut Pool, priority: i32, world: &mut World) -> bool {
    let is_behind = |&id: &PodId| {
        world.handoff.booking(id).is_some_and(|it| !it.exact)
            && world.handoff.is_in_line(id)
            && pool.queue.get(id).is_some_and(|it| it.kind.priority < priority)
    };
    let behind: Vec<PodId> = world.handoff.unclaimed().filter(is_behind).collect();
    for &id in &behind {
        return_to_line(pool, id, world);
    }
    !behind.is_empty()
}

/// Undoes a booking of which kube-scheduler knows nothing yet. The pod is judged when it is reached.
fn return_to_line(pool: &mut Pool, id: PodId, world: &mut World) {
    pool.enqueue(id, world);
    pool.let_go(id, world);
}

fn ring(pool: &mut Pool, id: PodId, world: &mut World) {
    let now = world.now;
    let busy = pool.line.is_busy(pool.queue.cohorts.unasked(), CLAIM_WITHIN, now);
    let (has_lapsed, doubt_has_ended) = world.handoff.change(id, |ticket| {
        ticket.confinement.take_if(|it| it.until <= now);
        let is_due = |time: Option<Time>| time.is_some_and(|time| time <= now);
        if let Some(booking) = ticket.booking.as_mut().filter(|it| is_due(it.lapses))
            && busy
            && !booking.claimed
            && now < booking.since + CLAIM_AT_LATEST
        {
            booking.lapses = Some(now + CLAIM_WITHIN);
        }
        (is_due(ticket.booking.as_ref().and_then(|it| it.lapses)), is_due(ticket.doubted_until))
    });
    if has_lapsed && world.handoff.is_in_line(id) {
        return_to_line(pool, id, world);
    } else if has_lapsed {
        lapse(pool, id, world);
    } else if doubt_has_ended {
        pool.enqueue(id, world);
    } else if pool.queue.cohort_of(id).is_some() {
        pool.queue.cohorts.announce(News::HoldsMayEnd);
        pool.enqueue(id, world);
    }
}

/// Gives up on a booking. If kube-scheduler never asked for the room, it has passed over every
/// other pod that would fit there too, and they need not each lapse in turn. Those of lower
/// priority are excused, since the nomination kept them off.
fn lapse(pool: &mut Pool, id: PodId, world: &mut World) {
    let Some(booking) = pool.drop_booking(id, world) else { return };
    world.cluster.leave(booking.node, id);
    let Some(priority) = pool.queue.get(id).map(|it| it.kind.priority) else { return };
    let could_have_come = |key: &CohortKey| {
        (key.bookable && !booking.claimed && key.kind.priority >= priority)
            && pool.planner.scope.options(&key.kind)[booking.node]
            && world.cluster.need(&key.kind.requests).is_some_and(|it| it.fits(booking.node))
    };
    let mut doubted = vec![id];
    for (_, cohort) in pool.queue.cohorts.iter().filter(|(key, _)| could_have_come(key)) {
        // A pod that we hold has no cause to come back.
        let since = if cohort.fit == Fit::Held { Time(i64::MIN) } else { booking.since };
        let passed_over =
            |&pod: &PodId| world.handoff.get(pod).is_some_and(|it| it.asked < Some(since));
        doubted.extend(cohort.pods.values().copied().filter(passed_over));
    }
    for id in doubted {
        pool.set_aside(id, world);
        pool.stop_reserving_for(id, world);
        world.handoff.change(id, |ticket| {
            ticket.doubted_until = Some(world.now + DOUBT_FOR);
            ticket.no_reservation_until = Some(world.now + NO_RESERVATION_FOR);
            ticket.parked = true;
        });
        // This wakes it, so a pod that kube-scheduler does accept is cleared at once.
        pool.tell(id, Standing::Unclaimed, world);
    }
}

//! Telling the pods that go on waiting why.
//!
//! Room comes and goes all the time on a busy pool, and every notice costs a write. So a pod is
//! told at once only when it first waits or its verdict changes, and a review that the caller
//! paces corrects what has since stopped being true.

use std::cell::LazyCell;

use super::report_gangs;
use crate::engine::{
    cluster::NodeId,
    judgement::Judgement,
    model::{PodId, Reason, Standing},
    pool::Pool,
    queue::{CohortKey, Fit, Part, Pass},
    world::World,
};

pub fn tell_untold(pool: &mut Pool, world: &mut World) {
    for id in pool.take_untold() {
        tell_why(id, pool, world);
    }
    report_gangs::tell_untold(pool, world);
}

/// Tells a pod what keeps it from starting, unless it shows a hold or a reservation that has only
/// lost its room for the moment.
pub fn tell_why(id: PodId, pool: &Pool, world: &mut World) {
    if pool.queue.part_of(id) == Some(Part::Member) || pool.is_clearing_for(id, world) {
        return;
    }
    if pool.lacks_volumes(id, world) {
        return pool.tell(id, Standing::VolumeNotReady, world);
    }
    let Some((waiter, Fit::Nowhere | Fit::OnReservedNodes)) =
        pool.queue.get(id).zip(pool.queue.fit_of(id))
    else {
        return;
    };
    let may_stand = world.notices.shown(id).is_some_and(|shown| match shown.reason {
        Reason::Draining => pool.reservations.node_of(id).is_some(),
        Reason::Outbid => {
            waiter.pass == Pass::None
                && shown.deadline == pool.queue.clock(waiter).map(|clock| clock.deadline)
        }
        Reason::NodeReserved => true,
        _ => false,
    });
    if let Some(standing) =
        waiter.cohort().filter(|_| !may_stand).and_then(|key| obstacle(key, pool, world))
    {
        pool.tell(id, standing, world);
    }
}

/// Corrects every reason that is no longer the true one, and renews the estimates that have passed.
pub fn review(pool: &mut Pool, world: &mut World) {
    let revision = world.cluster.revision();
    let has_changed = std::mem::replace(&mut pool.seen.reviewed, revision) != revision;
    report_gangs::review(has_changed, pool, world);
    if !has_changed {
        return;
    }
    let bookable = pool.queue.cohorts.iter().filter(|(key, _)| key.bookable && key.gang.is_none());
    let cohorts: Vec<(CohortKey, Vec<PodId>)> =
        bookable.map(|(key, it)| (key.clone(), it.pods.values().copied().collect())).collect();
    for (key, mut pods) in cohorts {
        pods.retain(|&id| {
            let Some(node) = pool.reservations.node_of(id) else {
                return !pool.is_clearing_for(id, world);
            };
            if pool.needs_new_estimate(id, world) {
                let node = world.cluster.name(node).to_owned();
                pool.insist(id, Standing::Draining { node }, world);
            }
            false
        });
        let standing = obstacle(&key, pool, world).or_else(|| {
            pods.retain(|&id| {
                world.notices.reason(id) != Some(Reason::Outbid)
                    || pool.needs_new_estimate(id, world)
            });
            pods.first()?;
            let Judgement::Outbid(outbid) = pool.judge_cohort(&key, world) else { return None };
            Some(Standing::Outbid(outbid))
        });
        for (id, standing) in pods.into_iter().zip(standing.iter().cycle()) {
            let tell = if pool.needs_new_estimate(id, world) { Pool::insist } else { Pool::tell };
            tell(pool, id, standing.clone(), world);
        }
    }
}

/// Why a cohort cannot start. `None` if it fits on a node that is open to it.
fn obstacle(key: &CohortKey, pool: &Pool, world: &World) -> Option<Standing> {
    let (cluster, options) = (&world.cluster, pool.planner.scope.options(&key.kind));
    let need = cluster.need(&key.kind.requests);
    let Some(need) = need.filter(|need| options.ones().any(|node| need.is_within_capacity(node)))
    else {
        return Some(if options.is_clear() { Standing::NoUsableNode } else { Standing::TooLarge });
    };
    let refused = pool.refusals(key, world);
    let is_refused = |node: &NodeId| refused.is_some_and(|refused| refused[*node]);
    // The last judgement may have spared us the search.
    let is_full = refused.is_none() && pool.queue.cohorts.get(key)?.fit == Fit::Nowhere;
    let nodes = options.ones().take_while(|_| !is_full);
    let mut standing = if refused.is_some() { Standing::Unclaimed } else { Standing::NoRoom };
    let entrant = LazyCell::new(|| pool.entrant(key, world.now));
    for node in nodes.filter(|node| need.fits(*node) && !is_refused(node)) {
        if cluster.admits(node, &entrant) {
            return None;
        }
        standing = Standing::NodeReserved;
    }
    Some(standing)
}

//! Telling the pods that go on waiting why.
//!
//! Room comes and goes all the time on a busy pool, and every notice costs a write. So a pod is
//! told at once only when it first waits or its verdict changes, and a review that the caller
//! paces corrects what has since stopped being true.

use std::cell::LazyCell;

use super::report_gangs;
use crate::engine::{
    cluster::NodeId,
    evaluation::Evaluation,
    model::{PodId, PodStatus, Reason},
    pool::Pool,
    queue::{ClassKey, Fit, HoldExemption, Part},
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
        return pool.tell(id, PodStatus::VolumeNotReady, world);
    }
    let Some((pending, Fit::Nowhere | Fit::OnReservedNodes)) =
        pool.queue.get(id).zip(pool.queue.fit_of(id))
    else {
        return;
    };
    let may_stand = world.updates.shown(id).is_some_and(|shown| match shown.reason {
        Reason::Draining => pool.reservations.node_of(id).is_some(),
        Reason::Outbid => {
            pending.pass == HoldExemption::None
                && shown.deadline == pool.queue.clock(pending).map(|clock| clock.deadline)
        }
        Reason::NodeReserved => true,
        _ => false,
    });
    if let Some(status) =
        pending.cohort().filter(|_| !may_stand).and_then(|key| obstacle(key, pool, world))
    {
        pool.tell(id, status, world);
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
    let cohorts: Vec<(ClassKey, Vec<PodId>)> =
        bookable.map(|(key, it)| (key.clone(), it.pods.values().copied().collect())).collect();
    for (key, mut pods) in cohorts {
        pods.retain(|&id| {
            let Some(node) = pool.reservations.node_of(id) else {
                return !pool.is_clearing_for(id, world);
            };
            if pool.needs_new_estimate(id, world) {
                let node = world.cluster.name(node).to_owned();
                pool.insist(id, PodStatus::Draining { node }, world);
            }
            false
        });
        let status = obstacle(&key, pool, world).or_else(|| {
            pods.retain(|&id| {
                world.updates.reason(id) != Some(Reason::Outbid)
                    || pool.needs_new_estimate(id, world)
            });
            pods.first()?;
            let Evaluation::Outbid(outbid) = pool.judge_cohort(&key, world) else { return None };
            Some(PodStatus::Outbid(outbid))
        });
        for (id, status) in pods.into_iter().zip(status.iter().cycle()) {
            let tell = if pool.needs_new_estimate(id, world) { Pool::insist } else { Pool::tell };
            tell(pool, id, status.clone(), world);
        }
    }
}

/// Why a cohort cannot start. `None` if it fits on a node that is open to it.
fn obstacle(key: &ClassKey, pool: &Pool, world: &World) -> Option<PodStatus> {
    let (cluster, options) = (&world.cluster, pool.planner.scope.options(&key.class));
    let need = cluster.need(&key.class.requests);
    let Some(need) = need.filter(|need| options.ones().any(|node| need.is_within_capacity(node)))
    else {
        return Some(if options.is_clear() {
            PodStatus::NoUsableNode
        } else {
            PodStatus::TooLarge
        });
    };
    let refused = pool.refusals(key, world);
    let is_refused = |node: &NodeId| refused.is_some_and(|refused| refused[*node]);
    // The last judgement may have spared us the search.
    let is_full = refused.is_none() && pool.queue.cohorts.get(key)?.fit == Fit::Nowhere;
    let nodes = options.ones().take_while(|_| !is_full);
    let mut status = if refused.is_some() { PodStatus::Unclaimed } else { PodStatus::NoRoom };
    let candidate = LazyCell::new(|| pool.candidate(key, world.now));
    for node in nodes.filter(|node| need.fits(*node) && !is_refused(node)) {
        if cluster.admits(node, &candidate) {
            return None;
        }
        status = PodStatus::NodeReserved;
    }
    Some(status)
}

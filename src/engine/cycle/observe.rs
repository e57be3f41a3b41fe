//! Gangs under a policy that only observes. kube-scheduler starts their members one by one, so the
//! figures have to say what became of the whole gang, and what Enforce would have done with it.

use std::time::Duration;

use super::started;
use crate::engine::{
    cluster::Measure, gangs::MADE_WITHIN, model::GroupId, pool::Pool, queue::Crew, seats::Search,
    world::World,
};

/// A gang that is incomplete for this long counts as one that Enforce would have held.
const COMPLETE_WITHIN: Duration = Duration::from_secs(5);

pub fn review(id: GroupId, pool: &mut Pool, world: &mut World) {
    let fits = world
        .gangs
        .get(id)
        .and_then(|gang| gang.observation.fits)
        .or_else(|| fits(id, pool, world));
    let Some(gang) = world.gangs.get_mut(id) else { return };
    gang.observation.fits = fits;
    let complete_by = gang.origin.seen + COMPLETE_WITHIN;
    if fits.is_some() || complete_by <= world.now || gang.is_over() {
        for value in gang.observation.uncounted.drain(..) {
            pool.counters.observe(fits == Some(true), value);
        }
    } else {
        gang.recount_at = Some(complete_by);
    }

    let makeup = gang.agreed_makeup().ok().flatten().cloned().unwrap_or_default();
    gang.was_whole |= gang.missing(&makeup) == 0;
    let patience = if gang.awaits_later_stage() { MADE_WITHIN } else { COMPLETE_WITHIN };
    started::watch_size(id, &makeup, patience, world);
}

/// Whether there is room for all the members that it still lacks. `None` while it is incomplete.
fn fits(id: GroupId, pool: &Pool, world: &World) -> Option<bool> {
    let gang = world.gangs.get(id)?;
    let makeup = gang.agreed_makeup().ok()??;
    let missing = gang.missing(makeup);
    if gang.waiting.len() + (makeup.size - makeup.first_stage().min(makeup.size)) < missing {
        return None;
    }
    let waiters = gang.waiting_ids().take(missing).filter_map(|member| pool.queue.get(member));
    let members = waiters.map(|waiter| (Pool::role_of(waiter, world), waiter.pod.id));
    let crew = Crew::new(members, 0, gang.topology().map(Into::into));
    Some(crew.is_none_or(|crew| {
        Search { crew: &crew, scope: &pool.planner.scope, world }.fits(Measure::Free, true)
    }))
}

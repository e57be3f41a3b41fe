//! Gangs under a policy that only observes. kube-scheduler starts their members one by one, so the
//! figures have to say what became of the whole gang, and what Enforce would have done with it.

use std::time::Duration;

use super::started;
use crate::engine::{
    assignment::Search, cluster::Measure, gangs::MADE_WITHIN, model::GroupId, pool::Pool,
    queue::Job, world::World,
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

    let gang_size = gang.agreed_gang_size().ok().flatten().cloned().unwrap_or_default();
    gang.was_whole |= gang.missing(&gang_size) == 0;
    let patience = if gang.awaits_later_stage() { MADE_WITHIN } else { COMPLETE_WITHIN };
    started::watch_size(id, &gang_size, patience, world);
}

/// Whether there is room for all the members that it still lacks. `None` while it is incomplete.
fn fits(id: GroupId, pool: &Pool, world: &World) -> Option<bool> {
    let gang = world.gangs.get(id)?;
    let gang_size = gang.agreed_gang_size().ok()??;
    let missing = gang.missing(gang_size);
    if gang.waiting.len() + (gang_size.size - gang_size.first_stage().min(gang_size.size)) < missing
    {
        return None;
    }
    let pods = gang.waiting_ids().take(missing).filter_map(|member| pool.queue.get(member));
    let members = pods.map(|pending| (Pool::role_of(pending, world), pending.pod.id));
    let crew = Job::new(members, 0, gang.topology().map(Into::into));
    Some(crew.is_none_or(|crew| {
        Search { crew: &crew, scope: &pool.planner.scope, world }.fits(Measure::Free, true)
    }))
}

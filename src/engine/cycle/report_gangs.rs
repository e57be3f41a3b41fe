//! Telling the members of a gang that has not started why. They all wait for the same reason.

use std::{collections::BTreeSet, time::Duration};

use crate::engine::{
    assignment::Search,
    cluster::Measure,
    gangs::{Gang, State},
    model::{Fault, GroupId, PodId, PodStatus, Reason},
    pool::Pool,
    queue::{Fit, Job},
    world::World,
};

/// Most gangs are complete by then, and telling their members sooner would delay their start.
const CREATED_WITHIN: Duration = Duration::from_secs(5);

/// Tells the news that cannot wait for the next review.
pub fn tell_untold(pool: &mut Pool, world: &mut World) {
    for gang in pool.take_untold_gangs() {
        for (member, status) in standings(gang, pool, world) {
            // Most gangs are complete within moments, and telling would be two writes for nothing.
            let may_wait = matches!(
                status.reason(),
                Reason::GangIncomplete | Reason::GangBlocked | Reason::BeyondGangSize
            );
            if !may_wait || world.updates.reason(member) == Some(Reason::Placed) {
                pool.tell(member, status, world);
            }
        }
    }
}

/// Corrects every reason and figure that is no longer the true one.
pub fn review(has_room_changed: bool, pool: &Pool, world: &mut World) {
    let is_being_created = |gang: &Gang| {
        let oldest = gang.waiting_ids().next().and_then(|member| pool.queue.get(member));
        gang.state == State::Gathering
            && oldest.is_some_and(|it| world.now < it.history.first_seen + CREATED_WITHIN)
    };
    let is_due = |gang: &Gang| {
        gang.home.as_ref() == Some(&pool.policy().name)
            && !is_being_created(gang)
            && (has_room_changed
                || gang.state != State::Queued
                || gang.waiting_ids().any(|it| world.updates.shown(it).is_none()))
    };
    let due: Vec<GroupId> = world.gangs.iter().filter(|it| is_due(it.1)).map(|it| it.0).collect();
    for gang in due {
        for (member, status) in standings(gang, pool, world) {
            pool.correct(member, status, world);
        }
    }
}

fn standings(id: GroupId, pool: &Pool, world: &World) -> Vec<(PodId, PodStatus)> {
    let Some(gang) = world.gangs.get(id) else { return Vec::new() };
    let name = |member: PodId| pool.queue.get(member).map(|it| format!("pod {}", it.pod.name));
    let (reason, cause) = match &gang.state {
        State::Gathering => (Reason::GangIncomplete, None),
        State::Faulty(Fault::Unread(owner)) => {
            (Reason::GangIncomplete, Some(format!("{owner} has not been read yet")))
        }
        State::Faulty(Fault::Invalid(cause)) => (Reason::GangInvalid, Some(cause.clone())),
        State::Blocked(member) => (Reason::GangBlocked, name(*member)),
        State::Resting => (Reason::GangRefused, gang.refused.and_then(name)),
        State::Queued => {
            let Some(crew) = pool.queue.crew(id) else { return Vec::new() };
            let in_crew: BTreeSet<PodId> = crew.pods().collect();
            let beyond = gang.waiting_ids().filter(|member| !in_crew.contains(member));
            let beyond = beyond.map(|member| (member, PodStatus::of_gang(Reason::BeyondGangSize)));
            return beyond
                .chain(of_crew(id, crew, gang.refused.and_then(name), pool, world))
                .collect();
        }
        State::Trying | State::Started | State::Unmanaged => return Vec::new(),
    };
    let status = PodStatus::Gang { reason, cause };
    gang.waiting_ids().map(|member| (member, status.clone())).collect()
}

/// Nothing for a crew that has no verdict, is held or has room being cleared, as it is told then.
fn of_crew(
    id: GroupId,
    crew: &Job,
    refused: Option<String>,
    pool: &Pool,
    world: &World,
) -> Vec<(PodId, PodStatus)> {
    let first = crew.pods().next().filter(|&member| !pool.is_clearing_for(member, world));
    if first.and_then(|member| pool.queue.fit_of(member)) != Some(Fit::Nowhere) {
        return Vec::new();
    }
    if let Some(reservation) = pool.reservations.of_gang(id) {
        let assignment =
            crew.pods().filter_map(|member| Some((member, reservation.node_of(member)?)));
        let status = |node| PodStatus::Draining { node: world.cluster.name(node).to_owned() };
        return assignment.map(|(member, node)| (member, status(node))).collect();
    }
    let search = Search { crew, scope: &pool.planner.scope, world };
    let status = if let Some(needs) = pool.reservations.denied(id) {
        let cause = format!(
            "it needs {needs} nodes, and {} may be reserved",
            pool.planner.scope.reservation_cap()
        );
        PodStatus::Gang { reason: Reason::GangOverShare, cause: Some(cause) }
    } else if !search.fits(Measure::Capacity, false) {
        let cause = crew.topology.as_ref().map(|label| format!("its nodes must share one {label}"));
        PodStatus::Gang { reason: Reason::GangTooLarge, cause }
    } else if !search.fits(Measure::Free, false) {
        PodStatus::of_gang(Reason::GangNoRoom)
    } else if search.fits(Measure::Free, true) {
        PodStatus::NodeReserved
    } else {
        PodStatus::Gang { reason: Reason::GangRefused, cause: refused }
    };
    crew.pods().map(|member| (member, status.clone())).collect()
}

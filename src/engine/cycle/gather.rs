//! Looking at each gang that has changed: queueing it once it is complete, and letting its members
//! through once kube-scheduler has accepted them all.
//!
//! ```text
//!            complete          room for all          all accepted
//! Gathering ──────────▶ Queued ────────────▶ Trying ──────────────▶ Started
//!                        ▲ ▲                  │ │
//!                        │ └── a booking ends ┘ │ refused again
//!                        └────── Resting ◀──────┘
//! ```

use std::collections::BTreeSet;

use super::{stand_ins, started};
use crate::engine::{
    adaptive::JobId,
    cluster::NodeId,
    gangs::{Attempt, Gang, State},
    handoff::{Booking, Record, Stage, Ticket},
    model::{GroupId, Makeup, Pod, PodId, Time},
    pool::Pool,
    pools::Pools,
    queue::{Crew, Part, Role, Waiter},
    world::World,
};

pub fn review(pools: &mut Pools, world: &mut World) {
    world.touch_gangs_on_changed_nodes();
    while let Some(id) = world.gangs.next_changed(world.now) {
        let home = world.gangs.get(id).and_then(|gang| gang.home.clone()).filter(|_| world.leading);
        let mut state = State::Unmanaged;
        for pool in pools.iter_mut() {
            if home.as_ref() == Some(&pool.policy().name) && pool.enforces() {
                state = advance(id, pool, world);
            } else {
                pool.dismiss(id, world);
            }
        }
        if state == State::Unmanaged {
            stand_ins::release(id, |_| true, world);
        }
        let alarm = enter(id, state, world);
        world.gangs.settle(id, alarm);
    }
}

/// Books room for every member of a queued gang, on these nodes, and has kube-scheduler come for it.
pub fn launch(
    id: GroupId,
    nodes: impl Iterator<Item = NodeId>,
    pool: &mut Pool,
    world: &mut World,
) {
    let Some(crew) = pool.queue.crew(id).cloned() else { return };
    let was_reserved = pool.reservations.of_gang(id).is_some();
    pool.stop_reserving(JobId::Gang(id), world);
    for ((role, member), node) in crew.members().zip(nodes) {
        if role.is_absent {
            stand_ins::keep_for(id, member, &role.kind, node, world);
        } else {
            pool.book(member, Booking { was_reserved, ..Booking::on(node, world.now) }, world);
            pool.wake(member, world);
        }
    }
    if let Some(gang) = world.gangs.get_mut(id) {
        let members = crew.pods().collect();
        gang.attempt = Some(Attempt { members, is_committed: false, was_refused: false });
        gang.state = State::Trying;
    }
}

fn advance(id: GroupId, pool: &mut Pool, world: &mut World) -> State {
    follow_attempt(id, pool, world);
    let state = match world.gangs.get(id) {
        Some(gang) if gang.has_started() || gang.starts_singly => {
            started::keep_whole(id, pool, world)
        }
        Some(Gang { attempt: Some(_), .. }) => State::Trying,
        _ => assemble(id, pool, world),
    };
    if !matches!(state, State::Queued | State::Trying) {
        pool.dismiss(id, world);
    }
    if !matches!(state, State::Started | State::Trying) {
        pool.note_untold(JobId::Gang(id));
    }
    state
}

/// Returns when the gang is next due.
fn enter(id: GroupId, state: State, world: &mut World) -> Option<Time> {
    let gang = world.gangs.get_mut(id)?;
    if state == State::Unmanaged {
        (gang.attempt, gang.shortage) = (None, None);
        gang.ended.clear();
    }
    gang.seeks_room &= state == State::Started;
    gang.state = state;
    let expiries = gang.vacancies.iter().filter_map(|vacancy| vacancy.until);
    let shortage = gang.shortage.filter(|it| !it.is_lasting).map(|it| it.lasts_from);
    expiries.chain(shortage).chain(gang.rest_ends(world.now)).min()
}

fn follow_attempt(id: GroupId, pool: &Pool, world: &mut World) {
    let World { gangs, handoff, cluster, now, .. } = world;
    let Some(gang) = gangs.get_mut(id) else { return };
    let Some(mut attempt) = gang.attempt.take() else { return };
    let size = attempt.members.len();
    attempt.members.retain(|&id| pool.queue.get(id).is_some() && handoff.booking(id).is_some());

    let is_confirmed = |&id: &PodId| handoff.get(id).is_some_and(Ticket::is_confirmed);
    let is_intact = attempt.members.len() == size && gang.agreed_makeup().is_ok();
    // A member that is bound all the same, as by hand, leaves no way back.
    let commits = !attempt.is_committed
        && (!gang.running.is_empty() || (is_intact && attempt.members.iter().all(is_confirmed)));
    attempt.is_committed |= commits;
    // Giving up one member's room would now cost the others a failed binding.
    let is_at_barrier = |&id: &PodId| handoff.get(id).is_some_and(|ticket| ticket.is_at_barrier);
    let is_under_way = is_intact && attempt.members.iter().any(is_at_barrier);
    let is_uncontested = |id: PodId| {
        let soft =
            handoff.get(id).and_then(|it| Some((it, it.tentative().filter(|it| !it.exact)?.node)));
        soft.is_some_and(|(it, node)| {
            handoff.contest(cluster, *now).rival(it, node, |_| true).is_none()
        })
    };
    let firm = attempt.members.iter().copied();
    let firm: Vec<PodId> =
        firm.filter(|&id| commits || (is_under_way && is_uncontested(id))).collect();

    let goes_on = if attempt.is_committed { !attempt.members.is_empty() } else { is_intact };
    if goes_on {
        gang.attempt = Some(attempt);
    } else if attempt.was_refused && gang.running.is_empty() {
        gang.count_failure(*now);
    }
    for member in firm {
        world.handoff.make_firm(member);
        if world.handoff.stage(member) == Some(Stage::Ready) {
            pool.wake(member, world);
        }
    }
}

/// Queues a gang of which nothing runs, if it can start, and otherwise sets its members aside.
fn assemble(id: GroupId, pool: &mut Pool, world: &mut World) -> State {
    stand_ins::release(id, |_| true, world);
    let Some(gang) = world.gangs.get_mut(id) else { return State::Gathering };
    let makeup = gang.agreed_makeup().map(|makeup| makeup.cloned().unwrap_or_default());
    gang.come_to_rest(makeup.as_ref().map_or(usize::MAX, |makeup| makeup.size));
    if makeup.as_ref().is_ok_and(|makeup| gang.missing(makeup) == 0) && !gang.is_over() {
        // Enough members have succeeded, so those that wait are beyond its size.
        return started::keep_whole(id, pool, world);
    }
    let waiting: Vec<PodId> = gang.waiting_ids().collect();
    for &member in &waiting {
        pool.set_part(member, Part::Member, world);
    }
    match makeup.map_err(State::Faulty).and_then(|it| pick_crew(id, &it, &waiting, pool, world)) {
        Ok(crew) => {
            pool.enqueue_crew(id, crew, &waiting, world);
            State::Queued
        }
        Err(state) => {
            for member in waiting {
                pool.set_aside(member, world);
            }
            state
        }
    }
}

/// Fails with the state of a gang that cannot be queued.
fn pick_crew(
    id: GroupId,
    makeup: &Makeup,
    waiting: &[PodId],
    pool: &mut Pool,
    world: &World,
) -> Result<Crew, State> {
    let gang = world.gangs.get(id).ok_or(State::Gathering)?;
    let missing = gang.missing(makeup);
    let later = makeup.size.saturating_sub(makeup.first_stage());
    if waiting.len() < missing.saturating_sub(later).max(1) {
        return Err(State::Gathering);
    }
    let (blocked, mut ready): (Vec<PodId>, Vec<PodId>) =
        waiting.iter().partition(|&&member| pool.lacks_volumes(member, world));
    if let Some(&member) = blocked.first().filter(|_| ready.len() < missing) {
        return Err(State::Blocked(member));
    }
    if gang.rest_ends(world.now).is_some() {
        return Err(State::Resting);
    }
    ready.truncate(missing);
    let waiters: Vec<&Waiter> = ready.iter().filter_map(|&member| pool.queue.get(member)).collect();
    let arrival = waiters.iter().map(|waiter| waiter.history.arrival).min().unwrap_or_default();
    let present = waiters.iter().map(|waiter| (role_of(waiter, world), waiter.pod.id));
    let mut members: Vec<(Role, PodId)> = present.collect();
    let groups = waiters.iter().flat_map(|waiter| &waiter.groups).filter(|&&group| group != id);
    let groups = groups.copied().collect::<BTreeSet<_>>().into_iter().collect();
    let present: Vec<&Pod> = waiters.iter().map(|waiter| &waiter.pod).collect();
    let models = stand_ins::models(makeup, missing - ready.len(), &present);
    members.extend(stand_ins::roles(id, models, pool, world));
    let crew = Crew::new(members, arrival, gang.topology().map(Into::into));
    Ok(Crew { groups, ..crew.ok_or(State::Gathering)? })
}

pub fn role_of(waiter: &Waiter, world: &World) -> Role {
    Role {
        kind: waiter.kind.clone(),
        repulsions: waiter.pod.repulsions.clone(),
        cell: waiter.pod.marks.as_ref().and_then(|marks| marks.cell.clone()),
        refusals: world.handoff.record(waiter.pod.id).map_or(0, Record::digest),
        is_absent: false,
    }
}

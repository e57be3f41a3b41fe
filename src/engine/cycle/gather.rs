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

use std::collections::{BTreeMap, BTreeSet};

use super::{affinity::Ties, observe, stand_ins, started};
use crate::engine::{
    adaptive::JobId,
    assignment::Search,
    cluster::{Measure, NodeId, Scenario},
    gangs::{Attempt, Gang, State},
    handoff::{Booking, Stage, Ticket},
    model::{GangSize, GroupId, Pod, PodId, Time},
    pool::Pool,
    pools::Pools,
    queue::{Job, Part, PendingPod, PodSet},
    world::World,
};

pub fn review(pools: &mut Pools, world: &mut World) {
    world.touch_gangs_on_changed_nodes();
    while let Some(id) = world.gangs.next_changed(world.now) {
        world.gangs.count_done(id, world.now);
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
            match home.and_then(|home| pools.named(&home)) {
                Some(pool) => observe::review(id, pool, world),
                None => world.gangs.get_mut(id).into_iter().for_each(|gang| gang.shortage = None),
            }
        }
        pools.iter_mut().for_each(|pool| stand_ins::charge(id, pool, world));
        let timer = enter(id, state, world);
        world.gangs.settle(id, timer);
    }
}

/// Books room for every member of a queued gang, on these nodes, and has kube-scheduler come for it.
pub fn launch(id: GroupId, nodes: &[NodeId], pool: &mut Pool, world: &mut World) {
    let Some(crew) = pool.queue.crew(id).cloned() else { return };
    let was_reserved = pool.reservations.of_gang(id).is_some();
    pool.stop_reserving(JobId::Gang(id), world);
    for ((role, member), &node) in crew.members().zip(nodes) {
        if role.is_absent {
            stand_ins::keep_for(id, member, &role.class, node, world);
        } else {
            pool.book(member, Booking { was_reserved, ..Booking::on(node, world.now) }, world);
            pool.wake(member, world);
        }
    }
    stand_ins::charge(id, pool, world);
    let is_parted = is_parted(&crew, nodes, world);
    if let Some(gang) = world.gangs.get_mut(id) {
        let (members, followings) = (crew.pods().collect(), crew.followings);
        gang.attempt = Some(Attempt {
            members,
            is_committed: false,
            was_refused: false,
            is_parted,
            followings,
        });
        gang.state = State::Trying;
    }
}

/// Whether these nodes put the members of some cell in different domains.
fn is_parted(crew: &Job, nodes: &[NodeId], world: &World) -> bool {
    let mut domains = BTreeMap::new();
    let mut cells = crew
        .members()
        .zip(nodes)
        .filter_map(|((role, _), &node)| Some((role.cell.as_ref()?, node)));
    cells.any(|(cell, node)| {
        let domain = world.cluster.label(node, &cell.label);
        *domains.entry(cell.id).or_insert(domain) != domain
    })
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
        gang.attempt = None;
        gang.ended.clear();
    }
    gang.seeks_room &= state == State::Started;
    gang.state = state;
    gang.next_timer(world.now)
}

fn follow_attempt(gang_id: GroupId, pool: &Pool, world: &mut World) {
    let World { gangs, handoff, cluster, now, has_bind_verb, .. } = world;
    let Some(mut attempt) = gangs.get_mut(gang_id).and_then(|gang| gang.attempt.take()) else {
        return;
    };
    let size = attempt.members.len();
    attempt.members.retain(|&id| {
        gangs.id_of(id) == Some(gang_id)
            && pool.queue.get(id).is_some()
            && handoff.booking(id).is_some()
    });
    let Some(gang) = gangs.get_mut(gang_id) else { return };

    // Without the barrier no member is placed before all are let through, so no follower is offered a node.
    let is_confirmed = |&id: &PodId| {
        handoff.get(id).is_some_and(Ticket::is_confirmed)
            || (!*has_bind_verb && pool.is_follower(id, gang_id))
    };
    let is_intact = attempt.members.len() == size && gang.agreed_gang_size().is_ok();
    let are_confirmed =
        !attempt.is_committed && is_intact && attempt.members.iter().all(is_confirmed);
    if are_confirmed {
        gang.let_through(attempt.members.clone(), *now);
    }
    // A member that is bound all the same, as by hand, leaves no way back.
    let commits = are_confirmed || (!attempt.is_committed && !gang.running.is_empty());
    attempt.is_committed |= commits;
    // Giving up one member's room would now cost the others a failed binding.
    let awaits_permit = |&id: &PodId| handoff.get(id).is_some_and(|ticket| ticket.awaits_permit);
    let is_under_way = is_intact && attempt.members.iter().any(awaits_permit);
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

    let is_placed = |&id: &PodId| handoff.stage(id) == Some(Stage::Accepted);
    let due = attempt.followings.extract_if(.., |it| is_intact && it.sought.iter().all(is_placed));
    let due: BTreeSet<PodId> =
        due.flat_map(|it| it.followers).filter(|id| !is_placed(id)).collect();

    let goes_on = if attempt.is_committed { !attempt.members.is_empty() } else { is_intact };
    if goes_on {
        gang.attempt = Some(attempt);
    } else if attempt.was_refused && gang.running.is_empty() {
        gang.must_stay_together |= attempt.is_parted;
        gang.count_failure(*now);
    }
    for follower in due {
        pool.wake_follower(follower, world);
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
    let gang_size = gang.agreed_gang_size().map(|gang_size| gang_size.cloned().unwrap_or_default());
    let has_failed = matches!(gang.state, State::Trying | State::Resting);
    // Its rest from reservations may be what has just ended.
    if gang.refused.is_some() && gang.is_trusted(world.now) {
        pool.queue.cohorts.seek_reservations_again();
        pool.evictions.look_again();
    }
    gang.come_to_rest();
    if gang_size.as_ref().is_ok_and(|gang_size| gang.missing(gang_size) == 0) && !gang.is_over() {
        // Enough members have succeeded, so those that wait are beyond its size.
        return started::keep_whole(id, pool, world);
    }
    let waiting: Vec<PodId> = gang.waiting_ids().collect();
    if gang.take_rehearing(world.now) {
        forgive_on_full_nodes(&waiting, pool, world);
    }
    for &member in &waiting {
        pool.set_part(member, Part::Member, world);
    }
    let picked = gang_size.map_err(State::Faulty).and_then(|gang_size| {
        let crew = pick_crew(id, &gang_size, &waiting, pool, world)?;
        if has_failed && forgive_followers(&crew, pool, world) {
            pick_crew(id, &gang_size, &waiting, pool, world)
        } else {
            Ok(crew)
        }
    });
    match picked {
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

/// kube-scheduler never offers a node that is too full, so it cannot take back a refusal there. On a
/// busy pool the gang would stay refused long after the obstacle had gone.
fn forgive_on_full_nodes(members: &[PodId], pool: &Pool, world: &mut World) {
    for PendingPod { pod, class, .. } in members.iter().filter_map(|&member| pool.queue.get(member))
    {
        let is_full = |node| !world.cluster.takes(node, &class.requests, Scenario::NOW, &[]);
        world.handoff.forget_refusals(pod.id, is_full);
    }
}

/// kube-scheduler offers a follower nodes only during an attempt, so nothing overrules its refusals.
/// They are forgotten once they leave the gang no room. Returns whether they were.
fn forgive_followers(crew: &Job, pool: &Pool, world: &mut World) -> bool {
    let search = Search { crew, scope: &pool.planner.scope, world };
    let is_stuck = !crew.followings.is_empty() && !search.fits(Measure::Free, true);
    for &follower in crew.followings.iter().flat_map(|it| &it.followers).filter(|_| is_stuck) {
        world.handoff.forget_refusals(follower, |_| true);
    }
    is_stuck
}

/// Fails with the state of a gang that cannot be queued.
fn pick_crew(
    id: GroupId,
    gang_size: &GangSize,
    waiting: &[PodId],
    pool: &mut Pool,
    world: &World,
) -> Result<Job, State> {
    let gang = world.gangs.get(id).ok_or(State::Gathering)?;
    let missing = gang.missing(gang_size);
    let later = gang_size.size.saturating_sub(gang_size.first_stage());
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
    let pods: Vec<&PendingPod> =
        ready.iter().filter_map(|&member| pool.queue.get(member)).collect();
    let arrival = pods.iter().map(|pending| pending.history.arrival).min().unwrap_or_default();
    let present: Vec<&Pod> = pods.iter().map(|pending| &pending.pod).collect();
    let Ties { cells, followings } = Ties::among(&present);
    let member = |pending: &&PendingPod| {
        let (role, id) = (Pool::role_of(pending, world), pending.pod.id);
        (PodSet { cell: role.cell.or_else(|| cells.get(&id).cloned()), ..role }, id)
    };
    let mut members: Vec<(PodSet, PodId)> = pods.iter().map(member).collect();
    let groups = pods.iter().flat_map(|pending| &pending.groups).filter(|&&group| group != id);
    let groups = groups.copied().collect::<BTreeSet<_>>().into_iter().collect();
    let models = stand_ins::models(gang_size, missing - ready.len(), &present);
    members.extend(stand_ins::roles(id, models, pool, world));
    let crew = Job::new(members, arrival, gang.topology().map(Into::into));
    let may_part = !cells.is_empty() && !gang.must_stay_together;
    Ok(Job { groups, followings, may_part, ..crew.ok_or(State::Gathering)? })
}

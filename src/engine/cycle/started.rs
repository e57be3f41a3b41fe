//! Keeping a gang whole once it has started. A member takes the place that was kept for it, and one
//! whose binding was cut short goes before all other pods. Any other waits at its own priority.

use std::{collections::BTreeSet, time::Duration};

use super::stand_ins;
use crate::engine::{
    assignment,
    cluster::{Candidate, Scenario},
    evaluation::Evaluation,
    gangs::{Gang, MADE_WITHIN, Placeholder, REPLACED_WITHIN, Shortage, State},
    handoff::Booking,
    model::{BelowSize, GangSize, GroupId, Node, PodId, PodState, Reason},
    planner::MayHold,
    pool::Pool,
    pools::Pools,
    queue::{Job, Part},
    world::World,
};

pub fn keep_whole(id: GroupId, pool: &mut Pool, world: &mut World) -> State {
    let Some(gang) = world.gangs.get_mut(id) else { return State::Started };
    let gang_size = gang.membership().and_then(|it| it.gang_size.clone().ok()).unwrap_or_default();
    let missing = if gang.starts_singly { 0 } else { gang.missing(&gang_size) };
    gang.was_whole |= missing == 0;
    if !gang.running.is_empty() {
        gang.forget_failures();
    }
    let is_staged = gang.awaits_later_stage();
    let may_keep_more = is_staged && world.now < gang.made_by(world.now);
    let part = |member: PodId| {
        if gang.was_let_through(member, world.now) { Part::Missing } else { Part::Extra }
    };
    let waiting: Vec<(PodId, Part)> =
        gang.waiting_ids().map(|member| (member, part(member))).collect();

    review_placeholders(id, pool, world);
    let (mut ready, mut booked, mut seeks_room) = (0, 0, false);
    for (member, part) in waiting {
        pool.set_part(member, part, world);
        if !pool.lacks_volumes(member, world) {
            fill_a_placeholder(id, member, pool, world);
            seeks_room |= part == Part::Missing && move_failed_binding(member, pool, world);
            ready += 1;
            booked += usize::from(world.handoff.booking(member).is_some());
        }
    }
    let absent = missing.saturating_sub(ready);
    release_surplus(id, missing.saturating_sub(booked), absent, world);
    stand_ins::keep_within_quota(id, world);
    let kept = world.gangs.get(id).map_or(0, |gang| gang.placeholders.len());
    seeks_room |=
        may_keep_more && keep_room_again(id, &gang_size, absent.saturating_sub(kept), pool, world);
    world.gangs.get_mut(id).into_iter().for_each(|gang| gang.seeks_room = seeks_room);

    watch_size(id, &gang_size, if is_staged { MADE_WITHIN } else { REPLACED_WITHIN }, world);
    State::Started
}

/// For a new leader: finds the gangs whose bindings were cut short. Labels cannot show that, as
/// a tenant may write any. But such a gang is complete, and its pending members show no wait.
pub fn resume_bindings(pools: &Pools, world: &mut World) {
    let shows_no_wait = |&member: &PodId| {
        let state =
            pools.of(member).and_then(|pool| pool.queue.get(member)).map(|it| &it.pod.state);
        matches!(state, Some(PodState::Waiting(progress)) if progress.told.is_none_or(Reason::admits))
    };
    let cut_short = |(id, gang): (GroupId, &Gang)| {
        let gang_size = gang.agreed_gang_size().ok()??;
        let members: BTreeSet<PodId> =
            gang.waiting_ids().filter(shows_no_wait).take(gang.missing(gang_size)).collect();
        let is_complete = gang.running.len() + members.len() >= gang_size.first_stage();
        (!gang.running.is_empty() && is_complete).then_some((id, members))
    };
    for (id, members) in world.gangs.iter().filter_map(cut_short).collect::<Vec<_>>() {
        if let Some(gang) = world.gangs.get_mut(id) {
            gang.let_through(members, world.now);
        }
    }
}

/// Keeps the room of the members that have just been lost, and frees what has stopped being of use.
fn review_placeholders(id: GroupId, pool: &Pool, world: &mut World) {
    let Some(gang) = world.gangs.get_mut(id) else { return };
    let counted =
        |it: Placeholder| Placeholder { requests: pool.policy().counted(&it.requests), ..it };
    // A gang that never ran whole has no run for a replacement to save.
    let ended: Vec<Placeholder> =
        gang.ended.drain(..).filter(|_| gang.was_whole).map(counted).collect();
    let is_over = |placeholder: &&Placeholder| {
        placeholder.until <= world.now
            || placeholder
                .lost
                .is_some_and(|loss| !world.gangs.expects_replacement(id, loss, world.now))
            || world.cluster.node(placeholder.node).is_none_or(Node::is_cordoned)
            || world.health.is_closed(placeholder.node)
    };
    let kept = world.gangs.get(id).into_iter().flat_map(|gang| &gang.placeholders);
    let over: BTreeSet<PodId> =
        kept.chain(&ended).filter(is_over).map(|placeholder| placeholder.id).collect();
    stand_ins::release(id, |placeholder| over.contains(&placeholder.id), world);
    for placeholder in ended.into_iter().filter(|placeholder| !over.contains(&placeholder.id)) {
        // If the member was evicted, its room is booked for the pod that it made way for.
        if world.cluster.takes(placeholder.node, &placeholder.requests, Scenario::After(&[]), &[]) {
            stand_ins::keep(id, placeholder, world);
        }
    }
}

/// Gives a member a place that was kept for a pod like it. A larger pod may have one only if it
/// has begun to yield, and the node is reserved for no job of its priority or above.
fn fill_a_placeholder(id: GroupId, member: PodId, pool: &mut Pool, world: &mut World) {
    let pending = pool.queue.get(member).filter(|_| world.handoff.booking(member).is_none());
    let Some((pending, gang)) = pending.zip(world.gangs.get(id)) else { return };
    let requests = &pending.class.requests;
    let is_usable = |placeholder: &Placeholder| {
        let Placeholder { id, node, .. } = *placeholder;
        let is_entitled = requests.is_within(&placeholder.requests)
            || (placeholder.yields(world.now)
                && world.cluster.reserved_at(node) < Some(pending.pod.priority));
        is_entitled
            && world.cluster.takes(node, requests, Scenario::After(&[id]), &[])
            && pool.planner.scope.options(&pending.class)[node]
            && world.handoff.record(member).is_some_and(|it| !it.is_refused_on(node))
    };
    // A small launcher must not take a worker's place while its own is there.
    let best = gang.placeholders.iter().min_by_key(|it| (it.requests != *requests, !is_usable(it)));
    let Some(best) = best.filter(|best| is_usable(best)) else { return };
    let (placeholder, exact) = (best.id, requests.is_within(&best.requests));
    let booking = Booking { exact, is_for_gang: true, ..Booking::on(best.node, world.now) };
    stand_ins::release(id, |it| it.id == placeholder, world);
    world.gangs.get_mut(id).into_iter().for_each(|gang| gang.over_quota_until = None);
    pool.book(member, booking, world);
    pool.wake(member, world);
}

/// Frees the places that no member needs. A lost member's is kept for a pod like it, as long as some
/// member is `unplaced`. That of a later stage is kept only for a member that is still `absent`.
fn release_surplus(id: GroupId, unplaced: usize, absent: usize, world: &mut World) {
    let placeholders = world.gangs.get(id).into_iter().flat_map(|gang| &gang.placeholders);
    let (lost, later): (Vec<&Placeholder>, Vec<&Placeholder>) =
        placeholders.partition(|it| it.lost.is_some());
    let surplus =
        lost.iter().skip(unplaced).chain(later.iter().skip(absent.saturating_sub(lost.len())));
    let surplus: BTreeSet<PodId> = surplus.map(|placeholder| placeholder.id).collect();
    stand_ins::release(id, |placeholder| surplus.contains(&placeholder.id), world);
}

/// After a restart, or the loss of a node, room is sought anew for the members that are to come.
/// Returns whether it is still lacking.
fn keep_room_again(
    id: GroupId,
    gang_size: &GangSize,
    count: usize,
    pool: &mut Pool,
    world: &mut World,
) -> bool {
    let likeness = world.gangs.likeness(id);
    let models = stand_ins::models(gang_size, count, likeness.as_ref().as_slice());
    let Some(crew) = Job::new(stand_ins::roles(id, models, pool, world), 0, None) else {
        return false;
    };
    let (class, now) = (&crew.class, world.now);
    let (usage, merit) = Default::default();
    let rest = Candidate { class, groups: &[id], is_gang: true, usage, merit, now, seconds: 1.0 };
    let Evaluation::Admit { nodes } =
        assignment::judge(&crew, rest, &mut pool.planner, MayHold::Never, world)
    else {
        return true;
    };
    for ((role, member), (node, _)) in crew.members().zip(nodes) {
        stand_ins::keep_for(id, member, &role.class, node, world);
    }
    false
}

/// A member keeps the node on which its binding has failed, since the cause may pass, but only until
/// there is room on another. Returns whether it still has to.
fn move_failed_binding(member: PodId, pool: &mut Pool, world: &mut World) -> bool {
    let ticket = world.handoff.get(member).filter(|ticket| ticket.has_failed_where_booked());
    let Some((ticket, options)) = ticket.zip(pool.options(member)) else { return false };
    let others = ticket.record.untried(options).unwrap_or_default();
    let Evaluation::Admit { nodes, .. } = pool.judge_pod(member, Some(&others), false, world)
    else {
        return true;
    };
    pool.book(member, Booking::on(nodes[0].0, world.now), world);
    pool.wake(member, world);
    false
}

/// Reports a gang that has run without all its members for longer than `patience`.
pub fn watch_size(id: GroupId, gang_size: &GangSize, patience: Duration, world: &mut World) {
    let Some(gang) = world.gangs.get_mut(id) else { return };
    if gang.missing(gang_size) == 0 || gang.running.is_empty() || gang.starts_singly {
        gang.shortage = None;
        return;
    }
    let lasts_from = world.now + patience;
    let shortage = gang.shortage.get_or_insert(Shortage { lasts_from, is_lasting: false });
    if shortage.is_lasting || world.now < shortage.lasts_from {
        return;
    }
    shortage.is_lasting = true;
    let (running, missing) = (gang.running.len(), gang.missing(gang_size));
    let first = gang.running.first_key_value().map(|(&pod, (_, it))| (pod, it.name.clone()));
    if let Some((pod, gang)) = first
        && let Some(member) = world.gangs.address(pod).cloned()
    {
        world.updates.warn(BelowSize { member, gang, running, missing });
    }
}

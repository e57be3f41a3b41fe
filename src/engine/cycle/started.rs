//! Keeping a gang whole once it has started. The members that it lacks go before all other pods,
//! and the room of one that is lost is kept for a while.

use std::{collections::BTreeSet, time::Duration};

use super::stand_ins;
use crate::engine::{
    cluster::{Entrant, Scenario},
    gangs::{Shortage, State, Vacancy},
    handoff::Booking,
    judgement::Judgement,
    model::{BelowSize, GroupId, Makeup, Node, PodId},
    planner::Holding,
    pool::Pool,
    queue::{Crew, Part},
    seats,
    world::World,
};

/// How long a lost member's room is kept. A gang that lacks members for longer is reported.
const REPLACED_WITHIN: Duration = Duration::from_secs(30);
/// A gang that is made in stages may first have images to pull and a model to load.
const MADE_WITHIN: Duration = Duration::from_mins(15);

pub fn keep_whole(id: GroupId, pool: &mut Pool, world: &mut World) -> State {
    let Some(gang) = world.gangs.get_mut(id) else { return State::Started };
    let makeup = gang.membership().and_then(|it| it.makeup.clone().ok()).unwrap_or_default();
    let missing = if gang.starts_singly { 0 } else { gang.missing(&makeup) };
    gang.was_whole |= missing == 0;
    if !gang.running.is_empty() {
        gang.forget_failures();
    }
    let is_staged = !makeup.later.is_empty() && !gang.was_whole;
    let mut waiting: Vec<PodId> = gang.waiting_ids().collect();
    waiting.sort_by_key(|&member| world.handoff.booking(member).is_none());

    review_vacancies(id, pool, world);
    let (mut absent, mut seeks_room) = (missing, false);
    for (nth, member) in waiting.into_iter().enumerate() {
        pool.set_part(member, if nth < missing { Part::Missing } else { Part::Extra }, world);
        if nth < missing && !pool.lacks_volumes(member, world) {
            absent -= 1;
            fill_a_vacancy(id, member, absent, pool, world);
            seeks_room |= move_failed_binding(member, pool, world);
        }
    }
    let vacancies = world.gangs.get(id).map_or(&[][..], |gang| &gang.vacancies);
    let unkept = absent.saturating_sub(vacancies.len());
    let surplus: BTreeSet<PodId> = vacancies.iter().skip(absent).map(|it| it.id).collect();
    stand_ins::release(id, |vacancy| surplus.contains(&vacancy.id), world);
    seeks_room |= is_staged && keep_room_again(id, &makeup, unkept, pool, world);
    world.gangs.get_mut(id).into_iter().for_each(|gang| gang.seeks_room = seeks_room);
    let patience = if is_staged { MADE_WITHIN } else { REPLACED_WITHIN };
    watch_size(id, &makeup, patience, world);
    State::Started
}

/// Keeps the room of the members that have just been lost, and frees what has stopped being of use.
fn review_vacancies(id: GroupId, pool: &Pool, world: &mut World) {
    let Some(gang) = world.gangs.get_mut(id) else { return };
    let until = Some(world.now + REPLACED_WITHIN);
    let ended = std::mem::take(&mut gang.ended).into_iter();
    let kept = |it: Vacancy| Vacancy { until, requests: pool.policy().counted(&it.requests), ..it };
    let ended: Vec<Vacancy> = ended.map(kept).collect();
    let is_over = |vacancy: &&Vacancy| {
        vacancy.until.is_some_and(|until| until <= world.now)
            || vacancy.lost.is_some_and(|member| gang.succeeded.contains(&member))
            || world.cluster.node(vacancy.node).is_none_or(Node::is_cordoned)
    };
    let over: BTreeSet<PodId> =
        gang.vacancies.iter().chain(&ended).filter(is_over).map(|vacancy| vacancy.id).collect();
    stand_ins::release(id, |vacancy| over.contains(&vacancy.id), world);
    for vacancy in ended.into_iter().filter(|vacancy| !over.contains(&vacancy.id)) {
        // If the member was evicted, its room is booked for the pod that it made way for.
        if world.cluster.takes(vacancy.node, &vacancy.requests, Scenario::After(&[]), &[]) {
            stand_ins::keep(id, vacancy, world);
        }
    }
}

/// Gives a member room that was kept for it. If it can use none, and the `absent` members do not
/// need it all, the room that is most like its own is freed, and it goes first in line.
fn fill_a_vacancy(id: GroupId, member: PodId, absent: usize, pool: &mut Pool, world: &mut World) {
    let waiter = pool.queue.get(member).filter(|_| world.handoff.booking(member).is_none());
    let Some((waiter, gang)) = waiter.zip(world.gangs.get(id)) else { return };
    let is_usable = |vacancy: &Vacancy| {
        let fits = world.cluster.takes(
            vacancy.node,
            &waiter.kind.requests,
            Scenario::After(&[vacancy.id]),
            &[],
        );
        fits && pool.planner.scope.options(&waiter.kind)[vacancy.node]
            && world.handoff.record(member).is_some_and(|it| !it.is_refused_on(vacancy.node))
    };
    let best = gang
        .vacancies
        .iter()
        .min_by_key(|it| (it.requests != waiter.kind.requests, !is_usable(it)));
    let Some((vacancy, node, is_usable)) = best.map(|it| (it.id, it.node, is_usable(it))) else {
        return;
    };
    if is_usable || gang.vacancies.len() > absent {
        stand_ins::release(id, |it| it.id == vacancy, world);
    }
    if is_usable {
        pool.book(member, Booking { exact: true, ..Booking::on(node, world.now) }, world);
        pool.wake(member, world);
    }
}

/// After a restart, or the loss of a node, room is sought anew for the members that are to come.
/// Returns whether it is still lacking.
fn keep_room_again(
    id: GroupId,
    makeup: &Makeup,
    count: usize,
    pool: &mut Pool,
    world: &mut World,
) -> bool {
    let likeness = world.gangs.likeness(id);
    let models = stand_ins::models(makeup, count, likeness.as_ref().as_slice());
    let Some(crew) = Crew::new(stand_ins::roles(id, models, pool, world), 0, None) else {
        return false;
    };
    let (kind, now) = (&crew.kind, world.now);
    let (burden, merit) = Default::default();
    let rest = Entrant { kind, groups: &[id], is_gang: true, burden, merit, now, seconds: 1.0 };
    let Judgement::Admit { nodes } =
        seats::judge(&crew, rest, &mut pool.planner, Holding::Never, world)
    else {
        return true;
    };
    for ((role, member), (node, _)) in crew.members().zip(nodes) {
        stand_ins::keep_for(id, member, &role.kind, node, world);
    }
    false
}

/// A member keeps the node on which its binding has failed, since the cause may pass, but only until
/// there is room on another. Returns whether it still has to.
fn move_failed_binding(member: PodId, pool: &mut Pool, world: &mut World) -> bool {
    let ticket = world.handoff.get(member).filter(|ticket| ticket.has_failed_where_booked());
    let Some((ticket, options)) = ticket.zip(pool.options(member)) else { return false };
    let others = ticket.record.untried(options).unwrap_or_default();
    let Judgement::Admit { nodes, .. } = pool.judge_pod(member, Some(&others), false, world) else {
        return true;
    };
    pool.book(member, Booking::on(nodes[0].0, world.now), world);
    pool.wake(member, world);
    false
}

fn watch_size(id: GroupId, makeup: &Makeup, patience: Duration, world: &mut World) {
    let Some(gang) = world.gangs.get_mut(id) else { return };
    if gang.missing(makeup) == 0 || gang.running.is_empty() || gang.starts_singly {
        gang.shortage = None;
        return;
    }
    let lasts_from = world.now + patience;
    let shortage = gang.shortage.get_or_insert(Shortage { lasts_from, is_lasting: false });
    if shortage.is_lasting || world.now < shortage.lasts_from {
        return;
    }
    shortage.is_lasting = true;
    let (running, missing) = (gang.running.len(), gang.missing(makeup));
    let first = gang.running.first_key_value().map(|(&pod, (_, it))| (pod, it.name.clone()));
    if let Some((pod, gang)) = first
        && let Some(member) = world.gangs.address(pod).cloned()
    {
        world.notices.warn(BelowSize { member, gang, running, missing });
    }
}

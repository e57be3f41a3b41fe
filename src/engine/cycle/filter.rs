//! Answering kube-scheduler's filter call.

use ordered_float::OrderedFloat;

use super::{
    hand_over::{refuse_booking, rival},
    report::tell_why,
};
use crate::engine::{
    cluster::{Need, NodeId, NodeSet, PodOnNode},
    evaluation::Evaluation,
    handoff::{Booking, Extent, Offered, Stage},
    model::{Offer, PodId, Progress, Reason, Verdict},
    pool::Pool,
    pools::Pools,
    queue::{Fit, Part},
    world::World,
};

/// The nodes that pass, best first, each with a score.
type Choice = Vec<(NodeId, u8)>;

/// What a filter call has shown.
pub struct Heard {
    /// The offered nodes that are the policy's. Unset, the pod may use any that its rules allow.
    offered: Option<NodeSet>,
    is_first_call: bool,
    follows_an_error: bool,
}

/// `progress` is what the pod shows in this very request. That may be news for the pod's gang, so
/// the cycle has to run before the call is answered.
pub fn listen(
    id: PodId,
    progress: &Progress,
    offer: Offer,
    pool: &mut Pool,
    world: &mut World,
) -> Heard {
    let known = |world: &World| {
        world
            .handoff
            .get(id)
            .map(|it| (it.is_in_line(), it.record.digest(), it.record.last_offer().is_some()))
    };
    // The call may be ahead of our watch.
    world.handoff.pass_gate(id, world.now);
    let is_member = pool.queue.part_of(id) == Some(Part::Member);
    let (is_first_call, before) = (!world.handoff.was_tried(id), is_member.then(|| known(world)));
    let offered = hear(id, progress, offer, pool, world);
    if !is_member {
        pool.count_arrival(id, world);
    }
    if is_member && world.handoff.booking(id).is_none() {
        world.handoff.park(id, world.now);
        if before != Some(known(world)) {
            world.gangs.touch_gang_of(id);
        }
        if world.handoff.record(id).is_some_and(|record| record.was_overruled_at(world.now))
            && let Some(gang) = world.gangs.of_mut(id)
        {
            gang.note_overruled(world.now);
        }
    }
    // A binding that fails by itself must not earn the pod a fresh attempt.
    let follows_an_error = progress.backs_off && !progress.binding_failed;
    Heard { offered, is_first_call, follows_an_error }
}

pub fn answer(id: PodId, heard: &Heard, pools: &mut Pools, world: &mut World) -> Verdict {
    let Some(pool) = pools.of_mut(id) else { return Verdict::Pass };
    let offered = heard.offered.as_ref();
    let verdict = if pool.enforces() {
        enforce(id, heard, pools, world)
    } else {
        if heard.is_first_call {
            observe(id, offered, pool, world);
        }
        world.handoff.park(id, world.now);
        Verdict::Pass
    };
    pools.of_mut(id).into_iter().for_each(|pool| pool.counters.count(&verdict));
    verdict
}

/// Learns what the call shows, and returns the offered nodes that are the policy's. kube-scheduler
/// has the last word on the pod's own rules, so they are not applied again.
fn hear(
    id: PodId,
    progress: &Progress,
    offer: Offer,
    pool: &Pool,
    world: &mut World,
) -> Option<NodeSet> {
    let Offer::Only(names) = offer else { return None };
    world.handoff.note_call(id, names.len(), world.now);
    if progress.binding_failed {
        world.handoff.fail_binding(id, world.now);
    }
    let mut nodes = NodeSet::with_capacity(world.cluster.span());
    nodes.extend(names.iter().filter_map(|name| world.cluster.id(name)));
    nodes.intersect_with(&pool.planner.scope.nodes);

    let nominee = progress.nominated.as_deref();
    let extent = match nominee {
        Some(nominee) if names == [nominee] => Extent::Nominee,
        _ if offer.may_be_a_sample() => Extent::Sample,
        _ => Extent::Complete,
    };
    // A nominated node is tried whatever the sample. If it is refused, the sample has to stand for
    // all nodes, or the pod could be sent to thousands in turn.
    let declined = nominee.filter(|name| !names.contains(name)).and_then(|it| world.cluster.id(it));
    let tried = match (extent, declined) {
        (Extent::Sample, Some(node)) if nodes.is_clear() => &NodeSet::from_iter([node]),
        (Extent::Sample, None) | (Extent::Nominee, _) => &NodeSet::new(),
        (Extent::Sample | Extent::Complete, _) => pool.options(id)?,
    };
    let offered = Offered { nodes: nodes.clone(), extent, at: world.now };
    world.handoff.hear(id, offered, tried, &world.cluster);
    // kube-scheduler knows nothing of the domain that a gang requires.
    if world.gangs.id_of(id).is_some() && pool.queue.part_of(id) != Some(Part::Member) {
        nodes.intersect_with(pool.options(id)?);
    }
    Some(nodes)
}

fn enforce(id: PodId, heard: &Heard, pools: &mut Pools, world: &mut World) -> Verdict {
    let (Some(pool), offered) = (pools.of_mut(id), heard.offered.as_ref()) else {
        return Verdict::Pass;
    };
    if pool.queue.part_of(id) == Some(Part::Member) {
        return enforce_on_member(id, heard, pools, world);
    }
    // Held pods are retried after every binding in the cluster, so this has to be cheap.
    if pool.queue.is_in_epoch(id)
        || (pool.queue.fit_of(id) == Some(Fit::Held) && pool.is_in_its_cohort(id, world))
    {
        world.handoff.park(id, world.now);
        return Verdict::Hold;
    }
    let had_booking = world.handoff.booking(id).is_some();
    if let Some(choice) = choose(id, offered, pool, world) {
        return hand_over(id, choice, had_booking, pools, world);
    }
    if let Some(uncounted) = offered.and_then(|offered| uncounted(id, offered, pool, world)) {
        pool.let_go(id, world);
        return Verdict::Place(uncounted);
    }
    hold(id, pools, world);
    Verdict::Hold
}

fn enforce_on_member(id: PodId, heard: &Heard, pools: &mut Pools, world: &mut World) -> Verdict {
    let Some(pool) = pools.of_mut(id) else { return Verdict::Pass };
    let offered = heard.offered.as_ref();
    if world.handoff.booking(id).is_none() {
        if offered.is_some_and(|offered| is_only_uncounted(id, offered, pool, world)) {
            world.gangs.of_mut(id).into_iter().for_each(|gang| gang.starts_singly = true);
            world.gangs.touch_gang_of(id);
        }
    } else if heard.follows_an_error && world.has_bind_verb {
        // A denied binding is an error to kube-scheduler, whose backoff doubles with each in a row
        // while the other members' room idles. One hold ends the row.
        world.handoff.park(id, world.now);
        pool.wake(id, world);
    } else if let Some(node) = seat(id, offered, pool, world) {
        return hand_over(id, vec![(node, 10)], true, pools, world);
    } else {
        hold(id, pools, world);
    }
    Verdict::Hold
}

/// Whether the pod can run only where we cannot count its room, so that none can be booked for it.
fn is_only_uncounted(id: PodId, offered: &NodeSet, pool: &Pool, world: &World) -> bool {
    let need = pool.queue.get(id).and_then(|pending| world.cluster.need(&pending.class.requests));
    let is_counted =
        |(need, options): (Need, &NodeSet)| options.ones().any(|it| need.is_within_capacity(it));
    !need.zip(pool.options(id)).is_some_and(is_counted)
        && uncounted(id, offered, pool, world).is_some()
}

/// A member of a gang starts only on room that is booked for it. If kube-scheduler refuses that
/// node, the booking may move to an offered one that is as near to it as can be.
fn seat(id: PodId, offered: Option<&NodeSet>, pool: &Pool, world: &World) -> Option<NodeId> {
    let (ticket, cluster) = (world.handoff.get(id)?, &world.cluster);
    let booked = ticket.booking.as_ref()?.node;
    let Some(offered) = offered.filter(|offered| !offered[booked]) else { return Some(booked) };
    let is_complete = ticket.record.last_offer().is_some_and(|it| it.extent == Extent::Complete);
    if !is_complete && !ticket.record.is_refused_on(booked) {
        return None;
    }
    let (pending, crew) = (pool.queue.get(id)?, pool.queue.crew(world.gangs.id_of(id)?)?);
    let (need, options) = (cluster.need(&pending.class.requests)?, pool.options(id)?);
    let shares = |label: &String, node| cluster.label(node, label) == cluster.label(booked, label);
    let cell = crew.members().find(|&(_, member)| member == id)?.0.cell.as_ref();
    let required = || crew.topology.iter().chain(cell.map(|cell| &cell.label));
    let is_usable = |&node: &NodeId| {
        options[node]
            && need.fits(node)
            && cluster.is_open_to(node, crew.class.priority)
            && required().all(|label| shares(label, node))
    };
    offered.ones().filter(is_usable).min_by_key(|&node| {
        let levels_apart = pool.policy().topology.iter().filter(|it| !shares(it, node)).count();
        (levels_apart, OrderedFloat(need.leftover(node)))
    })
}

/// The offered nodes on which the pod may start, if there are any.
fn choose(
    id: PodId,
    offered: Option<&NodeSet>,
    pool: &mut Pool,
    world: &mut World,
) -> Option<Choice> {
    let ticket = world.handoff.get(id)?;
    let (stage, booked) = (ticket.stage, ticket.booking.as_ref().map(|it| (it.node, it.exact)));
    let is_refused = booked.is_some_and(|(node, _)| ticket.record.is_refused_on(node));
    if let Some(untried) = offered.and_then(|offered| ticket.record.untried(offered))
        && let Some(choice) = judge(id, Some(&untried), pool, world)
    {
        return Some(choice);
    }
    match booked {
        Some((node, exact)) if offered.is_none_or(|offered| offered[node]) => {
            if exact || stage == Stage::Nominated || !pool.queue.get(id)?.pod.has_preferences {
                return Some(vec![(node, 10)]);
            }
            // All its nodes are to be ranked, and it must not compete with its own booking.
            lifting(&[id], world, |world| judge(id, offered, pool, world))
                .or(Some(vec![(node, 10)]))
        }
        Some((_, true)) if !is_refused => None,
        _ => judge(id, offered, pool, world).or_else(|| {
            let contest = world.handoff.contest(&world.cluster, world.now);
            let in_the_way = contest.in_the_way(world.handoff.get(id)?, offered?);
            in_the_way.first()?;
            lifting(&in_the_way, world, |world| judge(id, offered, pool, world))
        }),
    }
}

fn judge(id: PodId, among: Option<&NodeSet>, pool: &mut Pool, world: &mut World) -> Option<Choice> {
    // This pod is not one of those still to come.
    if pool.queue.cohort_of(id).is_some_and(|key| !key.bookable) {
        pool.set_aside(id, world);
    }
    let rank_all = pool.queue.get(id)?.pod.has_preferences;
    let Evaluation::Admit { mut nodes } = pool.judge_pod(id, among, rank_all, world) else {
        return None;
    };
    nodes.truncate(if rank_all { nodes.len() } else { 1 });
    Some(nodes)
}

/// Looks at the cluster without the bookings of these pods. If their room is then given to another
/// pod, the next cycle takes them back.
fn lifting<T>(pods: &[PodId], world: &mut World, look: impl FnOnce(&mut World) -> T) -> T {
    let lift = |&id: &PodId| {
        let node = world.handoff.booking(id)?.node;
        Some((node, world.cluster.leave(node, id)?))
    };
    let lifted: Vec<(NodeId, PodOnNode)> = pods.iter().filter_map(lift).collect();
    let seen = look(world);
    for (node, occupant) in lifted {
        world.cluster.occupy(node, occupant);
    }
    seen
}

/// Lets the pod pass on those of the chosen nodes where it has no rival, or else defers it.
fn hand_over(
    id: PodId,
    mut choice: Choice,
    had_booking: bool,
    pools: &mut Pools,
    world: &mut World,
) -> Verdict {
    let best = choice[0].0;
    let first_rival = rival(id, best, pools, world);
    choice.retain(|&(node, _)| {
        if node == best { first_rival.is_none() } else { rival(id, node, pools, world).is_none() }
    });
    let Some(pool) = pools.of_mut(id) else { return Verdict::Pass };
    let node = choice.first().map_or(best, |&(node, _)| node);
    let names = choice.iter().map(|&(node, _)| world.cluster.name(node).to_owned()).collect();
    let kept = world.handoff.booking(id).filter(|booking| booking.node == node).cloned();
    let has_moved = had_booking && kept.is_none();
    let booking = kept.unwrap_or_else(|| Booking::on(node, world.now));
    let deferral = first_rival.filter(|_| choice.is_empty());
    pool.book(id, Booking { scores: choice, ..booking }, world);
    let shows_something_else = world
        .updates
        .reason(id)
        .is_some_and(|reason| has_moved || !matches!(reason, Reason::Placed | Reason::Nominated));
    if shows_something_else {
        pool.tell_placed(id, node, false, world);
    }
    if let Some(rival) = deferral {
        world.handoff.defer(id, rival, world.now);
        return Verdict::Hold;
    }
    if pool.queue.part_of(id) == Some(Part::Member) && !world.has_bind_verb {
        world.handoff.make_ready(id, world.now);
        world.gangs.touch_gang_of(id);
        return Verdict::Hold;
    }
    world.handoff.accept(id, world.now);
    let attempt = world.gangs.of(id).and_then(|gang| gang.attempt.as_ref());
    if attempt.is_some_and(|attempt| !attempt.followings.is_empty()) {
        world.gangs.touch_gang_of(id);
    }
    Verdict::Place(names)
}

/// The offered nodes that have, by our count, none of something that the pod asks for. It gets that
/// there in a way that we cannot count, so the choice is kube-scheduler's.
fn uncounted(id: PodId, offered: &NodeSet, pool: &Pool, world: &World) -> Option<Vec<String>> {
    let need = world.cluster.need(&pool.queue.get(id)?.class.requests);
    let lacks = |&node: &NodeId| need.as_ref().is_none_or(|need| need.is_foreign_to(node));
    let names = offered.ones().filter(lacks).map(|node| world.cluster.name(node).to_owned());
    Some(names.collect::<Vec<_>>()).filter(|names| !names.is_empty())
}

/// No offered node will do. What follows depends on what the offer says of the pod's booking.
fn hold(id: PodId, pools: &mut Pools, world: &mut World) {
    world.handoff.park(id, world.now);
    let Some((pool, ticket)) = pools.of_mut(id).zip(world.handoff.get(id)) else { return };
    let Some(booking) = &ticket.booking else {
        if !pool.is_in_its_cohort(id, world) {
            pool.enqueue(id, world);
        }
        return tell_why(id, pool, world);
    };
    if ticket.stage == Stage::Accepted || ticket.record.is_refused_on(booking.node) {
        refuse_booking(id, pools, world);
    } else if ticket.stage == Stage::Woken
        && (world.updates.reason(id) != Some(Reason::Placed)
            || (!booking.nominated && ticket.record.is_likely_on(booking.node)))
    {
        // kube-scheduler has seen only a sample, or not yet the room. Naming the node makes it look.
        pool.nominate(id, world);
    }
}

fn observe(id: PodId, offered: Option<&NodeSet>, pool: &mut Pool, world: &mut World) {
    let Some(value) = pool.planner.adaptive().and(pool.queue.get(id)).map(|it| it.class.value.0)
    else {
        return;
    };
    if let Some(gang) = world.gangs.of_mut(id).filter(|gang| !gang.was_whole) {
        gang.observation.uncounted.push(value);
        world.gangs.touch_gang_of(id);
    } else {
        let would_place = judge(id, offered, pool, world).is_some();
        pool.counters.observe(would_place, value);
    }
}

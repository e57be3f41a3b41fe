//! Ending the bookings that have become impossible, have lapsed or have been outranked.

use super::hand_off::reconsider;
use crate::engine::{
    cluster::{NodeId, NodeSet},
    decision::{Cause, Decision, Step},
    eviction,
    handoff::{Booking, Handoff, Stage, Ticket},
    jobs::{ClassKey, Fit, JobClass, PendingPod},
    model::{PodId, Time},
    placement,
    state::State,
    view::{PoolView, View},
};

/// A recalled pod loses its gate for good, and the one that was refused may have been an exception.
const MOST_GATES_OPENED: usize = 64;

pub fn bookings(state: &mut State) {
    for (node, pod) in state.take_disturbed_bookings() {
        if is_impossible(pod, node, state.view()) {
            state.decide(Decision::Requeue { pod, cause: Cause::NodeChanged });
        }
    }
    while let Some(pod) = state.take_lapsed() {
        state.carry_out(after_lapse(pod, state.view()));
    }
    // Capacity that has come free around a booking may now be enough for a job that outranks it.
    let take_back = |pod: PodId| Decision::Requeue { pod, cause: Cause::Outranked };
    let (grown, has_grown) = state.take_growth();
    for node in grown.ones() {
        for pod in contenders_for(node, state.view()) {
            let outranked = state.view().outranked_by(pod, &NodeSet::from_iter([node]));
            state.carry_out(outranked.into_iter().map(take_back));
        }
    }
    let outranked =
        |view: View| view.in_each_pool().find_map(|it| eviction::outranked_bookings(&it));
    while let Some(outranked) = has_grown.then(|| outranked(state.view())).flatten() {
        state.carry_out(outranked.into_iter().map(take_back));
    }
}

/// Whether a node has been deleted, tainted, shrunk or taken by another pod under a booking. A later
/// reservation takes no booking back, as it was planned around that.
fn is_impossible(pod: PodId, node: NodeId, view: View) -> bool {
    let Some(ticket) = view.handoff.get(pod).filter(|it| it.tentative().is_some()) else {
        return false;
    };
    // The capacity of a pod for which others are being evicted is still its victims'.
    let is_nominated = ticket.stage == Stage::Nominated;
    let fits = is_nominated
        || view.pools.iter().any(|pool| pool.evictions.is_pending_on(node))
        || view.contest().has_room_for(ticket, node);
    let may_stay = (is_nominated && view.cluster.node(node).is_some())
        || view.pool_of(pod).and_then(|it| it.options(pod)).is_some_and(|options| options[node]);
    !(fits && may_stay)
}

fn after_lapse(pod: PodId, view: View) -> Vec<Decision> {
    let Some(ticket) = view.handoff.get(pod) else { return Vec::new() };
    let give_up = |since: Time| Decision::Requeue { pod, cause: Cause::NotBrought { since } };
    match ticket.stage {
        Stage::InLine | Stage::Parked => Vec::new(),
        Stage::Deferred { .. } => reconsider(pod, view).into_iter().collect(),
        Stage::Ahead => vec![Decision::Requeue { pod, cause: Cause::Outranked }],
        Stage::Woken | Stage::Recalled => {
            let booking = ticket.booking.as_ref().filter(|_| !ticket.is_gated);
            let similar = booking.map(|it| infer_refusals_for_similar_pods(ticket, it, view));
            similar.into_iter().flatten().chain([give_up(ticket.since)]).collect()
        }
        // A nomination that leads nowhere would keep other pods off for ever.
        Stage::Nominated => {
            vec![Decision::HandOff { pod, step: Step::OwnNomination(true) }, give_up(Time::MAX)]
        }
        Stage::Ready | Stage::Accepted => vec![give_up(Time::MAX)],
    }
}

/// The first pod of each class that could take the node from the pods that are booked there.
fn contenders_for(node: NodeId, view: View) -> Vec<PodId> {
    let in_pool = |view: PoolView| {
        let firsts = contending(&view).filter_map(|(_, class)| class.first());
        firsts.filter(|&pod| placement::may_use(pod, node, &view)).collect::<Vec<_>>()
    };
    view.in_each_pool().flat_map(in_pool).collect()
}

fn contending<'a>(
    view: &PoolView<'a>,
) -> impl Iterator<Item = (&'a ClassKey, &'a JobClass)> + use<'a> {
    let classes = view.queue.classes.iter();
    classes.filter(|(key, it)| {
        key.bookable && key.competes_node_by_node() && !matches!(it.fit, Fit::Held | Fit::Barred)
    })
}

/// The capacity of a lapsing booking was there for every other pod that fits in it, too. So one
/// attempt speaks for them all, and hundreds of pods that cannot run need not each have their own.
/// Those behind Stowage's gate had no part in it, so the next few that are like its pod are recalled.
fn infer_refusals_for_similar_pods(
    lapsing: &Ticket,
    booking: &Booking,
    view: View,
) -> Vec<Decision> {
    let (&Booking { node, was_reserved, .. }, since) = (booking, lapsing.since);
    let likeness = |pending: &PendingPod| (pending.class.clone(), pending.profile);
    let refused = view.pool_of(lapsing.id).and_then(|it| it.queue.get(lapsing.id)).map(likeness);
    let (mut decisions, mut gates_opened) = (Vec::new(), 0);
    for view in view.in_each_pool() {
        let could_have = |(key, class): &(&ClassKey, &JobClass)| {
            let first = class.first().and_then(|pod| view.handoff.get(pod));
            view.scope.options(&key.class)[node]
                && first.is_some_and(|first| {
                    !first.record.is_refused_on(node) && view.contest().could_have(first, node)
                })
        };
        let pods = contending(&view).filter(could_have).flat_map(|(_, class)| class.pods.values());
        for ticket in pods.filter_map(|&pod| view.handoff.get(pod)).filter(|it| !it.is_in_line()) {
            let step = if ticket.is_gated {
                let is_like = view.queue.get(ticket.id).map(likeness) == refused;
                gates_opened += usize::from(is_like);
                (is_like && gates_opened <= MOST_GATES_OPENED).then_some(Step::Recall)
            } else if ticket.record.is_likely_on(node) {
                // Its last offer may be too old to go by, while it has had no cause to come since.
                let is_stale = Handoff::offer_since(ticket, since).is_none();
                (is_stale && ticket.priority() >= lapsing.priority()).then_some(Step::Recall)
            } else {
                Some(Step::InferRefusals { since, was_reserved })
            };
            decisions.extend(step.map(|step| Decision::HandOff { pod: ticket.id, step }));
        }
    }
    decisions
}

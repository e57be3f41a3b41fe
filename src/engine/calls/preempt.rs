//! Answering kube-scheduler's preempt call: on which nodes it may evict for a pod.

use crate::engine::{
    calendar::{Access, Candidate},
    cluster::NodeId,
    decision::{Cause, Decision, Step},
    handoff::{Extent, OfferHistory, Stage},
    jobs::PendingPod,
    model::{Pod, PodId, Time},
    state::State,
    view::PoolView,
};

/// Of the nodes on which kube-scheduler could evict for a pod, those where the pod would then start.
pub fn preempt(pod: &Pod, nodes: &[&str], state: &mut State) -> Vec<String> {
    if state.awaits_claims(pod) {
        return Vec::new();
    }
    let (id, names) = (pod.id, nodes.iter().map(ToString::to_string));
    let pool = state.meet(pod).and(state.pool_of(id)).filter(|_| state.governs(id));
    let Some(pool) = pool else { return names.collect() };
    let follows_filter = state.hear_preempt_call(id);
    let (view, step) = (state.in_pool(pool), |step| Decision::HandOff { pod: id, step });
    let ticket = view.handoff.get(id);
    if ticket.is_some_and(|ticket| view.contest().has_just_preempted(ticket)) {
        return Vec::new();
    }
    // What it has evicted so far would be lost in vain, were the pod to go elsewhere.
    let nominee = ticket.filter(|it| it.stage == Stage::Nominated).and_then(|it| it.nominee);
    let may_evict = |pending: &&PendingPod| {
        // kube-scheduler would evict for one pod of a job at a time, and the job might still not
        // start. It would also evict runs of any age, and guaranteed ones too.
        !(pending.waits_for_others()
            || view.evicts()
            || view.policy.has_guarantees()
            || pending.key().is_some_and(|key| view.is_barred(key))
            || view.queue.is_in_epoch(id)
            || (follows_filter && was_offered_an_open_node(pending, &view)))
    };
    let Some(pending) = view.queue.get(id).filter(may_evict) else {
        state.decide(step(Step::Park));
        return Vec::new();
    };
    let would_start_on = |node: NodeId| {
        view.scope.nodes[node]
            && (!pending.joins_running_pods() || view.scope.options(&pending.class)[node])
            && is_open(node, pending, &view)
            && nominee.is_none_or(|it| it == node)
    };
    let names: Vec<String> =
        names.filter(|name| view.cluster.id(name).is_some_and(would_start_on)).collect();

    let now = view.now;
    state.decide(step(Step::Preempt { evicts: !names.is_empty() }));
    // It preempts because it has found no node that will do, whatever capacity Stowage sees.
    let since = if follows_filter { now } else { Time::MAX };
    state.decide(Decision::Requeue { pod: id, cause: Cause::NotBrought { since } });
    names
}

/// The nodes for which a hold gives Stowage's reason, each with whether it stays open to preemption.
///
/// kube-scheduler's message counts nodes by reason, and each change of it costs two writes and a
/// retry. Nodes pass between being offered and being full all the time, so those two count as one.
/// A sample differs with each attempt, so then all nodes do. Any other keeps its real reason.
pub fn nodes_held_from(id: PodId, view: &PoolView) -> Vec<(NodeId, bool)> {
    let offer = view.handoff.record(id).and_then(OfferHistory::last_offer);
    let Some((offer, pending)) = offer.zip(view.queue.get(id)) else { return Vec::new() };
    let (need, options) =
        (view.cluster.need(&pending.class.requests), view.scope.options(&pending.class));
    let is_sample = offer.extent == Extent::Sample;
    // The search for victims visits a sample too, and its counts are part of the message.
    let may_evict = !(is_sample && was_offered_an_open_node(pending, view));
    let held = view.cluster.nodes().filter_map(|(node, _)| {
        let is_offered = offer.nodes[node];
        let is_full =
            !is_offered && options[node] && need.as_ref().is_some_and(|it| !it.fits(node));
        (is_offered || is_full || is_sample).then_some((node, is_full && may_evict))
    });
    held.collect()
}

/// If it was, the pod waits by Stowage's choice or for a moment only, and no eviction would help it.
fn was_offered_an_open_node(pending: &PendingPod, view: &PoolView) -> bool {
    let offer = view.handoff.record(pending.pod.id).and_then(OfferHistory::last_offer);
    offer.is_some_and(|offer| offer.nodes.ones().any(|node| is_open(node, pending, view)))
}

fn is_open(node: NodeId, pending: &PendingPod, view: &PoolView) -> bool {
    let access = pending.key().map_or(Access::OPEN, |key| view.access(key, 1));
    view.admits(
        &Candidate { access, ..Candidate::first_of_its_priority(&pending.class, view.now) },
        node,
    ) && !view.health.is_closed(node)
}

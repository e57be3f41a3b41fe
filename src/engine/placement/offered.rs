//! Choosing among the nodes that kube-scheduler offers a pod in a filter call.

use ordered_float::OrderedFloat;

use super::evaluate::evaluate_pod;
use crate::engine::{
    calendar::{Access, Candidate},
    cluster::{Need, NodeId, NodeSet},
    evaluation::Evaluation,
    handoff::Extent,
    model::PodId,
    order,
    view::PoolView,
};

/// The nodes that pass filter, best first, each with a score from 0 to 10.
pub type Choice = Vec<(NodeId, u8)>;

/// The best of these nodes for a pod that may start now. A pod with preferences gets all that it may
/// take, for kube-scheduler to weigh.
pub fn choose(pod: PodId, among: Option<&NodeSet>, view: &PoolView) -> Option<Choice> {
    let rank_all = view.queue.get(pod)?.pod.has_preferences;
    let Evaluation::Admit { mut nodes } = evaluate_pod(pod, among, rank_all, view) else {
        return None;
    };
    nodes.truncate(if rank_all { nodes.len() } else { 1 });
    Some(nodes)
}

/// The node for a member of a gang, which starts only on capacity that is booked for it. If
/// kube-scheduler refuses that node, the booking may move to the nearest one that it offers.
pub fn move_booking(pod: PodId, offered: Option<&NodeSet>, view: &PoolView) -> Option<NodeId> {
    let (ticket, cluster) = (view.handoff.get(pod)?, view.cluster);
    let booked = ticket.booking.as_ref()?.node;
    let Some(offered) = offered.filter(|offered| !offered[booked]) else { return Some(booked) };
    let is_complete = ticket.record.last_offer().is_some_and(|it| it.extent == Extent::Complete);
    if !is_complete && !ticket.record.is_refused_on(booked) {
        return None;
    }
    let (pending, (job, key)) = (view.queue.get(pod)?, view.queue.gang(view.gangs.id_of(pod)?)?);
    let (need, options) = (cluster.need(&pending.class.requests)?, view.options(pod)?);
    // The job has been charged to its team, so it keeps to the model that it was charged for.
    let access =
        Access { allowed: view.scope.model_of(booked), stay: view.stay_of(key), ..Access::OPEN };
    let candidate = Candidate { access, ..order::candidate_led_by(key, Some(pending), view) };
    let shares = |label: &String, node| cluster.label(node, label) == cluster.label(booked, label);
    let (set, _) = job.members().find(|&(_, member)| member == pod)?;
    let of_job = || job.topology.iter().chain(&job.model_label).filter(|_| !set.is_auxiliary);
    let required = || of_job().chain(set.cell.as_ref().map(|cell| &cell.label));
    let is_usable = |&node: &NodeId| {
        options[node]
            && need.fits(node)
            && view.admits(&candidate, node)
            && required().all(|label| shares(label, node))
    };
    offered.ones().filter(is_usable).min_by_key(|&node| {
        let levels_apart = view.policy.topology.iter().filter(|it| !shares(it, node)).count();
        (levels_apart, OrderedFloat(need.leftover(node)))
    })
}

/// The offered nodes that have, by Stowage's count, none of something that the pod asks for. The pod
/// gets it there in a way that Stowage cannot count, so the choice is kube-scheduler's.
pub fn uncounted(pod: PodId, offered: &NodeSet, view: &PoolView) -> Option<Vec<String>> {
    let pending = view.queue.get(pod)?;
    let (need, stay) =
        (view.cluster.need(&pending.class.requests), view.stay(&pending.profile, false));
    let lacks = |&node: &NodeId| {
        need.as_ref().is_none_or(|need| need.is_foreign_to(node)) && view.is_open_for(stay, node)
    };
    let names = offered.ones().filter(lacks).map(|node| view.cluster.name(node).to_owned());
    Some(names.collect::<Vec<_>>()).filter(|names| !names.is_empty())
}

/// Whether the pod can run only on such nodes, so that nothing can ever be booked for it.
pub fn is_only_uncounted(pod: PodId, offered: &NodeSet, view: &PoolView) -> bool {
    let need = view.queue.get(pod).and_then(|pending| view.cluster.need(&pending.class.requests));
    let is_counted =
        |(need, options): (Need, &NodeSet)| options.ones().any(|it| need.is_within_capacity(it));
    !need.zip(view.options(pod)).is_some_and(is_counted) && uncounted(pod, offered, view).is_some()
}

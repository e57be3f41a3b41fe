//! Whether a waiting job may start now, and on which nodes.

use super::{
    score::{self, MayHold},
    search,
};
use crate::engine::{
    calendar::{Access, Candidate},
    cluster::{NodeId, NodeSet},
    evaluation::{Evaluation, best_fit},
    jobs::{ClassKey, Fit, Job, PendingPod},
    model::{GroupId, PodId, PodStatus, Reason, Stay},
    order,
    view::PoolView,
};

/// Evaluates the first job of a class.
pub fn evaluate(key: &ClassKey, view: &PoolView) -> Evaluation {
    if view.is_barred(key) {
        return Evaluation::Barred;
    }
    let (candidate, may_hold) = (order::candidate(key, view), MayHold::of(key, view));
    if let Some(job) = view.queue.gang_in(key) {
        // Nodes have idled for a gang with a reservation, and holding it would waste that.
        let may_hold = view.calendar.get(job.id).map_or(may_hold, |_| MayHold::Never);
        return search::evaluate(job, candidate, may_hold, view);
    }
    score::evaluate(candidate, &view.usable(key), may_hold, false, view)
}

/// Evaluates one pod on `among`, or by default on all its options. With `rank_all` the answer has
/// every node that it may take, and otherwise at least the best.
pub fn evaluate_pod(
    pod: PodId,
    among: Option<&NodeSet>,
    rank_all: bool,
    view: &PoolView,
) -> Evaluation {
    let Some(key) = view.key_for(pod) else { return Evaluation::NoRoom };
    if view.is_barred(&key) {
        return Evaluation::Barred;
    }
    let among = among.unwrap_or(view.scope.options(&key.class));
    score::evaluate(order::candidate(&key, view), among, MayHold::of(&key, view), rank_all, view)
}

/// A node for each of the members that a running gang has yet to create. They are never held.
pub fn place_absent(job: &Job, gang: GroupId, view: &PoolView) -> Option<Vec<NodeId>> {
    let (usage, merit) = Default::default();
    let (class, now) = (&job.class, view.now);
    let team = view.gangs.get(gang).map(|it| view.team_of(it.origin.namespace));
    let stay = Stay { team, ..Stay::ENDLESS };
    let rest = Candidate {
        class,
        groups: &[gang],
        requests: None,
        guest_price: None,
        access: Access { stay, ..Access::OPEN },
        usage,
        merit,
        seconds: 1.0,
        now,
    };
    search::evaluate(job, rest, MayHold::Never, view).nodes()
}

/// The fullest of these nodes that can take a pod which a proven algorithm has admitted. Its bins
/// are as old as its epoch, so the real capacity has the last word.
pub fn tightest(
    pod: PodId,
    nodes: impl Iterator<Item = NodeId>,
    view: &PoolView,
) -> Option<NodeId> {
    let PendingPod { class, profile, .. } = view.queue.get(pod)?;
    let (need, options) = (view.cluster.need(&class.requests)?, view.scope.options(class));
    let access = Access { stay: view.stay(profile, false), ..Access::OPEN };
    let candidate = Candidate { access, ..Candidate::first_of_its_priority(class, view.now) };
    let takes = |&node: &NodeId| options[node] && need.fits(node) && view.admits(&candidate, node);
    best_fit(&need, &nodes.filter(takes).collect::<Vec<_>>()).best()
}

/// Whether capacity that has come free on these nodes could let a job of the class start.
pub fn may_fit_on(key: &ClassKey, nodes: &[NodeId], view: &PoolView) -> bool {
    let fits = |requests| {
        view.cluster.need(requests).is_some_and(|need| nodes.iter().any(|&node| need.fits(node)))
    };
    !nodes.is_empty() && key.requests_on_a_node().is_none_or(fits)
}

/// Whether a pod's policy, its readable rules and the reservations allow it on the node.
pub fn may_use(pod: PodId, node: NodeId, view: &PoolView) -> bool {
    // A member is let on a reserved node by the rank of its gang, when that is evaluated.
    let is_admitted = || {
        view.queue.waits_for_others(pod)
            || view.key_for(pod).is_some_and(|key| view.admits(&order::candidate(&key, view), node))
    };
    view.options(pod).is_some_and(|options| options[node])
        && view.queue.fit_of(pod) != Some(Fit::Barred)
        && ((!view.cluster.reserved()[node] && view.calendar.windows.on(node).is_empty())
            || is_admitted())
}

/// Whether a class could use some of the capacity, of this price, that idles for reservations. The
/// evaluation of a gang does not say whether reservations are the cause, so its size has to.
pub fn is_kept_out(key: &ClassKey, fit: Fit, idle_price: f64, view: &PoolView) -> bool {
    view.queue.gang_in(key).map_or(fit == Fit::OnReservedNodes, |job| {
        fit != Fit::Barred
            && view.calendar.get(job.id).is_none()
            && key.profile.price.0 <= idle_price
    })
}

/// What to tell the pods of a class if this evaluation is a hold. An epoch tells its own pods.
pub fn hold_status(key: &ClassKey, evaluation: Evaluation) -> Option<PodStatus> {
    match evaluation {
        Evaluation::Outbid(outbid) => Some(PodStatus::Outbid(outbid)),
        Evaluation::Withheld if !key.takes_part_in_epochs() => {
            Some(PodStatus::waits(Reason::Withheld))
        }
        _ => None,
    }
}

//! Ranking the nodes for one pod by the policy's algorithm, which may also hold the pod.

use super::{penalty::NodePenalty, topology};
use crate::engine::{
    adaptive::{Adaptive, PlacementQuery},
    calendar::Candidate,
    cluster::{Need, NodeId, NodeSet},
    evaluation::Evaluation,
    jobs::{ClassKey, HoldExemption},
    pool::Strategy,
    view::PoolView,
};

/// How far a job that fits may be held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MayHold {
    /// It is exempt, so only its nodes are chosen.
    Never,
    /// Capacity that Adaptive kept from it would be kept for nobody, or for no gain.
    Uncontested,
    Contested,
}

impl MayHold {
    pub fn of(key: &ClassKey, view: &PoolView) -> Self {
        match key.exemption {
            _ if view.is_guaranteed(key) => Self::Never,
            HoldExemption::None if view.pool.is_contested(view.now) && holding_pays(view) => {
                Self::Contested
            }
            HoldExemption::None => Self::Uncontested,
            _ => Self::Never,
        }
    }
}

/// Among equals who will all start soon enough, a hold only moves waiting from one to another. So it
/// pays only in a burst, where jobs are seen to give up, or where priorities differ, since a node
/// that is broken up may then have to be reserved at once. Under fair shares only the last counts,
/// or a team could buy capacity by the value of its pods.
fn holding_pays(view: &PoolView) -> bool {
    let is_scarce =
        || !view.pool.outlook(view.now).has_turnover() || view.forecast.do_jobs_give_up(view.now);
    view.pool.adaptive().and_then(Adaptive::priorities).is_some_and(|(low, high)| low < high)
        || (view.policy.fair_share.is_none() && is_scarce())
}

/// Whether the job may take capacity on the node. A policy that never holds heeds no job's
/// reservation.
pub fn is_open(job: &Candidate, node: NodeId, view: &PoolView) -> bool {
    if view.policy.max_hold.is_zero() {
        view.scope.is_of(node, job.access.allowed) && view.is_open_for(job.access.stay, node)
    } else {
        view.admits(job, node)
    }
}

/// Whether the pod may start on any of these nodes, and on which.
pub fn evaluate(
    pod: Candidate,
    among: &NodeSet,
    may_hold: MayHold,
    rank_all: bool,
    view: &PoolView,
) -> Evaluation {
    let Some(need) = view.cluster.need(&pod.class.requests) else { return Evaluation::NoRoom };
    let is_allowed = |&node: &NodeId| view.scope.is_of(node, pod.access.allowed);
    let mut fitting: Vec<NodeId> = need.fitting().intersection(among).filter(is_allowed).collect();
    if fitting.is_empty() {
        return Evaluation::NoRoom;
    }
    fitting.retain(|&node| is_open(&pod, node, view));
    if fitting.is_empty() {
        return Evaluation::NodeReserved;
    }
    let penalty = NodePenalty::of(pod.class, pod.access, view);
    // Among ranked nodes, kube-scheduler weighs soft taints itself.
    if rank_all {
        let least = fitting.iter().map(|&node| penalty.missed(node)).min();
        fitting.retain(|&node| Some(penalty.missed(node)) == least);
        return weigh(pod, &need, fitting, may_hold, true, view);
    }
    let best_of = |nodes: Vec<NodeId>| {
        let spares_domains = !view.policy.topology.is_empty() && view.pool.adaptive().is_some();
        let all = spares_domains.then(|| nodes.clone());
        let evaluation = weigh(pod, &need, nodes, may_hold, false, view);
        // If the pod takes an empty node, it takes one where others are in use already.
        let all =
            all.filter(|_| evaluation.best().is_some_and(|node| !view.cluster.occupied()[node]));
        let nearer = all.map(|all| {
            weigh(pod, &need, topology::in_broken_domains(&all, view), may_hold, false, view)
        });
        nearer.filter(|it| it.best().is_some()).unwrap_or(evaluation)
    };
    let preferred = penalty.preferred(&fitting);
    preferred.map(best_of).filter(|it| it.best().is_some()).unwrap_or_else(|| best_of(fitting))
}

/// Of the nodes on which a member of a gang fits, those that it may have, best first.
pub fn rank(
    member: Candidate,
    fitting: Vec<NodeId>,
    may_hold: MayHold,
    view: &PoolView,
) -> Vec<NodeId> {
    // Adaptive holds a gang as a whole, once its nodes are chosen.
    let may_hold = view.pool.adaptive().map_or(may_hold, |_| MayHold::Never);
    let need = view.cluster.need(&member.class.requests).filter(|_| !fitting.is_empty());
    let nodes = need.and_then(|need| weigh(member, &need, fitting, may_hold, true, view).nodes());
    let mut nodes = nodes.unwrap_or_default();
    let penalty = NodePenalty::of(member.class, member.access, view);
    nodes.sort_by_key(|&node| penalty.to(node));
    nodes
}

/// How many seconds the job should run. Until a pod has ended, nothing says that any will.
pub fn run_time(job: Candidate, view: &PoolView) -> Option<f64> {
    (view.forecast.runs.ended() > 0).then_some(job.seconds)
}

fn weigh(
    pod: Candidate,
    need: &Need,
    fitting: Vec<NodeId>,
    may_hold: MayHold,
    rank_all: bool,
    view: &PoolView,
) -> Evaluation {
    let Candidate { class, now, .. } = pod;
    match &view.pool.strategy {
        Strategy::Proven(epochs) => {
            epochs.judge(class, fitting, may_hold == MayHold::Never, view.cluster)
        }
        Strategy::Adaptive(adaptive) => {
            let (seconds, may_hold) = (run_time(pod, view), may_hold == MayHold::Contested);
            let query =
                PlacementQuery { class, need, fitting: &fitting, now, seconds, may_hold, rank_all };
            adaptive.judge(query, view.scope, view.cluster)
        }
    }
}

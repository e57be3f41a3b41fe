//! Which nodes are worth reserving for a pod, and in what order.

use super::{plan::Plan, rule::appeals};
use crate::engine::{
    cluster::{Cluster, Column, Need, NodeId, NodeSet},
    model::{Kind, Time},
    scope::Scope,
};

/// A pod that this share of all ends would make room for needs no reservation: its rank is enough.
const SOON: f64 = 0.2;
/// A reserved node serves the like pods that wait behind the first. This many are counted.
const MOST_USES: usize = 8;
/// The share of a reservation's idle room that is charged to it. Pods of higher rank still use some, and
/// later pods gain from the whole node.
const CHARGED: f64 = 0.6;

#[derive(Debug, Clone, Copy)]
pub struct Candidate {
    pub node: NodeId,
    pub shortfall: f64,
    /// Whether the pod makes up for the room that idles meanwhile.
    pub pays: bool,
    /// In mean run times.
    wait: f64,
}

/// Like pods that fit nowhere, and ask for a reservation.
#[derive(Debug, Clone, Copy)]
pub struct Wish<'a> {
    pub kind: &'a Kind,
    pub pods: usize,
    /// The nodes that they can use.
    pub nodes: &'a NodeSet,
    /// Without a plan, every reservation is taken to pay.
    pub plan: Option<&'a Plan>,
    /// Whether they could be held once the room is there.
    pub may_hold: bool,
}

/// Those that should be ready soonest come first.
pub fn candidates(wish: Wish, scope: &Scope, cluster: &Cluster, now: Time) -> Vec<Candidate> {
    let Some(need) = cluster.need(&wish.kind.requests) else { return Vec::new() };
    let options = wish.nodes;
    let pods_on = |node: NodeId| f64::from(cluster.transients(node));
    let attainable =
        || options.ones().filter(|&node| !cluster.reserved()[node] && need.is_attainable(node));
    let one_end_away = attainable().filter(|&node| must_end(&need, node, pods_on(node)) <= 1.0);
    if one_end_away.map(pods_on).sum::<f64>() > SOON * options.ones().map(pods_on).sum::<f64>() {
        return Vec::new();
    }

    let uses = wish.pods.min(MOST_USES);
    let appeals = wish.plan.map(|plan| appeals(plan, wish.kind, scope));
    let mut candidates = Vec::new();
    // A node with one pod comes free all at once.
    for node in attainable().filter(|&it| pods_on(it) > 1.0 && cluster.may_reserve(it, now)) {
        let appeal = appeals.as_ref().map(|appeal_to| appeal_to(node));
        if wish.may_hold && appeal.is_some_and(|it| !it.is_admissible) {
            continue;
        }
        let (pods, shortfall) = (pods_on(node), need.shortfall(node));
        let missing_share = shortfall / need.amounts().len() as f64;
        let (wait, idle) = emptying(pods, must_end(&need, node, pods), missing_share);
        let pays = appeal
            .is_none_or(|it| (it.worth - it.price) * uses as f64 >= CHARGED * idle * it.price);
        if pays || appeal.is_some_and(|it| it.is_top_priority) {
            candidates.push(Candidate { node, shortfall, pays, wait });
        }
    }
    candidates.sort_by(|a, b| a.wait.total_cmp(&b.wait).then(a.shortfall.total_cmp(&b.shortfall)));
    candidates
}

/// How many of the node's `pods` must end, if they are all of average size.
fn must_end(need: &Need, node: NodeId, pods: f64) -> f64 {
    let share = |&(column, amount): &(&Column, u64)| {
        amount.saturating_sub(column.free(node)) as f64 / column.transient[node].max(1) as f64
    };
    (need.amounts().iter().map(share).fold(0.0, f64::max) * pods - 1e-9).ceil().min(pods)
}

/// In mean run times: how long that takes, and for how long the pod's room idles on average.
fn emptying(pods: f64, must_end: f64, missing_share: f64) -> (f64, f64) {
    (0..must_end as u32).map(f64::from).fold((0.0, 0.0), |(wait, idle), ended| {
        let until_next = 1.0 / (pods - ended);
        let free_share = 1.0 - missing_share * (must_end - ended) / must_end;
        (wait + until_next, idle + free_share * until_next)
    })
}

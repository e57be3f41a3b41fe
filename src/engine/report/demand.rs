//! Which waiting pods a node autoscaler should see.
//!
//! An autoscaler adds nodes for the pods that kube-scheduler has failed to place. Each such pod costs
//! kube-scheduler a retry after every binding, so of the gated ones it is shown only the head of the
//! queue. And it knows nothing of teams, so it must not see more than their terms would let start.

use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::engine::{
    jobs::{ClassKey, Fit, JobClass, JobId},
    model::{PodId, Resources, TeamId},
    order::{self, Turns},
    view::PoolView,
};

/// A pod that starts sooner than this would not have waited for a new node.
const WORTH_A_NODE_AFTER: Duration = Duration::from_secs(10);
/// Jobs are shown whole, until there are this many pods in all, and of one class.
const MOST_PODS: usize = 128;
const MOST_OF_A_CLASS: usize = 16;

/// The gated pods at the head of the queue that new nodes would start.
pub fn gated_demand(view: &PoolView) -> Vec<PodId> {
    let (barred, mut head) = (beyond_terms(view), Vec::new());
    // An autoscaler would find room for a pod that is only held.
    let mut turns = Turns::of(|_| true, view);
    while head.len() < MOST_PODS
        && let Some((_, key)) =
            turns.next(view, |key, it| it.fit == Fit::Nowhere && !view.is_barred(key))
    {
        let enough = MOST_PODS.min(head.len() + MOST_OF_A_CLASS);
        for job in view.queue.classes.get(&key).into_iter().flat_map(JobClass::jobs) {
            if head.len() >= enough || barred.contains(&job) {
                break;
            }
            head.extend(view.queue.pods_of(job));
        }
    }
    head.retain(|&pod| {
        let since = view.queue.get(pod).map(|pending| pending.history.first_seen);
        view.handoff.is_gated(pod) && since.is_some_and(|it| it + WORTH_A_NODE_AFTER <= view.now)
    });
    head
}

/// The pods outside any gate that would go on waiting however many nodes were added.
pub fn false_demand<'a>(view: &PoolView<'a>) -> impl Iterator<Item = PodId> + use<'a> {
    let view = *view;
    let pods = beyond_terms(&view).into_iter().flat_map(move |job| view.queue.pods_of(job));
    pods.filter(move |&pod| !view.handoff.is_gated(pod))
}

/// The jobs that are on hold, or that their teams' terms would not allow beside those ahead of them.
fn beyond_terms(view: &PoolView) -> FxHashSet<JobId> {
    let limits = view.policy.fair_share.iter().flat_map(|rules| rules.limits.keys());
    let limited: FxHashSet<TeamId> = limits.map(|team| TeamId::of(team)).collect();
    let team_of = |key: &ClassKey| view.team_of(key.profile.namespace);
    let has_terms = |key: &ClassKey| key.terms.never_borrows || limited.contains(&team_of(key));
    let barred = view.queue.classes.all().filter(|(key, _)| {
        (key.terms.is_on_hold || has_terms(key))
            && view.bar(key).is_some_and(|it| it.reason().is_bound_by_terms())
    });
    let mut beyond: FxHashSet<JobId> = barred.flat_map(|(_, class)| class.jobs()).collect();
    let classes = order::in_turn(
        view.queue.classes.all().filter(|(key, _)| key.bookable && has_terms(key)),
        view,
    );
    let mut asks: FxHashMap<TeamId, Vec<(&Resources, usize)>> = FxHashMap::default();
    for (key, class) in classes {
        let ask = asks.entry(team_of(key)).or_default();
        let fits = |_: &JobId| {
            let before = ask.len();
            ask.extend(view.queue.requests_of(key));
            let is_allowed = view.allows_all(key, ask);
            ask.truncate(if is_allowed { usize::MAX } else { before });
            is_allowed
        };
        beyond.extend(class.jobs().skip_while(fits));
    }
    beyond
}

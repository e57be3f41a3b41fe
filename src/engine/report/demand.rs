//! Which gated pods a node autoscaler should see.
//!
//! An autoscaler adds nodes only for pods that kube-scheduler has failed to place, and each such pod
//! costs kube-scheduler a retry after every binding. So it is shown the head of the queue, and the
//! next pods as those start.

use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::engine::{
    jobs::ClassKey,
    model::{PodId, Resources, TeamId},
    order,
    view::PoolView,
};

/// A pod that starts sooner than this would not have waited for a new node.
const WORTH_A_NODE_AFTER: Duration = Duration::from_secs(10);
/// Jobs are shown whole, until there are this many pods in all, and of one class.
const MOST_PODS: usize = 128;
const MOST_OF_A_CLASS: usize = 16;

/// The gated pods at the head of the queue that new nodes would start. Those of one team stay within
/// its limit together.
pub fn gated_demand(view: &PoolView) -> Vec<PodId> {
    let classes = order::classes_where(|key: &ClassKey| key.bookable, view);
    let mut asks: FxHashMap<TeamId, Vec<(&Resources, usize)>> = FxHashMap::default();
    let mut head: Vec<PodId> = Vec::new();
    for key in &classes {
        let ask = asks.entry(view.team_of(key.profile.namespace)).or_default();
        let enough = MOST_PODS.min(head.len() + MOST_OF_A_CLASS);
        for job in view.queue.classes.get(key).into_iter().flat_map(|class| class.jobs()) {
            let before = ask.len();
            ask.extend(view.queue.requests_of(key));
            if head.len() >= enough || !view.allows_all(key, ask) {
                ask.truncate(before);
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

//! Following a job that has evicted, until its victims have gone.

use crate::engine::{
    cluster::{Freed, Scenario},
    decision::Decision,
    jobs::{JobId, PendingEviction},
    view::PoolView,
};

/// Starts the job if its nodes are free, and gives them up if they will not be. `leaving` has the
/// pods that are about to go.
pub fn follow_up(id: JobId, leaving: &Freed, view: &PoolView) -> Option<Decision> {
    let PendingEviction { job, nodes, .. } = view.pool.evictions.pending.get(&id)?;
    let members = || job.members().map(|(set, _)| &set.class).zip(nodes.iter().copied());
    let fits = |leaving: Option<&Freed>| {
        !members().any(|(class, node)| {
            let scenario = leaving.map_or(Scenario::NOW, |leaving| Scenario::after(leaving, node));
            view.cluster.is_overdrawn(node, &class.requests, scenario)
        })
    };
    let stay = view.queue.key_of_job(id).map(|key| view.stay_of(key));
    let is_unchanged = stay
        .is_some_and(|stay| nodes.iter().all(|&node| view.is_open_for(stay, node)))
        && view.queue.job(id).is_some_and(|queued| *queued == *job)
        && members().all(|(class, node)| view.scope.options(class)[node]);
    if !(is_unchanged && fits(Some(leaving))) {
        return Some(Decision::EndEviction { pool: view.id, job: id });
    }
    fits(None).then(|| Decision::Start { pool: view.id, job: id, nodes: nodes.clone() })
}

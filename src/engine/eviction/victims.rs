//! Who may be evicted, and for whom.
//!
//! A pod may go if it is young, has a lower priority than the waiting job, has not been evicted too
//! often, and its Job would survive that. A job goes whole or not at all.

use std::collections::BTreeSet;

use super::cheapest::Target;
use crate::engine::{
    jobs::{Job, PendingPod, YoungPod},
    model::{GroupId, PodId},
    view::PoolView,
};

/// Whether anything may be evicted for the job. Nothing is for one that kube-scheduler has refused
/// where it fitted or has yet to look at, since the work would most likely be lost in vain.
pub fn may_evict_for(job: &Job, view: &PoolView) -> bool {
    let declines = |it: &PendingPod| {
        it.pod.never_evicts
            || view.lacks_volumes(it.pod.id)
            || view.pool.evictions.observed.contains(&it.pod.id)
    };
    view.gangs.is_trusted(job.id, view.now)
        && !job.has_refusals()
        && job.pods().any(|pod| view.handoff.was_tried(pod))
        && !view.queue.pending_of(job.id).any(declines)
}

/// The running jobs that may go for a job of this priority.
pub fn targets(priority: i32, view: &PoolView) -> Vec<Target> {
    let evictions = &view.pool.evictions;
    let may_go = |run: &&YoungPod| {
        run.is_running()
            && run.priority < priority
            && !evictions.records.spares(run.job, view.now)
            && !view.gangs.fails_on_eviction(run.pod.id)
    };
    let mut seen = BTreeSet::new();
    let target = |run: &YoungPod| {
        let (job, pods) = view.gangs.running_with(run.pod.id);
        seen.insert(job).then_some(())?;
        let (mut exposed, mut staying) = (Vec::new(), Vec::new());
        for pod in pods {
            match evictions.young.get(&pod).filter(may_go) {
                Some(run) => exposed.push(run),
                None => staying.push(pod),
            }
        }
        let is_spared = is_shielded(&exposed, &staying, view) || is_starting(run, &exposed, view);
        let age = |run: &&YoungPod| view.now.seconds_since(run.started);
        // Even a run that has only just begun, or costs nothing, is better left alone.
        let work = |run: &&YoungPod| (run.price + f64::EPSILON) * (age(run) + 1.0);
        (!is_spared).then(|| Target {
            pods: exposed.iter().map(|run| run.pod.id).collect(),
            nodes: exposed.iter().map(|run| run.node).collect(),
            work: exposed.iter().map(work).sum(),
            seconds_run: exposed.iter().map(age).fold(0.0, f64::max),
        })
    };
    evictions.young.values().filter(may_go).filter_map(target).collect()
}

/// Whether the target is in one of these groups. No job evicts the group that it runs with.
pub fn is_in_groups(target: &Target, groups: &BTreeSet<&GroupId>, view: &PoolView) -> bool {
    let nodes = target.nodes.iter().take_while(|_| !groups.is_empty());
    let mut occupants = nodes.flat_map(|&node| view.cluster.occupants(node));
    occupants
        .any(|it| it.groups.iter().any(|it| groups.contains(it)) && target.pods.contains(&it.pod))
}

/// Whether a job is spared for its pods that may not go. Those shield only as much as they are worth
/// themselves: beside one that is old and tiny, the others go without it.
fn is_shielded(exposed: &[&YoungPod], staying: &[PodId], view: &PoolView) -> bool {
    let price = |&pod: &PodId| Some(view.policy.pricing.price_of(view.gangs.requests(pod)?));
    let shield = staying.iter().filter_map(price).reduce(|a, b| a + b);
    shield.is_some_and(|shield| shield >= exposed.iter().map(|run| run.price).sum())
}

/// Whether a pod of the run's job is on its way to a node, and was let through with the others or is
/// as large as they are.
fn is_starting(run: &YoungPod, exposed: &[&YoungPod], view: &PoolView) -> bool {
    let largest = exposed.iter().map(|run| run.price).fold(0.0, f64::max);
    view.gangs.waiting_with(run.pod.id, view.now).any(|(pod, was_let_through)| {
        let booked = view.handoff.booking(pod).and(view.queue.get(pod));
        booked.is_some_and(|it| {
            was_let_through || view.policy.pricing.price_of(&it.pod.requests) >= largest
        })
    })
}

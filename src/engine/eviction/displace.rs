//! Giving a waiting job the capacity that is only set aside for a lower priority: for members of a
//! gang that do not exist, or for pods that kube-scheduler has yet to accept. No work is lost.

use super::cheapest::{Choice, Search, Target};
use crate::engine::{
    cluster::{Freed, NodeId, Scenario},
    decision::Decision,
    jobs::{ClassKey, Fit, JobId},
    model::PodId,
    order,
    view::PoolView,
};

/// Starts a job that would fit but for the placeholders of lower priorities. `None` if it would not.
pub fn take_placeholders(job: JobId, key: &ClassKey, view: &PoolView) -> Option<Vec<Decision>> {
    let kept = view.yielding_placeholders(key.class.priority, false);
    let places: Vec<(PodId, NodeId)> = kept.iter().map(|&(_, id, node)| (id, node)).collect();
    let Choice { victims, assignment } = in_place_of(&places, job, key, view)?;
    let drop =
        |nth: usize| Decision::DropPlaceholder { gang: kept[nth].0, placeholder: kept[nth].1 };
    let start = Decision::Start { pool: view.id, job, nodes: assignment.concat() };
    Some(victims.into_iter().map(drop).chain([start]).collect())
}

/// The tentative bookings of lower priority that together keep a job of the pool from starting. It
/// looks only at the jobs that need more than one node can give.
pub fn outranked_bookings(view: &PoolView) -> Option<Vec<PodId>> {
    let lowest = view.handoff.revocable().map(|(_, ticket)| ticket.priority()).min()?;
    let classes = view.queue.classes.iter().rev();
    let classes = classes.take_while(|(key, _)| key.class.priority > lowest);
    classes.filter(|(key, _)| !key.competes_node_by_node()).find_map(|(key, class)| {
        let lower = view.handoff.revocable().filter(|(_, it)| it.priority() < key.class.priority);
        let places: Vec<(PodId, NodeId)> = lower.map(|(node, ticket)| (ticket.id, node)).collect();
        let choice = in_place_of(&places, class.jobs().next()?, key, view)?;
        Some(choice.victims.into_iter().map(|nth| places[nth].0).collect())
    })
}

/// Where a job that fits nowhere could start without some of these places, and the fewest of them.
fn in_place_of(
    places: &[(PodId, NodeId)],
    job: JobId,
    key: &ClassKey,
    view: &PoolView,
) -> Option<Choice> {
    let is_held = matches!(view.queue.classes.get(key)?.fit, Fit::Held | Fit::Barred);
    let job = view.queue.job(job).filter(|_| key.bookable && !is_held)?;
    let mut freed = Freed::default();
    for &(id, node) in places {
        freed.entry(node).or_default().push(id);
    }
    // Most jobs could use none of the places, and are spared a search of the pool.
    let could_use = job.pod_sets.iter().any(|(set, _)| {
        freed.keys().any(|&node| {
            view.scope.options(&set.class)[node]
                && view.cluster.takes(node, &set.class.requests, Scenario::after(&freed, node), &[])
        })
    });
    could_use.then_some(())?;
    let candidate = order::candidate(key, view);
    let mut search = Search::new(&job, candidate.access, view);
    search.candidate = candidate;
    for (options, (_, pods)) in search.options.iter_mut().zip(&job.pod_sets) {
        let refused = pods.first().and_then(|&pod| view.handoff.record(pod)?.refused());
        refused.inspect(|refused| options.difference_with(refused));
    }
    let targets: Vec<Target> = places.iter().map(|&(id, it)| Target::pod(id, it, 1.0)).collect();
    search.choose(&targets, &Freed::default()).filter(|choice| !choice.victims.is_empty())
}

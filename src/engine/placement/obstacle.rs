//! Why there are no nodes for a job.

use std::cell::LazyCell;

use super::{by_shape::ByShape, search::fits};
use crate::engine::{
    calendar::Slot,
    cluster::{Measure, NodeId},
    jobs::{ClassKey, Fit, Job, JobClass},
    model::{PodStatus, Reason},
    order,
    view::PoolView,
};

/// What keeps the jobs of a class from starting. `None` if they fit on nodes that are open to them.
pub fn obstacle(key: &ClassKey, known: &mut ByShape, view: &PoolView) -> Option<PodStatus> {
    let &JobClass { fit, shape, .. } = view.queue.classes.get(key)?;
    view.bar(key).or_else(|| match view.queue.gang_in(key) {
        Some(job) => (fit == Fit::Nowhere)
            .then(|| of_gang(job, key, |measure| known.fits(job, shape, measure, view), view)),
        None => of_pod(key, fit, view),
    })
}

fn of_pod(key: &ClassKey, fit: Fit, view: &PoolView) -> Option<PodStatus> {
    let options = view.scope.options(&key.class);
    let need = view.cluster.need(&key.class.requests);
    let Some(need) = need.filter(|need| options.ones().any(|node| need.is_within_capacity(node)))
    else {
        return Some(if options.is_clear() {
            PodStatus::NoUsableNode
        } else {
            PodStatus::TooLarge
        });
    };
    let refused = view.refusals(key);
    let is_refused = |node: NodeId| refused.is_some_and(|refused| refused[node]);
    // The last evaluation may have shown that no node is worth looking at.
    let fitting = need.fitting();
    let nodes =
        fitting.intersection(options).take_while(|_| refused.is_some() || fit != Fit::Nowhere);
    let mut status = if refused.is_some() { PodStatus::Unclaimed } else { PodStatus::NoRoom };
    let candidate = LazyCell::new(|| order::candidate(key, view));
    for node in nodes.filter(|&node| !is_refused(node)) {
        if !view.scope.is_of(node, candidate.access.allowed) {
            continue;
        }
        if view.admits(&candidate, node) {
            return None;
        }
        let barring = view.calendar.windows.barring(candidate.access.stay, node, view.now);
        match barring {
            Some(slot) if status != PodStatus::NodeReserved => status = in_window(slot),
            Some(_) => {}
            None => status = PodStatus::NodeReserved,
        }
    }
    Some(status)
}

fn in_window(slot: &Slot) -> PodStatus {
    PodStatus::Waits { reason: Reason::InWindow, cause: Some(slot.window.name.clone()) }
}

fn of_gang(
    job: &Job,
    key: &ClassKey,
    mut fits_in: impl FnMut(Measure) -> bool,
    view: &PoolView,
) -> PodStatus {
    let (reason, cause) = if let Some(needs) = view.pool.setbacks.denied.get(&job.id) {
        let cap = view.scope.reservation_cap();
        (Reason::GangOverShare, Some(format!("it needs {needs} nodes, and {cap} may be reserved")))
    } else if !fits_in(Measure::Capacity) {
        let cause = job.topology.as_ref().map(|label| format!("its nodes must share one {label}"));
        (Reason::GangTooLarge, cause)
    } else if !fits_in(Measure::Free) {
        (Reason::GangNoRoom, None)
    } else if fits(job, Measure::Free, true, view) {
        let stay = view.stay_of(key);
        let fitting =
            view.cluster.need(&job.class.requests).map(|it| it.fitting()).unwrap_or_default();
        let mut free = fitting.intersection(view.scope.options(&job.class));
        let barring = free.find_map(|node| view.calendar.windows.barring(stay, node, view.now));
        return barring.map_or(PodStatus::NodeReserved, in_window);
    } else {
        let gang = job.pods().next().and_then(|pod| view.gangs.of(pod));
        (Reason::GangRefused, gang.and_then(|gang| gang.refused_member(view.queue)))
    };
    PodStatus::Waits { reason, cause }
}

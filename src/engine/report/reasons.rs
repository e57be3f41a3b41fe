//! Telling the pods that go on waiting why.
//!
//! Capacity comes and goes all the time on a busy pool, and every status costs a write. So a pod is
//! told at once only when it first waits or its lot changes, and a review that the caller paces
//! corrects what has since stopped being true.

use std::time::Duration;

use crate::engine::{
    decision::Decision,
    handoff::Shown,
    jobs::{ClassKey, Fit, GangState, HoldExemption, JobClass, JobId, PendingPod},
    model::{PodId, PodStatus, Reason},
    placement::{self, ByShape},
    view::PoolView,
};

/// Most gangs are complete by then, and telling their members sooner would delay their start.
const CREATED_WITHIN: Duration = Duration::from_secs(5);

/// What a job's pods have to be told at once.
pub fn news(job: JobId, known: &mut ByShape, view: &PoolView) -> Vec<Decision> {
    let mut statuses = view.gangs.waiting_aside(job, view.queue);
    // These mostly pass within moments, and telling would be two writes for nothing.
    statuses.retain(|(pod, status)| {
        let is_brief = matches!(
            status.reason(),
            Reason::GangIncomplete | Reason::GangBlocked | Reason::BeyondGangSize
        );
        !is_brief || view.statuses.reason(*pod) == Some(Reason::Placed)
    });
    let pods = || view.queue.pending_of(job).map(|pending| pending.pod.id);
    if view.is_evicting_for(job) {
        // Its pods were told when the eviction began.
    } else if view.calendar.get(job).is_some() {
        statuses.extend(draining(job, view));
    } else if let Some(key) = view.queue.key_of_job(job) {
        let fit = view.queue.classes.get(key).map(|class| class.fit);
        let is_due = matches!(fit, Some(Fit::Nowhere | Fit::OnReservedNodes | Fit::Barred))
            && !view.queue.pending_of(job).all(|it| !it.waits_for_others() && may_stand(it, view));
        let status = is_due.then(|| placement::obstacle(key, known, view)).flatten();
        statuses.extend(pods().zip(status.iter().cycle().cloned()));
    } else {
        let lacking = pods().filter(|&pod| view.lacks_volumes(pod));
        statuses.extend(lacking.map(|pod| (pod, PodStatus::VolumeNotReady)));
    }
    // When the nodes of a large job move, its many pods can wait for the review to say so.
    let node_of = |pod, shown: Shown, new: Shown| {
        if view.queue.waits_for_others(pod) { shown.node } else { new.node }
    };
    let is_worth_a_write =
        |pod, shown: Shown, new| shown.contradicts(Shown { node: node_of(pod, shown, new), ..new });
    statuses.retain(|it| is_news(it, is_worth_a_write, view));
    statuses
        .into_iter()
        .map(|(pod, status)| Decision::Tell { pool: view.id, pod, status })
        .collect()
}

/// The pods whose reason or figures are no longer true or whose estimate has passed, each with its
/// new status. Queued jobs are looked at only if the cluster has changed.
pub fn corrections(has_cluster_changed: bool, view: &PoolView) -> Vec<(PodId, PodStatus)> {
    let mut statuses = Vec::new();
    for (id, gang) in view.gangs.of_policy(&view.policy.name) {
        let oldest = gang.waiting_ids().next().and_then(|member| view.queue.get(member));
        let is_being_created = gang.state == GangState::Gathering
            && oldest.is_some_and(|it| view.now < it.history.first_seen + CREATED_WITHIN);
        if !is_being_created {
            statuses.extend(view.gangs.waiting_aside(id.into(), view.queue));
        }
    }
    let is_worth_a_write = |pod, shown: Shown, new| {
        shown.contradicts(new)
            || (view.queue.waits_for_others(pod) && shown != new)
            || needs_new_estimate(pod, view)
    };
    let mut known = ByShape::default();
    let classes = view.queue.classes.all().filter(|it| has_cluster_changed && it.0.bookable);
    let queued = classes.flat_map(|(key, class)| review_class(key, class, &mut known, view));
    statuses.into_iter().chain(queued).filter(|it| is_news(it, is_worth_a_write, view)).collect()
}

/// Corrects the standings that running pods show. A policy that only observes guarantees nothing.
pub fn standings(view: &PoolView) -> Vec<Decision> {
    let runs = view.pool.evictions.runs.values().filter(|run| run.is_running());
    let corrections = runs.filter_map(|run| {
        let (pod, standing) =
            (run.pod.id, view.standing(run.pod.id).filter(|_| view.pool.enforces()));
        (standing != run.shown).then_some(Decision::ShowStanding { pool: view.id, pod, standing })
    });
    corrections.collect()
}

fn review_class(
    key: &ClassKey,
    class: &JobClass,
    known: &mut ByShape,
    view: &PoolView,
) -> impl Iterator<Item = (PodId, PodStatus)> + use<> {
    let (mut statuses, mut pods): (Vec<_>, Vec<PodId>) = Default::default();
    for job in class.jobs().filter(|&job| !view.is_evicting_for(job)) {
        match view.calendar.get(job) {
            Some(_) => statuses.extend(draining(job, view)),
            None => pods.extend(view.queue.pods_of(job)),
        }
    }
    let obstacle = pods.first().and_then(|_| placement::obstacle(key, known, view));
    let status = obstacle.or_else(|| {
        // A hold's figures change with every plan, which is no cause for a write.
        pods.retain(|&pod| {
            view.statuses.reason(pod) != Some(Reason::Outbid) || needs_new_estimate(pod, view)
        });
        pods.first()?;
        placement::hold_status(key, placement::evaluate(key, view))
    });
    statuses.into_iter().chain(pods.into_iter().zip(status.into_iter().cycle()))
}

/// The node that is being emptied for each pod of a job that has a reservation.
fn draining(job: JobId, view: &PoolView) -> impl Iterator<Item = (PodId, PodStatus)> {
    let reservation = view.calendar.get(job);
    view.queue.pods_of(job).filter_map(move |pod| {
        let node = view.cluster.name(*reservation?.assignment.get(&pod)?).to_owned();
        Some((pod, PodStatus::Draining { node }))
    })
}

/// Whether the pod shows a hold or a reserved node, and has only lost its fit for the moment.
fn may_stand(pending: &PendingPod, view: &PoolView) -> bool {
    view.statuses.shown(pending.pod.id).is_some_and(|shown| match shown.reason {
        Reason::Outbid => {
            pending.exemption == HoldExemption::None
                && shown.deadline == view.queue.clock(pending).map(|clock| clock.deadline)
        }
        reason => reason == Reason::NodeReserved,
    })
}

/// Whether the pod has outlasted its estimate. Until a run has ended there is no better one.
fn needs_new_estimate(pod: PodId, view: &PoolView) -> bool {
    view.statuses.is_late(pod, view.now) && view.forecast.runs.ended() > 0
}

/// Whether the pod shows nothing yet, or the new status is worth a write.
fn is_news(
    (pod, status): &(PodId, PodStatus),
    is_worth_a_write: impl Fn(PodId, Shown, Shown) -> bool,
    view: &PoolView,
) -> bool {
    let Some(pending) = view.queue.get(*pod) else { return false };
    let new = Shown::new(status, view.queue.clock(pending), view.figures_of(pending).as_ref());
    view.statuses.shown(*pod).is_none_or(|shown| is_worth_a_write(*pod, shown, new))
}

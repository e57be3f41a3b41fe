//! Who may be evicted, and for whom.
//!
//! A run may go if the waiting job has [`Grounds`] against it, and its Job would survive that. A job
//! goes whole or not at all.

use std::collections::BTreeSet;

use super::cheapest::Target;
use crate::engine::{
    jobs::{Job, PendingPod, StoppablePod},
    model::{Grounds, GroupId, PodId, Standing, TeamId},
    view::PoolView,
};

/// A waiting job, as its victims see it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Taker {
    pub priority: i32,
    pub team: TeamId,
    pub claim: Claim,
}

/// What a waiting job claims capacity by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Claim {
    Priority,
    /// Its team's guarantee has room for it.
    Guarantee,
    /// It has room only in the place of the team's jobs of lower priority.
    GuaranteeOverOwn,
}

impl Taker {
    fn grounds_against(
        self,
        run: &StoppablePod,
        standing: Option<Standing>,
        view: &PoolView,
    ) -> Option<Grounds> {
        let teams = view.pool.teams.as_ref();
        let is_own = teams.is_none_or(|teams| teams.team_of(run.namespace) == self.team);
        let is_lower = run.priority < self.priority;
        let never_borrows =
            || teams.and_then(|it| it.holding(run.pod.id)).is_some_and(|it| it.rank.never_borrows);
        let by_guarantee = match standing {
            None => false,
            Some(_) if never_borrows() => false,
            Some(Standing::Borrowed) => self.claim != Claim::Priority && (!is_own || is_lower),
            Some(Standing::Guaranteed) => {
                self.claim == Claim::GuaranteeOverOwn && is_own && is_lower
            }
        };
        let by_priority = || {
            is_lower
                && (is_own || standing != Some(Standing::Guaranteed))
                && view.policy.is_young(run.started, view.now)
                && !view.pool.evictions.records.is_exhausted(run.job, view.now)
        };
        by_guarantee
            .then_some(Grounds::Guarantee)
            .or_else(|| by_priority().then_some(Grounds::Priority))
    }
}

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

/// The running jobs that may go for a waiting one.
pub fn targets(taker: Taker, view: &PoolView) -> Vec<Target> {
    let runs = &view.pool.evictions.runs;
    let grounds_against = |run: &StoppablePod, standing: Option<Standing>| {
        let grounds = taker.grounds_against(run, standing, view)?;
        (run.is_running() && !view.is_protected(run)).then_some(grounds)
    };
    let mut seen = BTreeSet::new();
    let target = |run: &StoppablePod| {
        let standing = view.standing(run.pod.id);
        let grounds = grounds_against(run, standing)?;
        let (job, pods) = view.gangs.running_with(run.pod.id);
        seen.insert(job).then_some(())?;
        let (mut exposed, mut staying) = (Vec::new(), Vec::new());
        for pod in pods {
            // A pod that holds nothing that is lent, such as a launcher, stands with its job.
            let standing = view.standing(pod).or(standing);
            match runs.get(&pod).filter(|run| grounds_against(run, standing).is_some()) {
                Some(run) => exposed.push(run),
                None => staying.push(pod),
            }
        }
        let is_spared = is_shielded(&exposed, &staying, view) || is_starting(run, &exposed, view);
        let age = |run: &&StoppablePod| view.now.seconds_since(run.started);
        // Even a run that has only just begun, or costs nothing, is better left alone.
        let work = |run: &&StoppablePod| (run.price + f64::EPSILON) * (age(run) + 1.0);
        (!is_spared).then(|| Target {
            pods: exposed.iter().map(|run| run.pod.id).collect(),
            nodes: exposed.iter().map(|run| run.node).collect(),
            grounds,
            work: exposed.iter().map(work).sum(),
            seconds_run: exposed.iter().map(age).fold(0.0, f64::max),
        })
    };
    runs.values().filter_map(target).collect()
}

/// Whether the target is of this team.
pub fn is_of(team: TeamId, target: &Target, view: &PoolView) -> bool {
    let run = target.pods.first().and_then(|pod| view.pool.evictions.runs.get(pod));
    run.zip(view.pool.teams.as_ref())
        .is_some_and(|(run, teams)| teams.team_of(run.namespace) == team)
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
fn is_shielded(exposed: &[&StoppablePod], staying: &[PodId], view: &PoolView) -> bool {
    let price = |&pod: &PodId| Some(view.policy.pricing.price_of(view.gangs.requests(pod)?));
    let shield = staying.iter().filter_map(price).reduce(|a, b| a + b);
    shield.is_some_and(|shield| shield >= exposed.iter().map(|run| run.price).sum())
}

/// Whether a pod of the run's job is on its way to a node, and was let through with the others or is
/// as large as they are.
fn is_starting(run: &StoppablePod, exposed: &[&StoppablePod], view: &PoolView) -> bool {
    let largest = exposed.iter().map(|run| run.price).fold(0.0, f64::max);
    view.gangs.waiting_with(run.pod.id, view.now).any(|(pod, was_let_through)| {
        let booked = view.handoff.booking(pod).and(view.queue.get(pod));
        booked.is_some_and(|it| {
            was_let_through || view.policy.pricing.price_of(&it.pod.requests) >= largest
        })
    })
}

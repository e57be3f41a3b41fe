//! One round of seeking victims for the waiting jobs of a pool, in the order of their turns.

use std::{collections::BTreeSet, ops::ControlFlow};

use super::{
    cheapest::{Choice, Search, Target},
    victims,
};
use crate::engine::{
    cluster::{Freed, NodeId, PodOnNode},
    decision::Decision,
    jobs::{Job, JobId, PodSet, STUCK_AFTER},
    model::{PodId, Time},
    view::PoolView,
};

/// Each search reads every node, so one round makes no more than these that evict nothing.
const MOST_SEARCHES_IN_VAIN: usize = 256;

/// The size of each pod set of a job, and its topology.
type Shape = (Vec<(PodSet, usize)>, Option<String>);

#[derive(Debug, Default)]
pub struct Round {
    /// The pods whose time limits a job ahead counts on. Their capacity serves only that job.
    counted_on: BTreeSet<PodId>,
    /// The shapes of job that no eviction would help.
    hopeless: BTreeSet<Shape>,
    searches_in_vain: usize,
}

/// What is to be done for a waiting job.
enum Remedy {
    /// It fits, or no eviction would let it start. The same goes for every job like it.
    None,
    /// Nothing helps it, but perhaps only because of the pods that it avoids or belongs with.
    NoneForItself,
    /// The time limits of these pods will free enough soon. At that time one may prove false.
    Wait(Vec<PodId>, Time),
    /// These victims make room on these nodes, one for each member.
    Evict(Vec<PodId>, Vec<NodeId>),
}

impl Round {
    /// What to do for the next job in turn. It breaks if the rest of the job's class can be skipped.
    pub fn decide(&mut self, id: JobId, view: &PoolView) -> ControlFlow<(), Option<Decision>> {
        let Some(job) = view.queue.job(id) else { return ControlFlow::Continue(None) };
        let sizes = job.pod_sets.iter().map(|(set, pods)| (set.clone(), pods.len()));
        let shape = (sizes.collect(), job.topology.clone());
        if self.searches_in_vain == MOST_SEARCHES_IN_VAIN || self.hopeless.contains(&shape) {
            return ControlFlow::Break(());
        }
        if view.is_evicting_for(id) || !victims::may_evict_for(&job, view) {
            return ControlFlow::Continue(None);
        }
        let (pool, remedy) = (view.id, self.remedy(&job, view));
        self.searches_in_vain += usize::from(!matches!(remedy, Remedy::Evict(..)));
        ControlFlow::Continue(match remedy {
            Remedy::Evict(victims, nodes) => {
                Some(Decision::Evict { pool, job: job.into_owned(), nodes, victims })
            }
            Remedy::Wait(pods, until) => {
                self.counted_on.extend(pods);
                Some(Decision::PostponeEviction { pool, until })
            }
            Remedy::NoneForItself => None,
            Remedy::None => {
                self.hopeless.insert(shape);
                None
            }
        })
    }

    fn remedy(&self, job: &Job, view: &PoolView) -> Remedy {
        let (evictions, now, search) = (&view.pool.evictions, view.now, Search::new(job, view));
        if search.assignment(&Freed::default()).is_some() {
            return Remedy::None;
        }
        let pods = || view.queue.pending_of(job.id);
        // A pod that its gang lacks goes before all others, but evicts by its own priority.
        let priority = pods()
            .map(|it| view.gangs.priority(&it.pod))
            .max()
            .unwrap_or(i32::MIN)
            .min(job.class.priority);
        let mut targets = victims::targets(priority, view);
        let (all_targets, groups) = (targets.len(), pods().flat_map(|it| &it.groups).collect());
        // Taking the capacity that a job ahead counts on would only make that one evict.
        targets.retain(|target| {
            !target.pods.iter().any(|pod| self.counted_on.contains(pod))
                && !victims::is_in_groups(target, &groups, view)
        });
        let mut leaving = evictions.leaving(now);
        for (_, placeholder, node) in view.gangs.placeholders_below(priority, now) {
            leaving.entry(node).or_default().push(placeholder);
        }
        let Some(Choice { victims, assignment }) = search.choose(&targets, &leaving) else {
            let is_avoided = pods()
                .take(1)
                .any(|it| !view.anti_affinities.nodes(&it.pod, view.cluster).is_clear());
            let is_special = targets.len() < all_targets || is_avoided;
            return if is_special { Remedy::NoneForItself } else { Remedy::None };
        };
        let victims = || victims.iter().map(|&nth| &targets[nth]);
        let longest_run = victims().map(|it| it.seconds_run).reduce(f64::max);
        let ends_sooner = |occupant: &PodOnNode| {
            let ends = occupant.run.limit_ends().filter(|&ends| now < ends + STUCK_AFTER)?;
            let is_open = !self.counted_on.contains(&occupant.pod)
                && !evictions.is_leaving(occupant.pod, now);
            (is_open && ends.seconds_since(now) < longest_run?).then_some(ends)
        };
        wait_for_limits(&search, &leaving, ends_sooner, now).unwrap_or_else(|| {
            Remedy::Evict(victims().flat_map(|it| &it.pods).copied().collect(), assignment.concat())
        })
    }
}

/// A wait, if the job would fit once the pods have gone for which `ends` gives a time.
fn wait_for_limits(
    search: &Search,
    leaving: &Freed,
    ends: impl Fn(&PodOnNode) -> Option<Time>,
    now: Time,
) -> Option<Remedy> {
    let occupants = |node: NodeId| search.cluster.occupants(node).iter().map(move |it| (node, it));
    let ending = (0..search.cluster.span()).flat_map(occupants).filter_map(|(node, occupant)| {
        let ends = ends(occupant)?;
        Some((Target::pod(occupant.pod, node, 1.0 + ends.seconds_since(now)), ends))
    });
    // The job counts only on the soonest that it needs, which are chosen as victims would be.
    let (ending, times): (Vec<Target>, Vec<Time>) = ending.unzip();
    let awaited = (!ending.is_empty()).then(|| search.choose(&ending, leaving))??.victims;
    let until = awaited.iter().map(|&nth| times[nth] + STUCK_AFTER).min()?;
    Some(Remedy::Wait(awaited.iter().map(|&nth| ending[nth].pods[0]).collect(), until))
}

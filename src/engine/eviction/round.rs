//! One round of seeking victims for the waiting jobs of a pool, in the order of their turns.

use std::{collections::BTreeSet, ops::ControlFlow};

use super::{
    cheapest::{Choice, Search, Target},
    victims::{self, Claim, Taker},
};
use crate::engine::{
    cluster::{Freed, NodeId, PodOnNode},
    decision::Decision,
    jobs::{ClassKey, Job, JobId, PodSet, STUCK_AFTER},
    model::{Grounds, PodId, Time},
    tuning::GUARANTEE_WAITS,
    view::PoolView,
};

/// Each search reads every node, so one round makes no more than these that evict nothing.
const MOST_SEARCHES_IN_VAIN: usize = 256;

/// The size of each pod set of a job, its topology, and what it claims.
type Shape = (Vec<(PodSet, usize)>, Option<String>, Taker);

#[derive(Debug, Default)]
pub struct Round {
    /// Whether the jobs claim capacity by their teams' guarantees.
    takes_back: bool,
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
    Evict(Vec<(PodId, Grounds)>, Vec<NodeId>),
}

impl Round {
    pub fn taking_back() -> Self {
        Self { takes_back: true, ..Self::default() }
    }
    /// What to do for the next job in turn. It breaks if the rest of the job's class can be skipped.
    pub fn decide(&mut self, id: JobId, view: &PoolView) -> ControlFlow<(), Option<Decision>> {
        let Some((job, key)) = view.queue.job(id).zip(view.queue.key_of_job(id)) else {
            return ControlFlow::Continue(None);
        };
        let sizes = job.pod_sets.iter().map(|(set, pods)| (set.clone(), pods.len()));
        let taker = self.taker(&job, key, view);
        let shape = (sizes.collect(), job.topology.clone(), taker);
        if self.searches_in_vain == MOST_SEARCHES_IN_VAIN
            || self.hopeless.contains(&shape)
            || view.is_barred(key)
        {
            return ControlFlow::Break(());
        }
        if view.is_evicting_for(id) || !victims::may_evict_for(&job, view) {
            return ControlFlow::Continue(None);
        }
        let (pool, remedy) = (view.id, self.remedy(&job, key, taker, view));
        self.searches_in_vain += usize::from(!matches!(remedy, Remedy::Evict(..)));
        ControlFlow::Continue(match remedy {
            Remedy::Evict(victims, nodes) => Some(Decision::Evict {
                pool,
                job: job.into_owned(),
                nodes,
                victims,
                takes_back: self.takes_back,
            }),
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

    fn taker(&self, job: &Job, key: &ClassKey, view: &PoolView) -> Taker {
        // A pod that its gang lacks goes before all others, but evicts by its own priority.
        let highest = view.queue.pending_of(job.id).map(|it| view.gangs.priority(&it.pod)).max();
        let claim = match self.takes_back {
            false => Claim::Priority,
            true if view.displaces_own_jobs(key) => Claim::GuaranteeOverOwn,
            true => Claim::Guarantee,
        };
        let team = view.pool.teams.as_ref().map(|teams| teams.team_of(key.profile.namespace));
        Taker {
            priority: highest.unwrap_or(i32::MIN).min(job.class.priority),
            team: team.unwrap_or_default(),
            claim,
        }
    }

    fn remedy(&self, job: &Job, key: &ClassKey, taker: Taker, view: &PoolView) -> Remedy {
        let access = view.access(key, 1);
        let search =
            Search::new(job, if self.takes_back { access.as_guaranteed() } else { access }, view);
        if search.assignment(&Freed::default()).is_some() {
            return Remedy::None;
        }
        let (evictions, now) = (&view.pool.evictions, view.now);
        let pods = || view.queue.pending_of(job.id);
        let mut targets = victims::targets(taker, view);
        let (all_targets, groups) = (targets.len(), pods().flat_map(|it| &it.groups).collect());
        // Taking the capacity that a job ahead counts on would only make that one evict.
        targets.retain(|target| {
            !target.pods.iter().any(|pod| self.counted_on.contains(pod))
                && !victims::is_in_groups(target, &groups, view)
        });
        let mut leaving = evictions.leaving(now);
        for (_, placeholder, node) in view.yielding_placeholders(taker.priority, self.takes_back) {
            leaving.entry(node).or_default().push(placeholder);
        }
        // A job that adds nothing to what its team is guaranteed takes from that team if it can.
        let own = targets.iter().filter(|it| {
            taker.claim == Claim::GuaranteeOverOwn && victims::is_of(taker.team, it, view)
        });
        let own: Vec<Target> = own.cloned().collect();
        let among_own = (!own.is_empty()).then(|| search.choose(&own, &leaving)).flatten();
        let choice = among_own
            .map(|it| (it, &own))
            .or_else(|| Some((search.choose(&targets, &leaving)?, &targets)));
        let Some((Choice { victims, assignment }, targets)) = choice else {
            let is_avoided = pods()
                .take(1)
                .any(|it| !view.anti_affinities.nodes(&it.pod, view.cluster).is_clear());
            let is_special = targets.len() < all_targets || is_avoided;
            return if is_special { Remedy::NoneForItself } else { Remedy::None };
        };
        let victims = || victims.iter().map(|&nth| &targets[nth]);
        let longest_run = victims().map(|it| it.seconds_run).reduce(f64::max);
        let arrived = pods().map(|it| it.history.first_seen).min().filter(|_| self.takes_back);
        let latest = arrived.map_or(Time::MAX, |arrived| arrived + GUARANTEE_WAITS);
        let ends_sooner = |occupant: &PodOnNode| {
            let ends = occupant.run.limit_ends().filter(|&ends| now < ends + STUCK_AFTER)?;
            let is_open = !self.counted_on.contains(&occupant.pod)
                && !evictions.is_leaving(occupant.pod, now);
            (is_open && ends <= latest && ends.seconds_since(now) < longest_run?).then_some(ends)
        };
        wait_for_limits(&search, &leaving, ends_sooner, now).unwrap_or_else(|| {
            let pods = victims().flat_map(|it| it.pods.iter().map(|&pod| (pod, it.grounds)));
            Remedy::Evict(pods.collect(), assignment.concat())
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

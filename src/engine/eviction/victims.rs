//! The running jobs that may make way for a waiting one.
//!
//! A run may go if the waiting job has grounds against it, and its Job would survive that. A job
//! goes whole or not at all, but for the members beyond a gang's size, which go first and one by
//! one.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::{SmallVec, smallvec};

use super::{
    cheapest::Target,
    cost,
    grounds::{Claim, Taker},
};
use crate::engine::{
    jobs::StoppablePod,
    model::{GroupId, PodId, Standing, TeamId},
    view::PoolView,
};

/// The factor on the cost of a member beyond its gang's size, by which it goes before any whole
/// job.
const SURPLUS: f64 = 1e-6;

/// The runs, sorted once for all the jobs that seek victims in a round. Most runs of a
/// large pool are guaranteed, and only a window or their own team has grounds against those.
#[derive(Debug, Default)]
pub struct Runs {
    /// These have each run's priority.
    exposed: Vec<(i32, PodId)>,
    guaranteed: FxHashMap<TeamId, Vec<(i32, PodId)>>,
}

impl Runs {
    pub fn of(claim: Claim, view: &PoolView) -> Self {
        let (mut runs, highest) = (Self::default(), view.queue.classes.lanes().next_back());
        let may_yield = |run: &&StoppablePod| {
            claim != Claim::Priority || highest.is_some_and(|it| run.priority < it.priority)
        };
        for run in view.pool.evictions.runs.values().filter(may_yield) {
            if claim != Claim::Window && view.standing(run.pod.id) == Some(Standing::Guaranteed) {
                runs.guaranteed
                    .entry(view.team_of(run.namespace))
                    .or_default()
                    .push((run.priority, run.pod.id));
            } else {
                runs.exposed.push((run.priority, run.pod.id));
            }
        }
        runs
    }

    fn open_to(&self, taker: &Taker) -> impl Iterator<Item = &PodId> {
        let runs =
            self.exposed.iter().chain(self.guaranteed.get(&taker.team).into_iter().flatten());
        let Taker { claim, priority, .. } = *taker;
        runs.filter(move |it| claim != Claim::Priority || it.0 < priority).map(|(_, pod)| pod)
    }
}

pub fn targets(taker: &Taker, among: &Runs, view: &PoolView) -> Vec<Target> {
    let runs = &view.pool.evictions.runs;
    let grounds_against = |run: &StoppablePod, standing: Option<Standing>| {
        taker
            .grounds_against(run, standing, view)
            .filter(|_| run.is_running() && !view.is_protected(run))
    };
    let mut seen = FxHashSet::default();
    let target = |run: &StoppablePod| {
        let (standing, is_surplus) = (view.standing(run.pod.id), view.gangs.is_surplus(run.pod.id));
        let (job, pods) = view.gangs.running_with(run.pod.id);
        let grounds =
            (is_surplus || !seen.contains(&job)).then(|| grounds_against(run, standing))??;
        let (mut exposed, mut staying): (SmallVec<[&StoppablePod; 8]>, _) =
            (smallvec![run], Vec::new());
        if !is_surplus {
            for pod in pods.filter(|&pod| pod != run.pod.id && !view.gangs.is_surplus(pod)) {
                // A pod that holds nothing that is lent, such as a launcher, stands with its job.
                let standing = view.standing(pod).or(standing);
                match runs.get(&pod).filter(|run| grounds_against(run, standing).is_some()) {
                    Some(run) => exposed.push(run),
                    None => staying.push(pod),
                }
            }
            seen.extend((exposed.len() + staying.len() > 1).then_some(job));
            // A part of a job cannot be paused, as the rest would fail without it.
            let is_spared = |pod: PodId| {
                runs.get(&pod).is_none_or(|it| {
                    it.is_running()
                        && it.checkpoints.is_none()
                        && grounds_against(it, view.standing(pod)).is_none()
                })
            };
            let mut surplus =
                view.gangs.running_with(run.pod.id).1.filter(|&pod| view.gangs.is_surplus(pod));
            let is_divided = (!staying.is_empty() || surplus.any(is_spared))
                && view.may_pause(run.pod.id, run.checkpoints);
            (!is_divided
                && !is_shielded(&exposed, &staying, view)
                && !is_starting(run, &exposed, view))
            .then_some(())?;
        }
        let price = exposed.iter().map(|run| run.price).sum();
        let work =
            cost::least(&exposed, taker, view.now).0 + cost::of_waiting(price, grounds, taker);
        Some(Target {
            pods: exposed.iter().map(|run| run.pod.id).collect(),
            nodes: exposed.iter().map(|run| run.node).collect(),
            grounds,
            work: if is_surplus { SURPLUS * work } else { work },
        })
    };
    among.open_to(taker).filter_map(|pod| runs.get(pod)).filter_map(target).collect()
}

/// The pods that go with a target: its own, and those beyond the size of a gang that goes whole.
pub fn pods_of(target: &Target, view: &PoolView) -> impl Iterator<Item = PodId> {
    let whole = target.pods.first().filter(|&&pod| !view.gangs.is_surplus(pod));
    let members = whole.into_iter().flat_map(|&pod| view.gangs.running_with(pod).1);
    let is_running =
        |pod: PodId| view.pool.evictions.runs.get(&pod).is_some_and(StoppablePod::is_running);
    target
        .pods
        .iter()
        .copied()
        .chain(members.filter(move |&pod| view.gangs.is_surplus(pod) && is_running(pod)))
}

/// Whether the target is of this team.
pub fn is_of(team: TeamId, target: &Target, view: &PoolView) -> bool {
    let run = target.pods.first().and_then(|pod| view.pool.evictions.runs.get(pod));
    run.zip(view.pool.teams.as_ref())
        .is_some_and(|(run, teams)| teams.team_of(run.namespace) == team)
}

/// Whether the target is in one of these groups. No job evicts the group that it runs with.
pub fn is_in_groups(target: &Target, groups: &BTreeSet<&GroupId>, view: &PoolView) -> bool {
    let mut occupants = target.nodes.iter().flat_map(|&node| view.cluster.occupants(node));
    !groups.is_empty()
        && occupants.any(|it| {
            it.groups.iter().any(|it| groups.contains(it)) && target.pods.contains(&it.pod)
        })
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

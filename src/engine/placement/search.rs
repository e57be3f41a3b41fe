//! Searching for nodes for all the pods of a job at once, within its topology.

use std::cmp::Reverse;

use ordered_float::OrderedFloat;

use super::{
    assigner::{Assigner, Assignment, PodSetNodes},
    penalty::NodePenalty,
    score::{self, MayHold},
    topology,
};
use crate::engine::{
    calendar::{Access, AvailabilityCache, Candidate},
    cluster::{Measure, NodeId},
    evaluation::Evaluation,
    jobs::{Job, PodSet},
    model::{PodClass, PodId},
    tuning::CLEARLY_BETTER,
    view::PoolView,
};

/// What to keep small in choosing nodes to reserve.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Minimize {
    Wait,
    Nodes,
}

/// Whether the whole job may start now. If so, the answer has a node for each member.
pub fn evaluate(job: &Job, candidate: Candidate, may_hold: MayHold, view: &PoolView) -> Evaluation {
    let is_open = |node: NodeId| score::is_open(&candidate, node, view);
    let Some(sets) = pod_sets(job, Measure::Free, true, is_open, view) else {
        return Evaluation::NoRoom;
    };
    let Some(assignment) = assign(job, candidate, &sets, may_hold, view) else {
        let is_withheld = view.pool.epochs().is_some()
            && assign(job, candidate, &sets, MayHold::Never, view).is_some();
        return if is_withheld { Evaluation::Withheld } else { Evaluation::NoRoom };
    };
    let classes = job.pod_sets.iter().map(|(set, _)| &*set.class);
    let assigned: Vec<(&PodClass, &[NodeId])> =
        classes.zip(assignment.iter().map(Vec::as_slice)).collect();
    let seconds = score::run_time(candidate, view);
    let outbid = (view.pool.adaptive().filter(|_| may_hold == MayHold::Contested))
        .and_then(|it| it.appraise(&assigned, seconds, view.scope, view.cluster, view.now));
    let nodes = assignment.concat().into_iter().map(|node| (node, 10)).collect();
    outbid.map_or(Evaluation::Admit { nodes }, Evaluation::Outbid)
}

/// Takes the narrowest level of the policy's topology that has a domain for the job, the domain
/// that its pods prefer, and in that the nodes that the policy's algorithm likes best.
fn assign<'p>(
    job: &Job,
    candidate: Candidate,
    sets: &[PodSetNodes<'p>],
    may_hold: MayHold,
    view: &PoolView,
) -> Option<Assignment> {
    let rank = |((set, _), usable): (&(PodSet, _), &PodSetNodes<'p>)| {
        let member = Candidate { class: &set.class, ..candidate };
        PodSetNodes { nodes: score::rank(member, usable.nodes.clone(), may_hold, view), ..*usable }
    };
    let mut sets: Vec<PodSetNodes> = job.pod_sets.iter().zip(sets).map(rank).collect();
    topology::span_fewest(&mut sets, view);
    let assigner = Assigner::new(view.cluster, Measure::Free);
    let missed = |assignment: &Assignment| {
        let by_set = job.pod_sets.iter().zip(assignment).map(|((set, _), nodes)| {
            let penalty = NodePenalty::of(&set.class, candidate.access, view);
            nodes.iter().map(move |&node| penalty.missed(node))
        });
        by_set.flatten().fold([0; 2], |sum, it| [sum[0] + it[0], sum[1] + it[1]])
    };
    let has_preferences = candidate.access != Access::OPEN
        || job.pod_sets.iter().any(|(set, _)| !set.class.placement.preferred.is_empty());
    let within = |sets: &[PodSetNodes<'p>], level: Option<&str>| {
        let mut assignments = assigner.assignments(sets, job, level);
        if has_preferences { assignments.min_by_key(missed) } else { assignments.next() }
    };
    let mut levels = view.policy.topology.iter().map(|it| Some(it.as_str())).chain([None]);
    levels.find_map(|level| within(&sets, level)).or_else(|| {
        let part = |set: PodSetNodes<'p>| PodSetNodes {
            cell: set.cell.filter(|cell| cell.is_exclusive),
            ..set
        };
        within(&job.may_part.then_some(sets)?.into_iter().map(part).collect::<Vec<_>>(), None)
    })
}

/// Whether all the job's pods fit in this measure of capacity, reserved or not.
pub fn fits(job: &Job, measure: Measure, heeds_refusals: bool, view: &PoolView) -> bool {
    let assigner = Assigner::new(view.cluster, measure);
    pod_sets(job, measure, heeds_refusals, |_| true, view)
        .is_some_and(|sets| assigner.assignments(&sets, job, None).next().is_some())
}

/// Keeps a job with accelerators on one model of them, if the pool has several and one could hold
/// it. Its pods wait for each other at every step, so on two models all would run at the slower's pace.
pub fn on_one_model(mut job: Job, view: &PoolView) -> Job {
    let Some(label) = &view.policy.model_label else { return job };
    let classes = job.pod_sets.iter().map(|(set, _)| &set.class);
    let accelerated = classes.filter(|class| view.policy.pricing.has_accelerators(&class.requests));
    let mut models = accelerated.flat_map(|class| {
        let need = view.cluster.need(&class.requests);
        let nodes = view.scope.options(class).ones();
        let nodes =
            nodes.filter(move |&node| need.as_ref().is_some_and(|it| it.is_within_capacity(node)));
        nodes.map(|node| view.cluster.label(node, label))
    });
    let has_several = models.next().is_some_and(|first| models.any(|other| other != first));
    drop(models);
    job.model_label = has_several.then(|| label.clone());
    if has_several && !fits(&job, Measure::Capacity, false, view) {
        job.model_label = None;
    }
    job
}

/// A lower bound on the number of nodes that the job needs. It is far quicker to tell than a search.
pub fn fewest_nodes(job: &Job, view: &PoolView) -> usize {
    let of_set = |(set, pods): &(PodSet, Vec<PodId>)| {
        let places = set.class.requests.plain().filter_map(|(name, amount)| {
            Some(view.cluster.column(name)?.capacity.iter().max()? / amount)
        });
        (pods.len() as u64).div_ceil(places.min().unwrap_or(u64::MAX).max(1)) as usize
    };
    job.pod_sets.iter().map(of_set).max().unwrap_or(0)
}

/// A node to wait for, for each member, and the seconds until they should all have the capacity.
/// The nodes that are the job's own already are kept, unless others are clearly better.
pub fn soonest(
    job: &Job,
    minimize: Minimize,
    may_take: impl Fn(NodeId) -> bool,
    is_own: impl Fn(NodeId) -> bool,
    cache: &mut AvailabilityCache,
    view: &PoolView,
) -> Option<(Vec<NodeId>, f32)> {
    let cluster = view.cluster;
    let mut sets = pod_sets(job, Measure::Attainable, true, may_take, view)?;
    let assigner = Assigner { is_frugal: true, ..Assigner::new(cluster, Measure::Attainable) };
    // The wait by pod set and node.
    let mut waits = vec![vec![OrderedFloat(f32::INFINITY); cluster.span()]; sets.len()];
    for ((usable, (set, _)), waits) in sets.iter_mut().zip(&job.pod_sets).zip(&mut waits) {
        let most = if usable.member_anti_affinity.is_empty() { usable.count } else { 1 };
        let mut availability = cache.of(&set.class.requests, most, cluster, view.now);
        for &node in &usable.nodes {
            let factor = if is_own(node) { 1.0 } else { CLEARLY_BETTER as f32 };
            waits[node].0 = factor * availability(node).map_or(f32::INFINITY, |it| it.wait);
        }
        let places = assigner.counter(usable.requests);
        usable.nodes.sort_by_cached_key(|&node| {
            let size = Reverse(places(node).min(most));
            ((minimize == Minimize::Nodes).then_some(size), waits[node], !is_own(node), size)
        });
    }
    let cost = |assignment: &Assignment| {
        let by_set = waits.iter().zip(assignment);
        let waits = by_set.flat_map(|(waits, nodes)| nodes.iter().map(|&node| waits[node]));
        (waits.max(), assignment.iter().flatten().filter(|&&node| !is_own(node)).count())
    };
    let assignment = assigner.assignments(&sets, job, None).min_by_key(cost)?;
    Some((assignment.concat(), cost(&assignment).0?.0))
}

/// Each pod set with the nodes on which one of its pods fits. `None` if some set has too few.
pub(super) fn pod_sets<'j>(
    job: &'j Job,
    measure: Measure,
    heeds_refusals: bool,
    may_take: impl Fn(NodeId) -> bool,
    view: &PoolView,
) -> Option<Vec<PodSetNodes<'j>>> {
    let assigner = Assigner::new(view.cluster, measure);
    let with_nodes = |(set, pods): &'j (PodSet, Vec<PodId>)| {
        let need = view.cluster.need(&set.class.requests)?;
        let record = pods.first().and_then(|&pod| view.handoff.record(pod));
        let record = record.filter(|_| heeds_refusals);
        let is_usable =
            |&node: &NodeId| may_take(node) && !record.is_some_and(|it| it.is_refused_on(node));
        let options = view.scope.options(&set.class);
        let nodes = if measure == Measure::Free {
            need.fitting().intersection(options).filter(is_usable).collect()
        } else {
            options.ones().filter(|&it| need.fits_in(measure, it)).filter(is_usable).collect()
        };
        Some(PodSetNodes::of(set, pods.len(), nodes)).filter(|it| assigner.has_places_for(it))
    };
    job.pod_sets.iter().map(with_nodes).collect()
}

//! The choice of victims that frees capacity for one job and loses the least work.
//!
//! That is a covering problem. It is solved exactly for a lone pod among up to [`FEW`] jobs on each
//! node, and for a gang among that many in all. Beyond that the choice is a good one from which no
//! victim could be left out.

use std::collections::BTreeSet;

use ordered_float::OrderedFloat;
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use crate::engine::{
    calendar::{Access, Candidate},
    cluster::{Cluster, Freed, Measure, NodeId, NodeSet, Scenario},
    jobs::{Job, PodSet},
    model::{Grounds, PodId, Resources},
    placement::{Assigner, Assignment, PodSetNodes},
    view::PoolView,
};

const FEW: usize = 8;

/// A running job that could be evicted, either whole or not at all.
#[derive(Debug, Clone)]
pub struct Target {
    pub pods: SmallVec<[PodId; 1]>,
    /// The node of each pod.
    pub nodes: SmallVec<[NodeId; 2]>,
    pub grounds: Grounds,
    /// What stopping it would cost.
    pub work: f64,
}

#[derive(Debug)]
pub struct Choice {
    /// The victims, as indexes into the targets.
    pub victims: BTreeSet<usize>,
    pub assignment: Assignment,
}

/// A search for victims on behalf of one pending job.
#[derive(Debug)]
pub struct Search<'a> {
    /// For each of the job's pod sets, the nodes that its rules allow.
    pub options: Vec<NodeSet>,
    /// The job as reservations and windows see it.
    pub candidate: Candidate<'a>,
    job: &'a Job,
    view: PoolView<'a>,
}

/// Indexes into the targets, in ascending order.
type Victims = SmallVec<[usize; FEW]>;

/// Some members of the job, as pairs of requests and a number of members.
type Members<'a> = Vec<(&'a Resources, u64)>;

impl Target {
    pub fn pod(pod: PodId, node: NodeId, work: f64) -> Self {
        Self { pods: smallvec![pod], nodes: smallvec![node], grounds: Grounds::Priority, work }
    }
}

impl<'a> Search<'a> {
    pub fn new(job: &'a Job, access: Access, view: &PoolView<'a>) -> Self {
        let candidate =
            Candidate { access, ..Candidate::first_of_its_priority(&job.class, view.now) };
        let options = |(set, pods): &(PodSet, Vec<PodId>)| {
            let mut nodes = view.scope.options(&set.class).clone();
            // Members that have yet to be created are most likely labelled as those that exist.
            if let Some(first) =
                pods.iter().copied().chain(job.pods()).find_map(|it| view.queue.get(it))
            {
                nodes.difference_with(&view.anti_affinities.nodes(&first.pod, view.cluster));
            }
            nodes
        };
        Self { options: job.pod_sets.iter().map(options).collect(), candidate, job, view: *view }
    }

    pub fn cluster(&self) -> &'a Cluster {
        self.view.cluster
    }

    /// Where the job could start if these pods were gone.
    pub fn assignment(&self, freed: &Freed) -> Option<Assignment> {
        self.assigner(freed).assignments(&self.pod_sets(freed), self.job, None).next()
    }

    /// Chooses victims and an assignment. The capacity of pods that are `leaving` costs nothing.
    pub fn choose(&self, targets: &[Target], leaving: &Freed) -> Option<Choice> {
        let all = freed_by(targets, leaving, 0..targets.len());
        let choice = self.choose_by_node(targets, leaving, &all)?;
        if self.members() == 1 || choice.victims.is_empty() {
            return Some(choice);
        }
        // A gang's members might fit in gaps, or on the other nodes of a victim that spans nodes.
        let candidates: Victims = match targets.len() {
            ..=FEW => (0..targets.len()).collect(),
            _ => choice.victims.iter().copied().collect(),
        };

        let assignment = |victims: &[usize]| {
            self.assignment(&freed_by(targets, leaving, victims.iter().copied()))
        };
        let costs = candidates.iter().map(|&nth| (nth, targets[nth].work)).collect();
        let better = cheapest(costs, |victims| assignment(victims).is_some())
            .filter(|(work, _)| *work < work_of(targets, &choice.victims))
            .and_then(|(_, victims)| {
                Some(Choice {
                    assignment: assignment(&victims)?,
                    victims: victims.into_iter().collect(),
                })
            });
        Some(better.unwrap_or(choice))
    }

    /// Fills the nodes that lose the least work per member, in the domain where the total is least.
    fn choose_by_node(&self, targets: &[Target], leaving: &Freed, all: &Freed) -> Option<Choice> {
        let mut pod_sets = self.pod_sets(all);
        let mut by_node: Vec<(NodeId, usize, PodId)> = Vec::new();
        for (nth, Target { pods, nodes, .. }) in targets.iter().enumerate() {
            by_node.extend(nodes.iter().zip(pods).map(|(&node, &pod)| (node, nth, pod)));
        }
        by_node.sort_by_key(|&(node, ..)| node);
        let (assigner, members, cluster) = (self.assigner(all), self.members(), self.cluster());
        let clear = |node: NodeId, needs: &[(&Resources, u64)], cost: &dyn Fn(usize) -> f64| {
            let [start, end] =
                [node, node + 1].map(|node| by_node.partition_point(|it| it.0 < node));
            let on_node = &by_node[start..end];
            let costs = on_node.chunk_by(|a, b| a.1 == b.1).map(|it| (it[0].1, cost(it[0].1)));
            cheapest(costs.collect(), |victims| {
                let pods = on_node.iter().filter(|it| victims.contains(&it.1)).map(|it| &it.2);
                let gone: SmallVec<[PodId; FEW]> =
                    pods.chain(leaving.get(&node).into_iter().flatten()).copied().collect();
                cluster.takes_in_turn(node, needs, Scenario::After(&gone))
            })
        };
        // A victim with several pods may free capacity for as many members.
        let shared = |nth: usize| targets[nth].work / targets[nth].pods.len().min(members) as f64;
        for PodSetNodes { requests, count, nodes, member_anti_affinity, .. } in &mut pod_sets {
            let most = if member_anti_affinity.is_empty() { *count } else { 1 };
            nodes.sort_by_cached_key(|&node| {
                let assignment = assigner.places(requests, node).min(most);
                let needs = [(*requests, assignment as u64)];
                let work = clear(node, &needs, &shared).map_or(f64::INFINITY, |(work, _)| work);
                OrderedFloat(work / assignment as f64)
            });
        }
        let choice = |assignment: Assignment| {
            let mut needs: FxHashMap<NodeId, Members> = FxHashMap::default();
            for (pod_set, nodes) in pod_sets.iter().zip(&assignment) {
                for assignment in nodes.chunk_by(|a, b| a == b) {
                    needs
                        .entry(assignment[0])
                        .or_default()
                        .push((pod_set.requests, assignment.len() as u64));
                }
            }
            let mut victims = BTreeSet::new();
            for (&node, needs) in &needs {
                let cost =
                    |nth: usize| if victims.contains(&nth) { 0.0 } else { targets[nth].work };
                let (_, more) = clear(node, needs, &cost)?;
                victims.extend(more);
            }
            // With more pods gone, a share may take another device, and so keep out the next.
            let freed = freed_by(targets, leaving, victims.iter().copied());
            let has_room = |(&node, needs): (&NodeId, &Members)| {
                cluster.takes_in_turn(node, needs, Scenario::after(&freed, node))
            };
            needs.iter().all(has_room).then_some(Choice { victims, assignment })
        };
        let choices = assigner.assignments(&pod_sets, self.job, None).filter_map(choice);
        choices.min_by_key(|choice| OrderedFloat(work_of(targets, &choice.victims)))
    }

    /// The job's pod sets, each with the nodes that would take a member once the `freed` pods are gone.
    fn pod_sets(&self, freed: &Freed) -> Vec<PodSetNodes<'a>> {
        let assigner = self.assigner(freed);
        let with_nodes = |((set, pods), options): (&'a (PodSet, Vec<PodId>), &NodeSet)| {
            let requests = &set.class.requests;
            let fitting = self.cluster().need(requests).map(|it| it.fitting()).unwrap_or_default();
            let mut nodes = NodeSet::clone(&fitting);
            nodes.extend(freed.keys().copied());
            let nodes = nodes.intersection(options).filter(|&node| {
                self.view.admits(&self.candidate, node)
                    && (!freed.contains_key(&node) || assigner.places(requests, node) > 0)
            });
            PodSetNodes::of(set, pods.len(), nodes.collect())
        };
        self.job.pod_sets.iter().zip(&self.options).map(with_nodes).collect()
    }

    fn assigner<'f>(&self, freed: &'f Freed) -> Assigner<'f>
    where
        'a: 'f,
    {
        Assigner { freed: Some(freed), ..Assigner::new(self.cluster(), Measure::Free) }
    }

    fn members(&self) -> usize {
        self.job.pod_sets.iter().map(|(_, pods)| pods.len()).sum()
    }
}

fn freed_by(
    targets: &[Target],
    leaving: &Freed,
    victims: impl ExactSizeIterator<Item = usize>,
) -> Freed {
    let mut freed = leaving.clone();
    freed.reserve(victims.len());
    for (&pod, &node) in victims.flat_map(|nth| targets[nth].pods.iter().zip(&targets[nth].nodes)) {
        freed.entry(node).or_default().push(pod);
    }
    freed
}

fn work_of(targets: &[Target], victims: &BTreeSet<usize>) -> f64 {
    victims.iter().map(|&nth| targets[nth].work).sum()
}

/// The cheapest set of these victims that is enough, and its cost, by branch and bound. It first
/// spares each victim that it can, the costliest first, and then tries as many other branches as
/// [`FEW`] victims could have.
fn cheapest(
    mut costs: SmallVec<[(usize, f64); FEW]>,
    is_enough: impl Fn(&[usize]) -> bool,
) -> Option<(f64, Victims)> {
    let all: Victims = costs.iter().map(|&(nth, _)| nth).collect();
    costs.sort_by(|a, b| b.1.total_cmp(&a.1));
    // A branch is the number of victims decided, their cost, and the victims not yet spared.
    let mut branches = Vec::from_iter(is_enough(&all).then_some((0, 0.0, all)));
    let (mut best, mut steps_left) = (None::<(f64, Victims)>, costs.len() + (1 << FEW));
    while let Some((decided, sum, mut victims)) = branches.pop() {
        if best.as_ref().is_some_and(|best| best.0 <= sum) {
            continue;
        }
        let Some(&(nth, cost)) = costs.get(decided) else {
            best = Some((sum, victims));
            continue;
        };
        let Some(left) = steps_left.checked_sub(1) else { break };
        steps_left = left;
        branches.push((decided + 1, sum + cost, victims.clone()));
        victims.retain(|it| *it != nth);
        if is_enough(&victims) {
            branches.push((decided + 1, sum, victims));
        }
    }
    best
}

//! The choice of victims that frees capacity for one job and loses the least work.
//!
//! That is a covering problem. It is solved exactly for a lone pod among up to [`FEW`] jobs on each
//! node, and for a gang among that many in all. Beyond that the choice is a good one from which no
//! victim could be left out.

use std::collections::{BTreeMap, BTreeSet};

use ordered_float::OrderedFloat;
use rustc_hash::FxHashMap;

use crate::engine::{
    calendar::{Access, Candidate},
    cluster::{Cluster, Freed, Measure, NodeId, Scenario},
    jobs::{Job, PodSet},
    model::{Grounds, PodId, Resources},
    placement::{Assigner, Assignment, PodSetNodes},
    view::PoolView,
};

const FEW: usize = 8;

/// A running job that could be evicted, either whole or not at all.
#[derive(Debug, Clone)]
pub struct Target {
    pub pods: Vec<PodId>,
    /// The node of each pod.
    pub nodes: Vec<NodeId>,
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
    pub cluster: &'a Cluster,
    /// The job's pod sets, each with all the nodes that it may use.
    pub pod_sets: Vec<PodSetNodes<'a>>,
    job: &'a Job,
}

/// The targets on one node, each with its pods there.
type VictimsOnNode = BTreeMap<usize, Vec<PodId>>;

/// Some members of the job, as pairs of requests and a number of members.
type Members<'a> = Vec<(&'a Resources, u64)>;

impl Target {
    pub fn pod(pod: PodId, node: NodeId, work: f64) -> Self {
        Self { pods: vec![pod], nodes: vec![node], grounds: Grounds::Priority, work }
    }
}

impl<'a> Search<'a> {
    pub fn new(job: &'a Job, access: Access, view: &PoolView<'a>) -> Self {
        let candidate =
            Candidate { access, ..Candidate::first_of_its_priority(&job.class, view.now) };
        let with_nodes = |(set, pods): &'a (PodSet, Vec<PodId>)| {
            let mut nodes = view.scope.options(&set.class).clone();
            // Members that have yet to be created are most likely labelled as those that exist.
            if let Some(first) =
                pods.iter().copied().chain(job.pods()).find_map(|it| view.queue.get(it))
            {
                nodes.difference_with(&view.anti_affinities.nodes(&first.pod, view.cluster));
            }
            let open = nodes.ones().filter(|&node| view.admits(&candidate, node));
            PodSetNodes::of(set, pods.len(), open.collect())
        };
        Self { cluster: view.cluster, pod_sets: job.pod_sets.iter().map(with_nodes).collect(), job }
    }

    /// Where the job could start if these pods were gone.
    pub fn assignment(&self, freed: &Freed) -> Option<Assignment> {
        self.assigner(freed).assignments(&self.narrowed(freed).pod_sets, self.job, None).next()
    }

    /// Chooses victims and an assignment. The capacity of pods that are `leaving` costs nothing.
    pub fn choose(&self, targets: &[Target], leaving: &Freed) -> Option<Choice> {
        let all = freed_by(targets, leaving, 0..targets.len());
        let choice = self.narrowed(&all).choose_by_node(targets, leaving, &all)?;
        if self.members() == 1 || choice.victims.is_empty() {
            return Some(choice);
        }
        // A gang's members might fit in gaps, or on the other nodes of a victim that spans nodes.
        let candidates: Vec<usize> = match targets.len() {
            ..=FEW => (0..targets.len()).collect(),
            _ => choice.victims.iter().copied().collect(),
        };
        let search = self.narrowed(&freed_by(targets, leaving, candidates.iter().copied()));
        let assignment = |victims: &BTreeSet<usize>| {
            search.assignment(&freed_by(targets, leaving, victims.iter().copied()))
        };
        let costs = candidates.iter().map(|&nth| (nth, targets[nth].work)).collect();
        let better = cheapest(costs, |victims| assignment(victims).is_some())
            .filter(|(work, _)| *work < work_of(targets, &choice.victims))
            .and_then(|(_, victims)| Some(Choice { assignment: assignment(&victims)?, victims }));
        Some(better.unwrap_or(choice))
    }

    /// Fills the nodes that lose the least work per member, in the domain where the total is least.
    fn choose_by_node(
        mut self,
        targets: &[Target],
        leaving: &Freed,
        all: &Freed,
    ) -> Option<Choice> {
        let mut victims_by_node: FxHashMap<NodeId, VictimsOnNode> = FxHashMap::default();
        for (nth, target) in targets.iter().enumerate() {
            for (&pod, &node) in target.pods.iter().zip(&target.nodes) {
                victims_by_node.entry(node).or_default().entry(nth).or_default().push(pod);
            }
        }
        let (assigner, members, cluster) = (self.assigner(all), self.members(), self.cluster);
        let clear = |node: NodeId, needs: &[(&Resources, u64)], cost: &dyn Fn(usize) -> f64| {
            let on_node = victims_by_node.get(&node);
            let costs =
                on_node.into_iter().flat_map(VictimsOnNode::keys).map(|&nth| (nth, cost(nth)));
            cheapest(costs.collect(), |victims| {
                let pods = victims.iter().filter_map(|nth| on_node?.get(nth));
                let gone: Vec<PodId> = pods.chain(leaving.get(&node)).flatten().copied().collect();
                cluster.takes_in_turn(node, needs, Scenario::After(&gone))
            })
        };
        // A victim with several pods may free capacity for as many members.
        let shared = |nth: usize| targets[nth].work / targets[nth].pods.len().min(members) as f64;
        for PodSetNodes { requests, count, nodes, member_anti_affinity, .. } in &mut self.pod_sets {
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
            for (pod_set, nodes) in self.pod_sets.iter().zip(&assignment) {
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
        let choices = assigner.assignments(&self.pod_sets, self.job, None).filter_map(choice);
        choices.min_by_key(|choice| OrderedFloat(work_of(targets, &choice.victims)))
    }

    /// This search, limited to the nodes that would fit a member once the `freed` pods are gone.
    fn narrowed(&self, freed: &Freed) -> Self {
        let assigner = self.assigner(freed);
        let narrow = |pod_set: &PodSetNodes<'a>| {
            let fitting =
                self.cluster.need(pod_set.requests).map(|it| it.fitting()).unwrap_or_default();
            let nodes =
                pod_set.nodes.iter().copied().filter(|it| fitting[*it] || freed.contains_key(it));
            PodSetNodes {
                nodes: nodes.filter(|&it| assigner.places(pod_set.requests, it) > 0).collect(),
                ..*pod_set
            }
        };
        let pod_sets = self.pod_sets.iter().map(narrow).collect();
        Self { cluster: self.cluster, pod_sets, job: self.job }
    }

    fn assigner<'f>(&self, freed: &'f Freed) -> Assigner<'f>
    where
        'a: 'f,
    {
        Assigner { freed: Some(freed), ..Assigner::new(self.cluster, Measure::Free) }
    }

    fn members(&self) -> usize {
        self.pod_sets.iter().map(|pod_set| pod_set.count).sum()
    }
}

fn freed_by(targets: &[Target], leaving: &Freed, victims: impl Iterator<Item = usize>) -> Freed {
    let mut freed = leaving.clone();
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
    mut costs: Vec<(usize, f64)>,
    is_enough: impl Fn(&BTreeSet<usize>) -> bool,
) -> Option<(f64, BTreeSet<usize>)> {
    costs.sort_by(|a, b| b.1.total_cmp(&a.1));
    let all: BTreeSet<usize> = costs.iter().map(|&(nth, _)| nth).collect();
    // A branch is the number of victims decided, their cost, and the victims not yet spared.
    let mut branches = Vec::from_iter(is_enough(&all).then_some((0, 0.0, all)));
    let (mut best, mut steps_left) = (None::<(f64, BTreeSet<usize>)>, costs.len() + (1 << FEW));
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
        victims.remove(&nth);
        if is_enough(&victims) {
            branches.push((decided + 1, sum, victims));
        }
    }
    best
}

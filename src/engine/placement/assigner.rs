//! Assignment of nodes to all members of a gang at once. It changes nothing in the cluster.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use crate::engine::{
    cluster::{Cluster, Freed, Measure, NodeId, NodeSet, Scenario},
    jobs::{Job, PodSet},
    model::{Cell, GroupId, MemberAntiAffinity, Resources},
};

/// A pod set (identical members of a gang) and its candidate nodes.
#[derive(Debug, Clone)]
pub struct PodSetNodes<'a> {
    pub requests: &'a Resources,
    pub count: usize,
    /// The nodes that they may use, in the order in which to fill them.
    pub nodes: Vec<NodeId>,
    pub member_anti_affinity: &'a [MemberAntiAffinity],
    pub cell: Option<&'a Cell>,
    pub is_auxiliary: bool,
}

/// For each pod set, a node for each of its members.
pub type Assignment = Vec<Vec<NodeId>>;

#[derive(Debug, Clone, Copy)]
pub struct Assigner<'a> {
    pub cluster: &'a Cluster,
    pub measure: Measure,
    /// The pods to treat as ended when capacity is counted.
    pub freed: Option<&'a Freed>,
    /// Whether a pod set first tries the nodes that earlier pod sets took, so as to use few nodes.
    pub is_frugal: bool,
}

/// The members that have been assigned nodes so far.
#[derive(Debug, Clone, Default)]
struct PartialAssignment<'a> {
    assignment: Assignment,
    /// Whether each pod set is spread evenly over its nodes.
    is_even: bool,
    on_node: FxHashMap<NodeId, Assigned<'a>>,
    repelling: BTreeSet<(GroupId, &'a str)>,
    /// The domains that cells have to themselves.
    claimed: BTreeSet<(&'a str, &'a str)>,
}

/// The members assigned to one node: for each pod set's index, its requests and a count.
type Assigned<'a> = BTreeMap<usize, (&'a Resources, u64)>;

/// The most orders to try. Filling is greedy, so a pod set that did not fit goes first next time.
const TRIES: usize = 4;

impl<'a> PodSetNodes<'a> {
    pub fn of(set: &'a PodSet, count: usize, nodes: Vec<NodeId>) -> Self {
        let PodSet { class, member_anti_affinity, cell, is_auxiliary, .. } = set;
        Self {
            requests: &class.requests,
            count,
            nodes,
            member_anti_affinity,
            cell: cell.as_ref(),
            is_auxiliary: *is_auxiliary,
        }
    }
}

impl<'a> Assigner<'a> {
    pub fn new(cluster: &'a Cluster, measure: Measure) -> Self {
        Self { cluster, measure, freed: None, is_frugal: false }
    }

    /// How many pods with these requests fit on the node.
    pub fn places(self, requests: &Resources, node: NodeId) -> usize {
        self.cluster.places(node, requests, self.scenario(node), &[])
    }

    /// Returns [`Self::places`] as a function of the node, which is faster over many nodes.
    pub fn counter(self, requests: &'a Resources) -> impl Fn(NodeId) -> usize {
        let need = self.cluster.need(requests).filter(|_| self.freed.is_none());
        move |node| match &need {
            Some(need) => need.places(self.measure, node),
            None => self.places(requests, node),
        }
    }

    /// Whether the pod set's nodes have capacity for all its members.
    pub fn has_places_for(self, pod_set: &PodSetNodes<'a>) -> bool {
        let (places, mut missing) = (self.counter(pod_set.requests), pod_set.count);
        pod_set.nodes.iter().any(|&node| {
            missing = missing.saturating_sub(places(node));
            missing == 0
        })
    }

    /// One assignment for each topology domain that fits the job, the fullest first. A domain is the
    /// nodes that agree in the labels which the job requires, and in that of a further `level`.
    /// Auxiliary pods go outside it if they must.
    pub fn assignments<'s>(
        self,
        pod_sets: &'s [PodSetNodes<'a>],
        job: &Job,
        level: Option<&str>,
    ) -> impl Iterator<Item = Assignment> + use<'a, 's> {
        let labels: Vec<&str> = job.topology.as_deref().into_iter().chain(level).collect();
        let domains =
            self.domains(pod_sets, &labels, job.model_label.as_deref(), |it| !it.is_auxiliary);
        domains.into_iter().filter_map(move |(_, mut within)| {
            for (set, all) in within.iter_mut().zip(pod_sets).filter(|(set, _)| set.is_auxiliary) {
                let inside: NodeSet = set.nodes.iter().copied().collect();
                set.nodes.extend(all.nodes.iter().filter(|&&node| !inside[node]));
            }
            self.fill(&within)
        })
    }

    /// The domains that have capacity for each pod set that `must_fit`, the fullest first. A node
    /// without one of the `labels` is in none, but nodes that name no model count as one model.
    fn domains(
        self,
        pod_sets: &[PodSetNodes<'a>],
        labels: &[&str],
        model_label: Option<&str>,
        must_fit: fn(&PodSetNodes) -> bool,
    ) -> Vec<(Vec<&'a str>, Vec<PodSetNodes<'a>>)> {
        if labels.is_empty() && model_label.is_none() {
            let fits = pod_sets.iter().all(|pod_set| self.has_places_for(pod_set));
            return Vec::from_iter(fits.then(|| (Vec::new(), pod_sets.to_vec())));
        }
        let mut domains: BTreeMap<Vec<&str>, Vec<PodSetNodes>> = BTreeMap::new();
        let empty = || pod_sets.iter().map(|it| PodSetNodes { nodes: Vec::new(), ..*it }).collect();
        for (nth, pod_set) in pod_sets.iter().enumerate() {
            for &node in &pod_set.nodes {
                let model = model_label.map(|label| self.value(label, node).or(Some("")));
                if let Some(key) =
                    labels.iter().map(|label| self.value(label, node)).chain(model).collect()
                {
                    domains.entry(key).or_insert_with(empty)[nth].nodes.push(node);
                }
            }
        }
        let places = |pod_set: &PodSetNodes<'a>| {
            let places = pod_set.nodes.iter().copied().map(self.counter(pod_set.requests));
            places.fold(0, usize::saturating_add)
        };
        let mut domains: Vec<_> = domains.into_iter().collect();
        domains.retain(|(_, pod_sets)| {
            pod_sets.iter().all(|it| !must_fit(it) || self.has_places_for(it))
        });
        domains.sort_by_cached_key(|(_, pod_sets)| pod_sets.iter().map(places).collect::<Vec<_>>());
        domains
    }

    fn fill(self, pod_sets: &[PodSetNodes<'a>]) -> Option<Assignment> {
        // The pod sets with the fewest nodes go first, and otherwise they keep their order.
        let mut order: Vec<usize> = (0..pod_sets.len()).collect();
        order.sort_by_key(|&nth| pod_sets[nth].nodes.len());
        for _ in 0..TRIES {
            match self.fill_in(&order, pod_sets, false) {
                Ok(assignment) => return Some(assignment),
                Err(0) => break,
                Err(position) => order[..=position].rotate_right(1),
            }
        }
        // Some pod sets fit only if they share every node.
        self.fill_in(&order, pod_sets, true).ok()
    }

    /// Assigns the pod sets in `order`. Fails with the position of one that does not fit.
    fn fill_in(
        self,
        order: &[usize],
        pod_sets: &[PodSetNodes<'a>],
        is_even: bool,
    ) -> Result<Assignment, usize> {
        let mut partial = PartialAssignment {
            assignment: vec![Vec::new(); pod_sets.len()],
            is_even,
            ..PartialAssignment::default()
        };
        for (position, &nth) in order.iter().enumerate() {
            match pod_sets[nth].cell {
                _ if !partial.assignment[nth].is_empty() => {}
                None => self.assign(nth, &pod_sets[nth], &mut partial).ok_or(position)?,
                Some(cell) => {
                    partial = self.assign_cell(cell, pod_sets, &partial).ok_or(position)?;
                }
            }
        }
        Ok(partial.assignment)
    }

    fn assign_cell(
        self,
        cell: &'a Cell,
        pod_sets: &[PodSetNodes<'a>],
        partial: &PartialAssignment<'a>,
    ) -> Option<PartialAssignment<'a>> {
        let (numbers, own): (Vec<usize>, Vec<PodSetNodes>) =
            pod_sets.iter().cloned().enumerate().filter(|(_, it)| it.cell == Some(cell)).unzip();
        self.domains(&own, &[&cell.label], None, |_| true).into_iter().find_map(|(domain, own)| {
            let mut partial = partial.clone();
            (!cell.is_exclusive || partial.claimed.insert((&cell.label, domain.first()?)))
                .then_some(())?;
            numbers
                .iter()
                .zip(&own)
                .try_for_each(|(&nth, it)| self.assign(nth, it, &mut partial))?;
            Some(partial)
        })
    }

    fn assign(
        self,
        nth: usize,
        pod_set: &PodSetNodes<'a>,
        partial: &mut PartialAssignment<'a>,
    ) -> Option<()> {
        let (mut nodes, places) = (pod_set.nodes.clone(), self.counter(pod_set.requests));
        if self.is_frugal && !partial.on_node.is_empty() {
            nodes.sort_by_key(|node| !partial.on_node.contains_key(node));
        }
        for node in nodes {
            let domain_of = |term: &'a MemberAntiAffinity| match &term.label {
                Some(label) => Some((term.id, self.value(label, node)?)),
                None => Some((term.id, self.cluster.name(node))),
            };
            let domains: Vec<_> =
                pod_set.member_anti_affinity.iter().filter_map(domain_of).collect();
            let most = match &domains[..] {
                [] => pod_set.count - partial.assignment[nth].len(),
                _ => domains.iter().all(|domain| !partial.repelling.contains(domain)).into(),
            };
            let share =
                pod_set.count.div_ceil(if partial.is_even { pod_set.nodes.len() } else { 1 });
            let count = match partial.on_node.get(&node) {
                None => most.min(share).min(places(node)),
                Some(assigned) => {
                    self.places_among(assigned, nth, pod_set.requests, most.min(share), node)
                }
            };
            if count > 0 {
                partial.repelling.extend(domains);
                partial
                    .on_node
                    .entry(node)
                    .or_default()
                    .insert(nth, (pod_set.requests, count as u64));
                partial.assignment[nth].extend(std::iter::repeat_n(node, count));
            }
            if partial.assignment[nth].len() == pod_set.count {
                return Some(());
            }
        }
        None
    }

    /// How many members of pod set `nth` fit beside those already assigned to the node. Members
    /// start pod set by pod set, and which shares of a device fit depends on that order.
    fn places_among(
        self,
        assigned: &Assigned,
        nth: usize,
        requests: &Resources,
        most: usize,
        node: NodeId,
    ) -> usize {
        let (cluster, scenario) = (self.cluster, self.scenario(node));
        let others: Vec<(&Resources, u64)> = assigned.values().copied().collect();
        let (before, after) = others.split_at(assigned.range(..nth).count());
        let leaves_room = |&count: &usize| {
            let in_turn = || [before, &[(requests, count as u64)], after].concat();
            !cluster.has_devices(node) || cluster.takes_in_turn(node, &in_turn(), scenario)
        };
        let most = most.min(cluster.places(node, requests, scenario, &others));
        (1..=most).rev().find(leaves_room).unwrap_or(0)
    }

    fn scenario(self, node: NodeId) -> Scenario<'a> {
        self.freed.map_or(Scenario::As(self.measure), |freed| Scenario::after(freed, node))
    }

    fn value(self, label: &str, node: NodeId) -> Option<&'a str> {
        self.cluster.label(node, label)
    }
}

//! Models of kube-scheduler on its own: whatever fits starts at once. For a fair comparison they
//! start a gang only whole, as with the coscheduling plugin, and evict it whole.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, BinaryHeap},
};

use ordered_float::OrderedFloat;

use super::{
    floor::Floor,
    log::Stint,
    replay::Scheduler,
    workload::{deduct, fits},
};
use crate::{
    engine::{CPU, MEMORY, is_extended},
    trace::Job,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tuning {
    /// Arrival order, and the node least allocated in CPU and memory.
    AsInstalled,
    /// Priority order, and the node most allocated in CPU, memory and devices.
    Tuned,
    /// Tuned, and a pod that fits nowhere evicts pods of lower priority.
    Preempting,
}

impl Tuning {
    pub const ALL: [Self; 3] = [Self::AsInstalled, Self::Tuned, Self::Preempting];

    pub fn name(self) -> &'static str {
        match self {
            Self::AsInstalled => "kube-scheduler as installed",
            Self::Tuned => "kube-scheduler tuned",
            Self::Preempting => "kube-scheduler with preemption",
        }
    }
}

#[derive(Debug)]
pub struct Baseline {
    tuning: Tuning,
    /// Waiting pods by priority, in order of arrival.
    cohorts: BTreeMap<(i32, Cohort), BTreeSet<usize>>,
    /// Nodes that gained room since the waiting pods were last tried.
    opened: Vec<usize>,
    /// Evicted pods that have yet to look for another node.
    displaced: Vec<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cohort {
    /// Pods of this shape that start singly.
    Shape(usize),
    Gang(usize),
}

impl Scheduler for Baseline {
    fn advance(&mut self, ended: &[Stint], floor: &mut Floor) {
        self.opened.extend(ended.iter().map(|stint| stint.node));
        self.settle(floor);
    }

    fn arrive(&mut self, job: usize, floor: &mut Floor) {
        self.displaced.push(job);
        self.settle(floor);
    }

    fn withdraw(&mut self, job: usize, floor: &mut Floor) {
        for key in [None, floor.workload.facts[job].gang].map(|gang| self.key(job, gang, floor)) {
            if self.cohorts.get_mut(&key).is_some_and(|jobs| jobs.remove(&job) && jobs.is_empty()) {
                self.cohorts.remove(&key);
            }
        }
    }
}

impl Baseline {
    pub fn new(tuning: Tuning) -> Self {
        Self { tuning, cohorts: BTreeMap::new(), opened: Vec::new(), displaced: Vec::new() }
    }

    fn cohort_of(&self, job: usize, floor: &Floor) -> (i32, Cohort) {
        self.key(job, floor.quorum(job).map(|(gang, _)| gang), floor)
    }

    fn key(&self, job: usize, gang: Option<usize>, floor: &Floor) -> (i32, Cohort) {
        let workload = floor.workload;
        let (priority, cohort) = match gang {
            Some(gang) => (workload.gang_priorities[gang], Cohort::Gang(gang)),
            None => (workload.priority(job), Cohort::Shape(workload.facts[job].shape)),
        };
        (if self.tuning == Tuning::AsInstalled { 0 } else { priority }, cohort)
    }

    fn settle(&mut self, floor: &mut Floor) {
        loop {
            if let Some(job) = self.displaced.pop() {
                if !self.place(job, &(0..floor.workload.trace.nodes.len()), floor) {
                    self.cohorts.entry(self.cohort_of(job, floor)).or_default().insert(job);
                }
            } else if self.opened.is_empty() {
                return;
            } else {
                self.refill(floor);
            }
        }
    }

    /// A waiting pod fits nowhere else, so only the nodes that gained room are tried.
    fn refill(&mut self, floor: &mut Floor) {
        let mut opened = std::mem::take(&mut self.opened);
        opened.sort_unstable();
        opened.dedup();
        let lowest = |node: usize| victims(i32::MAX, node, floor).map(|it| it.0).min();
        let evictable = opened.iter().filter_map(|&node| lowest(node)).min();
        let evictable = evictable.filter(|_| self.tuning == Tuning::Preempting);
        let mut turns: BinaryHeap<(i32, Reverse<usize>)> = (self.cohorts.iter())
            .filter(|&(&(priority, cohort), _)| {
                let Cohort::Shape(shape) = cohort else { return true };
                evictable.is_some_and(|lowest| lowest < priority)
                    || opened.iter().any(|&node| floor.takes(&floor.workload.shapes[shape], node))
            })
            .filter_map(|(&(priority, _), jobs)| Some((priority, Reverse(*jobs.first()?))))
            .collect();
        while let Some((priority, Reverse(job))) = turns.pop() {
            let key = self.cohort_of(job, floor);
            if self.place(job, &opened.iter().copied(), floor) {
                self.withdraw(job, floor);
                let next = self.cohorts.get(&key).and_then(BTreeSet::first);
                turns.extend(next.map(|&next| (priority, Reverse(next))));
            }
        }
    }

    fn place(
        &mut self,
        job: usize,
        nodes: &(impl Iterator<Item = usize> + Clone),
        floor: &mut Floor,
    ) -> bool {
        if !floor.is_waiting(job) {
            return true;
        }
        if let Some((gang, quorum)) = floor.quorum(job) {
            return self.place_gang(job, gang, quorum, floor);
        }
        if let Some(node) = self.best_node(job, nodes.clone(), floor) {
            floor.start(job, node);
            return true;
        }
        let eviction = (self.tuning == Tuning::Preempting)
            .then(|| cheapest_eviction(job, nodes.clone(), floor));
        let Some((node, stints)) = eviction.flatten() else { return false };
        for stint in with_their_gangs(stints, floor) {
            self.displaced.push(floor.log.stints[stint].job);
            self.opened.push(floor.log.stints[stint].node);
            floor.evict(stint);
        }
        floor.start(job, node);
        true
    }

    /// Says whether the pod has started. A gang evicts nothing.
    fn place_gang(&mut self, job: usize, gang: usize, quorum: usize, floor: &mut Floor) -> bool {
        let (workload, key) = (floor.workload, self.key(job, Some(gang), floor));
        let others = self.cohorts.get(&key).into_iter().flatten().filter(|&&other| other != job);
        if others.clone().count() + 1 < quorum {
            return false;
        }
        let mut team: Vec<usize> = [job].into_iter().chain(others.copied()).collect();
        let beyond = team.split_off(quorum);
        team.sort_by_key(|&member| Reverse(OrderedFloat(workload.facts[member].value)));

        let members = || team.iter().map(|&member| &workload.trace.jobs[member]);
        let sizes: BTreeSet<usize> = members().filter_map(|it| Some(it.gang()?.1)).collect();
        let mut labels: BTreeSet<&str> = members().filter_map(Job::gang_topology).collect();
        let label = labels.pop_first();
        if sizes.len() > 1 || !labels.is_empty() {
            return false;
        }
        let mut domains: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
        for (nth, node) in workload.trace.nodes.iter().enumerate() {
            if let Some(value) =
                label.map_or(Some(""), |it| node.labels.get(it).map(String::as_str))
            {
                domains.entry(value).or_default().push(nth);
            }
        }
        let seats = domains.values().find_map(|nodes| {
            floor.seat(&team, |member, floor| self.best_node(member, nodes.iter().copied(), floor))
        });
        let Some(seats) = seats else { return false };
        team.into_iter().zip(seats).for_each(|(member, node)| floor.start(member, node));
        self.cohorts.remove(&key);
        self.displaced.extend(beyond.into_iter().rev());
        true
    }

    fn best_node(
        &self,
        job: usize,
        nodes: impl Iterator<Item = usize>,
        floor: &Floor,
    ) -> Option<usize> {
        let (workload, spreads) = (floor.workload, self.tuning == Tuning::AsInstalled);
        let (shape, placement) = (workload.shape(job), &workload.trace.jobs[job].pod.placement);
        let scored: Vec<usize> = (workload.shown())
            .filter(|&(_, name)| name == CPU || name == MEMORY || (is_extended(name) && !spreads))
            .map(|(resource, _)| resource)
            .collect();
        let cost = |node: usize| {
            let (free, capacity) = (floor.free(node), workload.capacity(node));
            let rest = |&r: &usize| (free[r] - shape.request[r]) as f64 / capacity[r].max(1) as f64;
            let left: f64 = scored.iter().map(rest).sum();
            // Taints weigh more in kube-scheduler's score than resources do.
            let aversion = placement.aversion(&workload.trace.nodes[node]);
            ((aversion, OrderedFloat(if spreads { -left } else { left })), node)
        };
        let fitting = nodes.filter(|&node| floor.takes(shape, node));
        fitting.map(cost).min_by_key(|&(cost, _)| cost).map(|(_, node)| node)
    }
}

fn with_their_gangs(mut stints: Vec<usize>, floor: &Floor) -> Vec<usize> {
    let workload = floor.workload;
    let gang_of =
        |it: &Stint| workload.facts[it.job].gang.filter(|_| workload.is_scheduled(it.job));
    let gangs: BTreeSet<usize> =
        stints.iter().filter_map(|&it| gang_of(&floor.log.stints[it])).collect();
    if !gangs.is_empty() {
        stints.retain(|&stint| gang_of(&floor.log.stints[stint]).is_none());
        let running = (0..floor.workload.trace.nodes.len()).flat_map(|node| floor.tenants(node));
        stints.extend(
            running
                .filter(|(_, it)| gang_of(it).is_some_and(|it| gangs.contains(&it)))
                .map(|it| it.0),
        );
    }
    stints
}

/// The stints on a node that a pod of this priority may evict, with their priorities.
fn victims(priority: i32, node: usize, floor: &Floor) -> impl Iterator<Item = (i32, usize)> {
    let scheduled = floor.tenants(node).filter(|(_, it)| floor.workload.is_scheduled(it.job));
    let ranked = scheduled.map(|(stint, it)| (floor.workload.priority(it.job), stint));
    ranked.filter(move |&(own, _)| own < priority)
}

/// As kube-scheduler chooses: the lowest top priority among the victims, then the fewest, then
/// those that started last. It too looks at a tenth of the nodes, and at least 100.
fn cheapest_eviction(
    job: usize,
    nodes: impl Iterator<Item = usize>,
    floor: &Floor,
) -> Option<(usize, Vec<usize>)> {
    let workload = floor.workload;
    let options = &workload.options[workload.shape(job).options];
    let candidates = nodes
        .filter(|&node| options[node])
        .filter_map(|node| Some((node, fewest_victims(job, node, floor)?)))
        .take((workload.trace.nodes.len() / 10).max(100));
    candidates.min_by_key(|(_, stints)| {
        let first = stints.first().map(|&stint| &floor.log.stints[stint]);
        let priority = first.map(|it| workload.priority(it.job));
        (priority, stints.len(), Reverse(first.map(|it| it.start)))
    })
}

/// Takes off every pod of lower priority, then puts back all that it can, most important first.
fn fewest_victims(job: usize, node: usize, floor: &Floor) -> Option<Vec<usize>> {
    let workload = floor.workload;
    let request_of = |stint: usize| &workload.shape(floor.log.stints[stint].job).request;
    let mut evictable: Vec<(i32, usize)> = victims(workload.priority(job), node, floor).collect();
    evictable.first()?;
    let mut spare = floor.free(node).to_vec();
    for &(_, stint) in &evictable {
        spare.iter_mut().zip(request_of(stint)).for_each(|(spare, amount)| *spare += amount);
    }
    let mut take = |request: &[u64]| {
        let fitted = fits(request, &spare);
        if fitted {
            deduct(&mut spare, request);
        }
        fitted
    };
    take(&workload.shape(job).request).then_some(())?;
    evictable.sort_by_key(|&(priority, stint)| (Reverse(priority), stint));
    Some(evictable.into_iter().map(|it| it.1).filter(|&stint| !take(request_of(stint))).collect())
}

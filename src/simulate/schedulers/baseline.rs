//! Models of kube-scheduler on its own: whatever fits starts at once. For a fair comparison they
//! start a gang only whole, as with the coscheduling plugin, and evict it whole.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, BinaryHeap},
};

use super::{
    line::{JobClass, Line, Turn},
    scoring::Scoring,
};
use crate::simulate::replay::{Scheduler, cluster::SimulatedCluster, log::PodRun};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tuning {
    /// The stock configuration: priority order, the node least allocated in CPU and memory, and
    /// preemption.
    AsInstalled,
    /// Priority order, and the node most allocated in CPU, memory and devices. This is the plain
    /// packing queue, as it passes over whatever does not fit.
    Tuned,
    /// Tuned, and a pod that fits nowhere evicts pods of lower priority.
    Preempting,
}

impl Tuning {
    fn preempts(self) -> bool {
        self != Self::Tuned
    }
}

#[derive(Debug)]
pub struct Baseline {
    tuning: Tuning,
    line: Line,
    /// Nodes that gained room since the waiting pods were last tried.
    opened: Vec<usize>,
    /// Evicted pods that have yet to look for another node.
    displaced: Vec<usize>,
}

impl Scheduler for Baseline {
    fn advance(&mut self, ended: &[PodRun], cluster: &mut SimulatedCluster) {
        self.opened.extend(ended.iter().map(|pod_run| pod_run.node));
        self.settle(cluster);
    }

    fn arrive(&mut self, job: usize, cluster: &mut SimulatedCluster) {
        self.displaced.push(job);
        self.settle(cluster);
    }

    fn withdraw(&mut self, job: usize, cluster: &mut SimulatedCluster) {
        self.line.remove(job, cluster);
    }
}

impl Baseline {
    pub fn new(tuning: Tuning) -> Self {
        Self { tuning, line: Line::default(), opened: Vec::new(), displaced: Vec::new() }
    }

    fn settle(&mut self, cluster: &mut SimulatedCluster) {
        loop {
            if let Some(job) = self.displaced.pop() {
                if !self.place(job, &(0..cluster.workload.trace.nodes.len()), cluster) {
                    self.line.insert(job, cluster);
                }
            } else if self.opened.is_empty() {
                return;
            } else {
                self.refill(cluster);
            }
        }
    }

    /// A waiting pod fits nowhere else, so only the nodes that gained room are tried.
    fn refill(&mut self, cluster: &mut SimulatedCluster) {
        let mut opened = std::mem::take(&mut self.opened);
        opened.sort_unstable();
        opened.dedup();
        let lowest = |node: usize| victims(i32::MAX, node, cluster).map(|it| it.0).min();
        let evictable = opened.iter().filter_map(|&node| lowest(node)).min();
        let evictable = evictable.filter(|_| self.tuning.preempts());
        let may_start = |&(class, (priority, _)): &(JobClass, Turn)| {
            let JobClass::Shape(shape) = class else { return true };
            evictable.is_some_and(|lowest| lowest < priority)
                || opened.iter().any(|&node| cluster.takes(&cluster.workload.shapes[shape], node))
        };
        let mut turns: BinaryHeap<Turn> =
            self.line.heads().filter(may_start).map(|(_, turn)| turn).collect();
        while let Some((_, Reverse(job))) = turns.pop() {
            if self.place(job, &opened.iter().copied(), cluster) {
                self.line.remove(job, cluster);
                turns.extend(self.line.behind(job, cluster).next());
            }
        }
    }

    fn place(
        &mut self,
        job: usize,
        nodes: &(impl Iterator<Item = usize> + Clone),
        cluster: &mut SimulatedCluster,
    ) -> bool {
        if !cluster.is_waiting(job) {
            return true;
        }
        if cluster.quorum(job).is_some() {
            return self.place_gang(job, cluster);
        }
        if let Some(node) = self.scoring().best_node(job, nodes.clone(), cluster) {
            cluster.start(job, node);
            return true;
        }
        let eviction =
            self.tuning.preempts().then(|| cheapest_eviction(job, nodes.clone(), cluster));
        let Some((node, pod_runs)) = eviction.flatten() else { return false };
        for pod_run in with_their_gangs(pod_runs, cluster) {
            self.displaced.push(cluster.log.pod_runs[pod_run].job);
            self.opened.push(cluster.log.pod_runs[pod_run].node);
            cluster.evict(pod_run);
        }
        cluster.start(job, node);
        true
    }

    /// Says whether the pod has started. A gang evicts nothing.
    fn place_gang(&mut self, job: usize, cluster: &mut SimulatedCluster) -> bool {
        let Some(team) = self.line.team(job, cluster) else { return false };
        let Some(nodes) = self.scoring().assign(&team, cluster) else { return false };
        let beyond = self.line.start(&team, &nodes, cluster);
        self.displaced.extend(beyond.into_iter().rev());
        true
    }

    fn scoring(&self) -> Scoring {
        if self.tuning == Tuning::AsInstalled { Scoring::Spread } else { Scoring::Pack }
    }
}

fn with_their_gangs(mut pod_runs: Vec<usize>, cluster: &SimulatedCluster) -> Vec<usize> {
    let workload = cluster.workload;
    let gang_of =
        |it: &PodRun| workload.facts[it.job].gang.filter(|_| workload.is_scheduled(it.job));
    let gangs: BTreeSet<usize> =
        pod_runs.iter().filter_map(|&it| gang_of(&cluster.log.pod_runs[it])).collect();
    if !gangs.is_empty() {
        pod_runs.retain(|&pod_run| gang_of(&cluster.log.pod_runs[pod_run]).is_none());
        let running =
            (0..cluster.workload.trace.nodes.len()).flat_map(|node| cluster.runs_on(node));
        pod_runs.extend(
            running
                .filter(|(_, it)| gang_of(it).is_some_and(|it| gangs.contains(&it)))
                .map(|it| it.0),
        );
    }
    pod_runs
}

/// The runs on a node that a pod of this priority may evict, with their priorities.
fn victims(
    priority: i32,
    node: usize,
    cluster: &SimulatedCluster,
) -> impl Iterator<Item = (i32, usize)> {
    let scheduled = cluster.runs_on(node).filter(|(_, it)| cluster.workload.is_scheduled(it.job));
    let ranked = scheduled.map(|(pod_run, it)| (cluster.workload.priority(it.job), pod_run));
    ranked.filter(move |&(own, _)| own < priority)
}

/// As kube-scheduler chooses: the lowest top priority among the victims, then the fewest, then
/// those that started last. It too looks at a tenth of the nodes, and at least 100.
fn cheapest_eviction(
    job: usize,
    nodes: impl Iterator<Item = usize>,
    cluster: &SimulatedCluster,
) -> Option<(usize, Vec<usize>)> {
    let workload = cluster.workload;
    let options = &workload.options[workload.shape(job).options];
    let candidates = nodes
        .filter(|&node| options[node])
        .filter_map(|node| Some((node, fewest_victims(job, node, cluster)?)))
        .take((workload.trace.nodes.len() / 10).max(100));
    candidates.min_by_key(|(_, pod_runs)| {
        let first = pod_runs.first().map(|&pod_run| &cluster.log.pod_runs[pod_run]);
        let priority = first.map(|it| workload.priority(it.job));
        (priority, pod_runs.len(), Reverse(first.map(|it| it.start)))
    })
}

/// Takes off every pod of lower priority, then puts back all that it can, most important first.
fn fewest_victims(job: usize, node: usize, cluster: &SimulatedCluster) -> Option<Vec<usize>> {
    let workload = cluster.workload;
    let room_of = |pod_run: usize| {
        (workload.shape(cluster.log.pod_runs[pod_run].job), cluster.log.pod_runs[pod_run].devices)
    };
    let mut evictable: Vec<(i32, usize)> = victims(workload.priority(job), node, cluster).collect();
    evictable.first()?;
    let mut spare = cluster.free(node).to_vec();
    for (shape, devices) in evictable.iter().map(|&(_, pod_run)| room_of(pod_run)) {
        shape.give_back(&mut spare, devices);
    }
    workload.shape(job).fits(&spare).then(|| workload.shape(job).take(&mut spare))?;
    let mut stays = |pod_run: usize| {
        let (shape, devices) = room_of(pod_run);
        shape.fits_again(&spare, devices).then(|| shape.take_again(&mut spare, devices)).is_some()
    };
    evictable.sort_by_key(|&(priority, pod_run)| (Reverse(priority), pod_run));
    Some(evictable.into_iter().map(|it| it.1).filter(|&pod_run| !stays(pod_run)).collect())
}

//! Models of kube-scheduler on its own: whatever fits starts at once. For a fair comparison they
//! start a gang only whole, as with the coscheduling plugin, and evict it whole.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, BinaryHeap},
};

use super::{
    floor::Floor,
    line::{Cohort, Line, Turn},
    log::Stint,
    replay::Scheduler,
    scoring::Scoring,
};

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
    fn advance(&mut self, ended: &[Stint], floor: &mut Floor) {
        self.opened.extend(ended.iter().map(|stint| stint.node));
        self.settle(floor);
    }

    fn arrive(&mut self, job: usize, floor: &mut Floor) {
        self.displaced.push(job);
        self.settle(floor);
    }

    fn withdraw(&mut self, job: usize, floor: &mut Floor) {
        self.line.remove(job, floor);
    }
}

impl Baseline {
    pub fn new(tuning: Tuning) -> Self {
        Self { tuning, line: Line::default(), opened: Vec::new(), displaced: Vec::new() }
    }

    fn settle(&mut self, floor: &mut Floor) {
        loop {
            if let Some(job) = self.displaced.pop() {
                if !self.place(job, &(0..floor.workload.trace.nodes.len()), floor) {
                    self.line.insert(job, floor);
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
        let evictable = evictable.filter(|_| self.tuning.preempts());
        let may_start = |&(cohort, (priority, _)): &(Cohort, Turn)| {
            let Cohort::Shape(shape) = cohort else { return true };
            evictable.is_some_and(|lowest| lowest < priority)
                || opened.iter().any(|&node| floor.takes(&floor.workload.shapes[shape], node))
        };
        let mut turns: BinaryHeap<Turn> =
            self.line.heads().filter(may_start).map(|(_, turn)| turn).collect();
        while let Some((_, Reverse(job))) = turns.pop() {
            if self.place(job, &opened.iter().copied(), floor) {
                self.line.remove(job, floor);
                turns.extend(self.line.behind(job, floor).next());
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
        if floor.quorum(job).is_some() {
            return self.place_gang(job, floor);
        }
        if let Some(node) = self.scoring().best_node(job, nodes.clone(), floor) {
            floor.start(job, node);
            return true;
        }
        let eviction = self.tuning.preempts().then(|| cheapest_eviction(job, nodes.clone(), floor));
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
    fn place_gang(&mut self, job: usize, floor: &mut Floor) -> bool {
        let Some(team) = self.line.team(job, floor) else { return false };
        let Some(nodes) = self.scoring().seat(&team, floor) else { return false };
        let beyond = self.line.start(&team, &nodes, floor);
        self.displaced.extend(beyond.into_iter().rev());
        true
    }

    fn scoring(&self) -> Scoring {
        if self.tuning == Tuning::AsInstalled { Scoring::Spread } else { Scoring::Pack }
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
    let room_of = |stint: usize| {
        (workload.shape(floor.log.stints[stint].job), floor.log.stints[stint].devices)
    };
    let mut evictable: Vec<(i32, usize)> = victims(workload.priority(job), node, floor).collect();
    evictable.first()?;
    let mut spare = floor.free(node).to_vec();
    for (shape, devices) in evictable.iter().map(|&(_, stint)| room_of(stint)) {
        shape.give_back(&mut spare, devices);
    }
    workload.shape(job).fits(&spare).then(|| workload.shape(job).take(&mut spare))?;
    let mut stays = |stint: usize| {
        let (shape, devices) = room_of(stint);
        shape.fits_again(&spare, devices).then(|| shape.take_again(&mut spare, devices)).is_some()
    };
    evictable.sort_by_key(|&(priority, stint)| (Reverse(priority), stint));
    Some(evictable.into_iter().map(|it| it.1).filter(|&stint| !stays(stint)).collect())
}

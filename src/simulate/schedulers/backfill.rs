//! EASY backfill, the idea behind Slurm's default: jobs start by priority and then in order of
//! arrival. One may pass the first in line only if, by the time limits, it cannot delay that one.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, BinaryHeap},
};

use super::{
    line::{Line, Turn},
    scoring::Scoring,
};
use crate::{
    engine::Time,
    simulate::{
        replay::{Scheduler, cluster::SimulatedCluster, log::PodRun},
        workload::Workload,
    },
};

#[derive(Debug)]
pub struct Backfill {
    line: Line,
    /// The runs that it counts on to end, by when they are due, each with its pod and node.
    running: BTreeSet<(Time, usize, usize)>,
}

/// What the first in line is promised.
#[derive(Debug)]
struct Promise {
    start: Time,
    /// What it leaves then, by resource, of each node on which room changes.
    spare: BTreeMap<usize, Vec<u64>>,
}

impl Scheduler for Backfill {
    fn begin(&mut self, cluster: &mut SimulatedCluster) {
        let bound = cluster.log.pod_runs.iter().map(|pod_run| entry(pod_run, cluster.workload));
        self.running.extend(bound.filter(|&(due, ..)| due < Time::MAX));
    }

    fn advance(&mut self, ended: &[PodRun], cluster: &mut SimulatedCluster) {
        for pod_run in ended {
            self.running.remove(&entry(pod_run, cluster.workload));
        }
        if !ended.is_empty() {
            self.schedule(cluster);
        }
    }

    fn arrive(&mut self, job: usize, cluster: &mut SimulatedCluster) {
        if cluster.workload.could_run(job) {
            self.line.insert(job, cluster);
            if self.line.team(job, cluster).is_some() {
                self.schedule(cluster);
            }
        }
    }

    fn withdraw(&mut self, job: usize, cluster: &mut SimulatedCluster) {
        self.line.remove(job, cluster);
        self.schedule(cluster);
    }
}

impl Backfill {
    pub fn new() -> Self {
        Self { line: Line::default(), running: BTreeSet::new() }
    }

    fn schedule(&mut self, cluster: &mut SimulatedCluster) {
        let (workload, now) = (cluster.workload, cluster.now);
        let mut turns: BinaryHeap<Turn> = self.line.heads().map(|(_, turn)| turn).collect();
        let mut promise: Option<Promise> = None;
        while let Some((priority, Reverse(job))) = turns.pop() {
            let team = cluster.is_waiting(job).then(|| self.line.team(job, cluster));
            let Some(team) = team.flatten() else { continue };
            let Some(mut nodes) = Scoring::Pack.assign(&team, cluster) else {
                promise = promise.or_else(|| self.promise(&team, cluster));
                continue;
            };
            if let Some(promise) = &mut promise
                && !team.iter().all(|&member| promise.allows(member, now, workload))
            {
                let Some(spared) = promise.assign_beside(&team, cluster) else {
                    let mut behind = self.line.behind(job, cluster);
                    turns.extend(behind.find(|turn| promise.allows(turn.1.0, now, workload)));
                    continue;
                };
                nodes = spared;
            }
            let first_pod_run = cluster.log.pod_runs.len();
            for extra in self.line.start(&team, &nodes, cluster) {
                self.line.insert(extra, cluster);
                turns.push((priority, Reverse(extra)));
            }
            let started = cluster.log.pod_runs[first_pod_run..].iter();
            self.running.extend(started.map(|pod_run| entry(pod_run, workload)));
            turns.extend(self.line.behind(job, cluster).next());
        }
    }

    /// `None` if the team would not fit even after all the runs that it could count on.
    fn promise(&self, team: &[usize], cluster: &mut SimulatedCluster) -> Option<Promise> {
        let workload = cluster.workload;
        let mut later: BTreeMap<usize, Vec<u64>> = BTreeMap::new();
        let mut runs = self.running.iter().peekable();
        let mut has_opened = false;
        while let Some(&(due, job, node)) = runs.next() {
            let room = later.entry(node).or_insert_with(|| cluster.free(node).to_vec());
            let (_, pod_run) = cluster.runs_on(node).find(|(_, pod_run)| pod_run.job == job)?;
            workload.shape(job).give_back(room, pod_run.devices);
            has_opened |= team.iter().any(|&member| workload.suits(member, node, room));
            // Runs with no limit are counted one by one, the oldest first.
            let has_peer = due < Time::MAX && runs.peek().is_some_and(|next| next.0 == due);
            if has_peer || !std::mem::take(&mut has_opened) {
                continue;
            }
            if let Some(nodes) =
                cluster.supposing(&later, |cluster| Scoring::Pack.assign(team, cluster))
            {
                for (&member, node) in team.iter().zip(nodes) {
                    let room = later.entry(node).or_insert_with(|| cluster.free(node).to_vec());
                    workload.shape(member).take(room);
                }
                return Some(Promise { start: due, spare: later });
            }
        }
        None
    }
}

impl Promise {
    /// Whether the pod would be gone in time.
    fn allows(&self, job: usize, now: Time, workload: &Workload) -> bool {
        workload.trace.jobs[job].pod.timing.limit.is_some_and(|limit| now + limit <= self.start)
    }

    /// Seats a team in room that is free now and spare then, which it goes on to use.
    fn assign_beside(
        &mut self,
        team: &[usize],
        cluster: &mut SimulatedCluster,
    ) -> Option<Vec<usize>> {
        let least = |(&node, spare): (&usize, &Vec<u64>)| {
            (node, spare.iter().zip(cluster.free(node)).map(|(a, b)| *a.min(b)).collect())
        };
        let room = self.spare.iter().map(least).collect();
        let nodes = cluster.supposing(&room, |cluster| Scoring::Pack.assign(team, cluster))?;
        // With more free, a share may take another device, and so keep out the next.
        let node_of = |member: usize| Some(nodes[team.iter().position(|&it| it == member)?]);
        cluster.assign(team, |it, cluster| {
            node_of(it).filter(|&node| cluster.takes(cluster.workload.shape(it), node))
        })?;
        for (&member, node) in team.iter().zip(&nodes) {
            if let Some(spare) = self.spare.get_mut(node) {
                cluster.workload.shape(member).take(spare);
            }
        }
        Some(nodes)
    }
}

/// A run with no limit is due last of all.
fn entry(pod_run: &PodRun, workload: &Workload) -> (Time, usize, usize) {
    let limit = workload.trace.jobs[pod_run.job].pod.timing.limit;
    (limit.map_or(Time::MAX, |limit| pod_run.start + limit), pod_run.job, pod_run.node)
}

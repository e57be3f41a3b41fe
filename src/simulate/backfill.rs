//! EASY backfill, the idea behind Slurm's default: jobs start by priority and then in order of
//! arrival. One may pass the first in line only if, by the time limits, it cannot delay that one.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, BinaryHeap},
};

use super::{
    floor::Floor,
    line::{Line, Turn},
    log::Stint,
    replay::Scheduler,
    scoring::Scoring,
    workload::Workload,
};
use crate::engine::Time;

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
    fn begin(&mut self, floor: &mut Floor) {
        let bound = floor.log.stints.iter().map(|stint| entry(stint, floor.workload));
        self.running.extend(bound.filter(|&(due, ..)| due < Time::MAX));
    }

    fn advance(&mut self, ended: &[Stint], floor: &mut Floor) {
        for stint in ended {
            self.running.remove(&entry(stint, floor.workload));
        }
        if !ended.is_empty() {
            self.schedule(floor);
        }
    }

    fn arrive(&mut self, job: usize, floor: &mut Floor) {
        if floor.workload.could_run(job) {
            self.line.insert(job, floor);
            if self.line.team(job, floor).is_some() {
                self.schedule(floor);
            }
        }
    }

    fn withdraw(&mut self, job: usize, floor: &mut Floor) {
        self.line.remove(job, floor);
        self.schedule(floor);
    }
}

impl Backfill {
    pub fn new() -> Self {
        Self { line: Line::default(), running: BTreeSet::new() }
    }

    fn schedule(&mut self, floor: &mut Floor) {
        let (workload, now) = (floor.workload, floor.now);
        let mut turns: BinaryHeap<Turn> = self.line.heads().map(|(_, turn)| turn).collect();
        let mut promise: Option<Promise> = None;
        while let Some((priority, Reverse(job))) = turns.pop() {
            let team = floor.is_waiting(job).then(|| self.line.team(job, floor));
            let Some(team) = team.flatten() else { continue };
            let Some(mut nodes) = Scoring::Pack.seat(&team, floor) else {
                promise = promise.or_else(|| self.promise(&team, floor));
                continue;
            };
            if let Some(promise) = &mut promise
                && !team.iter().all(|&member| promise.allows(member, now, workload))
            {
                let Some(spared) = promise.seat_beside(&team, floor) else {
                    let mut behind = self.line.behind(job, floor);
                    turns.extend(behind.find(|turn| promise.allows(turn.1.0, now, workload)));
                    continue;
                };
                nodes = spared;
            }
            let first_stint = floor.log.stints.len();
            for extra in self.line.start(&team, &nodes, floor) {
                self.line.insert(extra, floor);
                turns.push((priority, Reverse(extra)));
            }
            let started = floor.log.stints[first_stint..].iter();
            self.running.extend(started.map(|stint| entry(stint, workload)));
            turns.extend(self.line.behind(job, floor).next());
        }
    }

    /// `None` if the team would not fit even after all the runs that it could count on.
    fn promise(&self, team: &[usize], floor: &mut Floor) -> Option<Promise> {
        let workload = floor.workload;
        let mut later: BTreeMap<usize, Vec<u64>> = BTreeMap::new();
        let mut runs = self.running.iter().peekable();
        let mut has_opened = false;
        while let Some(&(due, job, node)) = runs.next() {
            let room = later.entry(node).or_insert_with(|| floor.free(node).to_vec());
            let (_, stint) = floor.tenants(node).find(|(_, stint)| stint.job == job)?;
            workload.shape(job).give_back(room, stint.devices);
            has_opened |= team.iter().any(|&member| workload.suits(member, node, room));
            // Runs with no limit are counted one by one, the oldest first.
            let has_peer = due < Time::MAX && runs.peek().is_some_and(|next| next.0 == due);
            if has_peer || !std::mem::take(&mut has_opened) {
                continue;
            }
            if let Some(nodes) = floor.supposing(&later, |floor| Scoring::Pack.seat(team, floor)) {
                for (&member, node) in team.iter().zip(nodes) {
                    let room = later.entry(node).or_insert_with(|| floor.free(node).to_vec());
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
    fn seat_beside(&mut self, team: &[usize], floor: &mut Floor) -> Option<Vec<usize>> {
        let least = |(&node, spare): (&usize, &Vec<u64>)| {
            (node, spare.iter().zip(floor.free(node)).map(|(a, b)| *a.min(b)).collect())
        };
        let room = self.spare.iter().map(least).collect();
        let nodes = floor.supposing(&room, |floor| Scoring::Pack.seat(team, floor))?;
        // With more free, a share may take another device, and so keep out the next.
        let node_of = |member: usize| Some(nodes[team.iter().position(|&it| it == member)?]);
        floor.seat(team, |it, floor| {
            node_of(it).filter(|&node| floor.takes(floor.workload.shape(it), node))
        })?;
        for (&member, node) in team.iter().zip(&nodes) {
            if let Some(spare) = self.spare.get_mut(node) {
                floor.workload.shape(member).take(spare);
            }
        }
        Some(nodes)
    }
}

/// A run with no limit is due last of all.
fn entry(stint: &Stint, workload: &Workload) -> (Time, usize, usize) {
    let limit = workload.trace.jobs[stint.job].pod.timing.limit;
    (limit.map_or(Time::MAX, |limit| stint.start + limit), stint.job, stint.node)
}

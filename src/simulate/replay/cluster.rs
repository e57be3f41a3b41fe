//! The simulated cluster: what runs where, what waits, and a log of both.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
    time::Duration,
};

use super::log::{Log, PodRun, Wait};
use crate::{
    engine::Time,
    simulate::workload::{Workload, shape::Shape},
    trace::TracePod,
};

/// Entries of the log, by the time at which they run out.
type Agenda = BinaryHeap<Reverse<(Time, usize)>>;

#[derive(Debug)]
pub struct SimulatedCluster<'a> {
    pub workload: &'a Workload<'a>,
    pub now: Time,
    pub log: Log,
    /// The room of each node in turn.
    free: Vec<u64>,
    /// By node, the runs that are going on.
    runs_on: Vec<Vec<usize>>,
    /// By job, its wait while that goes on.
    waiting: Vec<Option<usize>>,
    /// By job, the work that its earlier runs have saved.
    saved: Vec<Duration>,
    counts_by_gang: Vec<GangCounts>,
    ends: Agenda,
    withdrawals: Agenda,
}

/// How many members of a gang wait, run, and have run to their end.
#[derive(Debug, Clone, Copy, Default)]
struct GangCounts {
    waiting: usize,
    running: usize,
    done: usize,
}

impl<'a> SimulatedCluster<'a> {
    pub fn new(workload: &'a Workload<'a>) -> Self {
        let nodes = workload.trace.nodes.len();
        Self {
            workload,
            now: Time::default(),
            log: Log::default(),
            free: (0..nodes).flat_map(|node| workload.capacity(node)).copied().collect(),
            runs_on: vec![Vec::new(); nodes],
            waiting: vec![None; workload.facts.len()],
            saved: vec![Duration::ZERO; workload.facts.len()],
            counts_by_gang: vec![GangCounts::default(); workload.gangs.len()],
            ends: Agenda::new(),
            withdrawals: Agenda::new(),
        }
    }

    pub fn free(&self, node: usize) -> &[u64] {
        let width = self.workload.width();
        &self.free[node * width..][..width]
    }

    /// Looks at the cluster as if these nodes had so much free.
    pub fn supposing<T>(
        &mut self,
        room: &BTreeMap<usize, Vec<u64>>,
        look: impl FnOnce(&mut Self) -> T,
    ) -> T {
        for (&node, room) in room {
            self.free_mut(node).copy_from_slice(room);
        }
        let seen = look(self);
        for &node in room.keys() {
            self.recount(node);
        }
        seen
    }

    pub fn takes(&self, shape: &Shape, node: usize) -> bool {
        shape.fits(self.free(node)) && self.workload.options[shape.options][node]
    }

    /// No more than this many such pods fit, on all nodes together.
    pub fn places(&self, shape: &Shape) -> u64 {
        let on = |node: usize| {
            let places = shape.request.iter().zip(self.free(node));
            places.filter_map(|(&amount, free)| free.checked_div(amount)).min().unwrap_or(u64::MAX)
        };
        let fitting = (0..self.runs_on.len()).filter(|&node| self.takes(shape, node));
        fitting.map(on).fold(0, u64::saturating_add)
    }

    pub fn runs_on(&self, node: usize) -> impl Iterator<Item = (usize, &PodRun)> {
        self.runs_on[node].iter().map(|&pod_run| (pod_run, &self.log.pod_runs[pod_run]))
    }

    /// If the pod has to start together with others, its gang and how many they must be.
    pub fn quorum(&self, job: usize) -> Option<(usize, usize)> {
        let (gang, (_, size)) =
            self.workload.facts[job].gang.zip(self.workload.trace.jobs[job].gang())?;
        let GangCounts { waiting, running, done } = self.counts_by_gang[gang];
        let quorum = if waiting >= size { size } else { size.saturating_sub(done) };
        (running == 0 && quorum > 0).then_some((gang, quorum))
    }

    /// Looks for a node for each pod in turn, with the room of those before it taken.
    pub fn assign(
        &mut self,
        jobs: &[usize],
        choose: impl Fn(usize, &Self) -> Option<usize>,
    ) -> Option<Vec<usize>> {
        let (mut assigned, workload) = (Vec::new(), self.workload);
        for &job in jobs {
            let Some(node) = choose(job, self) else { break };
            assigned.push((node, workload.shape(job).take(self.free_mut(node))));
        }
        for (&job, &(node, devices)) in jobs.iter().zip(&assigned) {
            workload.shape(job).give_back(self.free_mut(node), devices);
        }
        (assigned.len() == jobs.len()).then(|| assigned.iter().map(|&(node, _)| node).collect())
    }

    pub fn wait(&mut self, job: usize) {
        if let Some(gang_counts) = self.gang_counts(job) {
            // With no member left the gang was over, and this is a new one.
            gang_counts.done =
                if gang_counts.waiting + gang_counts.running == 0 { 0 } else { gang_counts.done };
            gang_counts.waiting += 1;
        }
        let wait = self.log.waits.len();
        self.waiting[job] = Some(wait);
        self.log.waits.push(Wait { job, start: self.now, stop: None });
        let patience = self.workload.trace.jobs[job].patience;
        self.withdrawals.extend(patience.map(|patience| Reverse((self.now + patience, wait))));
    }

    pub fn is_waiting(&self, job: usize) -> bool {
        self.waiting[job].is_some()
    }

    /// Says whether the pod was waiting.
    pub fn stop_waiting(&mut self, job: usize) -> bool {
        let wait = self.waiting[job].take();
        self.gang_counts(job)
            .into_iter()
            .for_each(|gang_counts| gang_counts.waiting -= usize::from(wait.is_some()));
        wait.inspect(|&wait| self.log.waits[wait].stop = Some(self.now)).is_some()
    }

    pub fn start(&mut self, job: usize, node: usize) {
        self.stop_waiting(job);
        let (pod_run, workload) = (self.log.pod_runs.len(), self.workload);
        let devices = workload.shape(job).take(self.free_mut(node));
        let (TracePod { pod, duration, .. }, saved) = (&workload.trace.jobs[job], self.saved[job]);
        let restart = pod.checkpoints.map(|it| it.restart_from(saved)).unwrap_or_default();
        self.log.pod_runs.push(PodRun {
            job,
            node,
            devices,
            start: self.now,
            stop: None,
            evicted: false,
            restart,
            unsaved: Duration::ZERO,
        });
        self.runs_on[node].push(pod_run);
        self.gang_counts(job).into_iter().for_each(|gang_counts| gang_counts.running += 1);
        self.ends.extend(
            duration.map(|all| Reverse((self.now + restart + all.saturating_sub(saved), pod_run))),
        );
    }

    /// The pod waits again, and will start from its last checkpoint or from nothing.
    pub fn evict(&mut self, pod_run: usize) {
        let run = &mut self.log.pod_runs[pod_run];
        let work = self.now.since(run.start + run.restart);
        let saved = self.workload.trace.jobs[run.job]
            .pod
            .checkpoints
            .map(|it| it.saved_of(work))
            .unwrap_or_default();
        (run.evicted, run.unsaved) = (true, work.saturating_sub(saved));
        self.saved[run.job] += saved;
        let job = self.stop(pod_run).job;
        self.wait(job);
    }

    pub fn evict_job(&mut self, job: usize) {
        let mut pod_runs = self.runs_on.iter().flatten().copied();
        if let Some(pod_run) = pod_runs.find(|&pod_run| self.log.pod_runs[pod_run].job == job) {
            self.evict(pod_run);
        }
    }

    /// The next time at which a pod may end or be withdrawn.
    pub fn next_due(&self) -> Option<Time> {
        [&self.ends, &self.withdrawals].into_iter().filter_map(|it| Some(it.peek()?.0.0)).min()
    }

    /// Ends the pods whose time has come.
    pub fn end_due(&mut self) -> Vec<PodRun> {
        let mut ended = Vec::new();
        while let Some(pod_run) = pop_due(&mut self.ends, self.now) {
            if !self.log.pod_runs[pod_run].evicted {
                ended.push(self.stop(pod_run));
            }
        }
        ended
    }

    /// Withdraws one pod whose patience is over.
    pub fn withdraw_due(&mut self) -> Option<usize> {
        loop {
            let Wait { job, stop, .. } = self.log.waits[pop_due(&mut self.withdrawals, self.now)?];
            if stop.is_none() && self.stop_waiting(job) {
                return Some(job);
            }
        }
    }

    fn free_mut(&mut self, node: usize) -> &mut [u64] {
        let width = self.workload.width();
        &mut self.free[node * width..][..width]
    }

    fn gang_counts(&mut self, job: usize) -> Option<&mut GangCounts> {
        self.workload.facts[job].gang.map(|gang| &mut self.counts_by_gang[gang])
    }

    fn stop(&mut self, pod_run: usize) -> PodRun {
        self.log.pod_runs[pod_run].stop = Some(self.now);
        let stopped = self.log.pod_runs[pod_run];
        if let Some(gang_counts) = self.gang_counts(stopped.job) {
            gang_counts.running -= 1;
            gang_counts.done += usize::from(!stopped.evicted);
        }
        self.runs_on[stopped.node].retain(|&other| other != pod_run);
        self.recount(stopped.node);
        stopped
    }

    /// A node may be overdrawn, so the request of a pod that ends cannot simply be added back.
    fn recount(&mut self, node: usize) {
        let capacity = self.workload.capacity(node);
        let free = &mut self.free[node * capacity.len()..][..capacity.len()];
        free.copy_from_slice(capacity);
        for &pod_run in &self.runs_on[node] {
            let PodRun { job, devices, .. } = self.log.pod_runs[pod_run];
            self.workload.shape(job).take_again(free, devices);
        }
    }
}

fn pop_due(agenda: &mut Agenda, now: Time) -> Option<usize> {
    agenda.peek().filter(|next| next.0.0 <= now)?;
    agenda.pop().map(|Reverse((_, entry))| entry)
}

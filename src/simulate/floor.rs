//! The simulated cluster: what runs where, what waits, and a log of both.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
};

use super::{
    log::{Log, Stint, Wait},
    shape::Shape,
    workload::Workload,
};
use crate::engine::Time;

/// Entries of the log, by the time at which they run out.
type Agenda = BinaryHeap<Reverse<(Time, usize)>>;

#[derive(Debug)]
pub struct Floor<'a> {
    pub workload: &'a Workload<'a>,
    pub now: Time,
    pub log: Log,
    /// The room of each node in turn.
    free: Vec<u64>,
    /// By node, the stints that are going on.
    tenants: Vec<Vec<usize>>,
    /// By job, its wait while that goes on.
    waiting: Vec<Option<usize>>,
    crews: Vec<Crew>,
    ends: Agenda,
    withdrawals: Agenda,
}

/// How many members of a gang wait, run, and have run to their end.
#[derive(Debug, Clone, Copy, Default)]
struct Crew {
    waiting: usize,
    running: usize,
    done: usize,
}

impl<'a> Floor<'a> {
    pub fn new(workload: &'a Workload<'a>) -> Self {
        let nodes = workload.trace.nodes.len();
        Self {
            workload,
            now: Time::default(),
            log: Log::default(),
            free: (0..nodes).flat_map(|node| workload.capacity(node)).copied().collect(),
            tenants: vec![Vec::new(); nodes],
            waiting: vec![None; workload.facts.len()],
            crews: vec![Crew::default(); workload.gangs.len()],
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

    pub fn tenants(&self, node: usize) -> impl Iterator<Item = (usize, &Stint)> {
        self.tenants[node].iter().map(|&stint| (stint, &self.log.stints[stint]))
    }

    /// If the pod has to start together with others, its gang and how many they must be.
    pub fn quorum(&self, job: usize) -> Option<(usize, usize)> {
        let (gang, (_, size)) =
            self.workload.facts[job].gang.zip(self.workload.trace.jobs[job].gang())?;
        let Crew { waiting, running, done } = self.crews[gang];
        let quorum = if waiting >= size { size } else { size.saturating_sub(done) };
        (running == 0 && quorum > 0).then_some((gang, quorum))
    }

    /// Looks for a node for each pod in turn, with the room of those before it taken.
    pub fn seat(
        &mut self,
        jobs: &[usize],
        choose: impl Fn(usize, &Self) -> Option<usize>,
    ) -> Option<Vec<usize>> {
        let (mut seats, workload) = (Vec::new(), self.workload);
        for &job in jobs {
            let Some(node) = choose(job, self) else { break };
            seats.push((node, workload.shape(job).take(self.free_mut(node))));
        }
        for (&job, &(node, devices)) in jobs.iter().zip(&seats) {
            workload.shape(job).give_back(self.free_mut(node), devices);
        }
        (seats.len() == jobs.len()).then(|| seats.iter().map(|&(node, _)| node).collect())
    }

    pub fn wait(&mut self, job: usize) {
        if let Some(crew) = self.crew(job) {
            // With no member left the gang was over, and this is a new one.
            crew.done = if crew.waiting + crew.running == 0 { 0 } else { crew.done };
            crew.waiting += 1;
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
        self.crew(job).into_iter().for_each(|crew| crew.waiting -= usize::from(wait.is_some()));
        wait.inspect(|&wait| self.log.waits[wait].stop = Some(self.now)).is_some()
    }

    pub fn start(&mut self, job: usize, node: usize) {
        self.stop_waiting(job);
        let (stint, workload) = (self.log.stints.len(), self.workload);
        let devices = workload.shape(job).take(self.free_mut(node));
        self.log.stints.push(Stint {
            job,
            node,
            devices,
            start: self.now,
            stop: None,
            evicted: false,
        });
        self.tenants[node].push(stint);
        self.crew(job).into_iter().for_each(|crew| crew.running += 1);
        let duration = self.workload.trace.jobs[job].duration;
        self.ends.extend(duration.map(|duration| Reverse((self.now + duration, stint))));
    }

    /// The pod waits again, and will start from nothing.
    pub fn evict(&mut self, stint: usize) {
        self.log.stints[stint].evicted = true;
        let job = self.stop(stint).job;
        self.wait(job);
    }

    pub fn evict_job(&mut self, job: usize) {
        let mut stints = self.tenants.iter().flatten().copied();
        if let Some(stint) = stints.find(|&stint| self.log.stints[stint].job == job) {
            self.evict(stint);
        }
    }

    /// The next time at which a pod may end or be withdrawn.
    pub fn next_due(&self) -> Option<Time> {
        [&self.ends, &self.withdrawals].into_iter().filter_map(|it| Some(it.peek()?.0.0)).min()
    }

    /// Ends the pods whose time has come.
    pub fn end_due(&mut self) -> Vec<Stint> {
        let mut ended = Vec::new();
        while let Some(stint) = pop_due(&mut self.ends, self.now) {
            if !self.log.stints[stint].evicted {
                ended.push(self.stop(stint));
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

    fn crew(&mut self, job: usize) -> Option<&mut Crew> {
        self.workload.facts[job].gang.map(|gang| &mut self.crews[gang])
    }

    fn stop(&mut self, stint: usize) -> Stint {
        self.log.stints[stint].stop = Some(self.now);
        let stopped = self.log.stints[stint];
        if let Some(crew) = self.crew(stopped.job) {
            crew.running -= 1;
            crew.done += usize::from(!stopped.evicted);
        }
        self.tenants[stopped.node].retain(|&other| other != stint);
        self.recount(stopped.node);
        stopped
    }

    /// A node may be overdrawn, so the request of a pod that ends cannot simply be added back.
    fn recount(&mut self, node: usize) {
        let capacity = self.workload.capacity(node);
        let free = &mut self.free[node * capacity.len()..][..capacity.len()];
        free.copy_from_slice(capacity);
        for &stint in &self.tenants[node] {
            let Stint { job, devices, .. } = self.log.stints[stint];
            self.workload.shape(job).take_again(free, devices);
        }
    }
}

fn pop_due(agenda: &mut Agenda, now: Time) -> Option<usize> {
    agenda.peek().filter(|next| next.0.0 <= now)?;
    agenda.pop().map(|Reverse((_, entry))| entry)
}

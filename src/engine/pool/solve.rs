//! Work for the solver. It is handed out as jobs that own their input, so that nobody waits on it.

use std::time::Duration;

use super::{Pool, Strategy};
use crate::engine::{
    PodId, Standing, World,
    adaptive::{Basis, Plan, PlanJob, best_fit},
    cluster::NodeId,
    epoch::{Decision, Played, RoundJob},
    verdict::Judgement,
};
use crate::packing::Unsolved;

#[derive(Debug)]
pub struct Job {
    policy: String,
    generation: u64,
    work: Work,
}

#[derive(Debug)]
enum Work {
    Plan(Box<PlanJob>),
    Round(RoundJob),
}

#[derive(Debug)]
pub struct Solved {
    pub policy: String,
    generation: u64,
    outcome: Outcome,
}

#[derive(Debug)]
enum Outcome {
    Plan(Result<Box<Plan>, Unsolved>),
    Round(Played),
}

impl Job {
    pub fn run(self, time_limit: Option<Duration>) -> Solved {
        let outcome = match self.work {
            Work::Plan(job) => Outcome::Plan(job.run(time_limit).map(Box::new)),
            Work::Round(job) => Outcome::Round(job.run(time_limit)),
        };
        Solved { policy: self.policy, generation: self.generation, outcome }
    }
}

impl Solved {
    pub fn failure(&self) -> Option<String> {
        match &self.outcome {
            Outcome::Plan(plan) => plan.as_ref().err().map(|it| format!("the solver failed: {it}")),
            Outcome::Round(played) => played.verdict.as_ref().err().map(ToString::to_string),
        }
    }
}

impl Pool {
    /// There is at most one job out at a time. Settle first.
    pub fn job(&mut self, world: &World) -> Option<Job> {
        let work = match &mut self.strategy {
            Strategy::Proven(epochs) => Work::Round(epochs.job(&self.scope)?),
            Strategy::Adaptive(adaptive) => {
                let basis = Basis {
                    outlook: self.forecast.outlook(self.scope.policy.expected_arrivals, world.now),
                    placed: self.forecast.runs.alive() + self.booked + world.other_pods,
                    waiting: self.queue.len(),
                    events: self.arrivals + world.ends,
                };
                if !adaptive.needs_plan(&basis) {
                    return None;
                }
                let cohorts = self.queue.cohorts.iter();
                let waiting = cohorts.map(|(key, cohort)| (key.kind.clone(), cohort.pods.len()));
                let job = adaptive.job(
                    basis,
                    waiting.collect(),
                    &self.forecast,
                    &self.scope,
                    &world.cluster,
                    world.now,
                );
                Work::Plan(Box::new(job))
            }
        };
        Some(Job { policy: self.policy().name.clone(), generation: self.generation, work })
    }

    pub fn finish(&mut self, solved: Solved, world: &mut World) {
        if solved.generation != self.generation {
            return;
        }
        match (&mut self.strategy, solved.outcome) {
            (Strategy::Adaptive(adaptive), Outcome::Plan(plan)) => {
                adaptive.adopt(plan.ok().map(|plan| *plan));
                self.seen.stale = true;
                self.seek_drains_again();
            }
            (Strategy::Proven(epochs), Outcome::Round(played)) => {
                if let Some(decision) = epochs.finish(played) {
                    self.refresh_scope(world);
                    self.carry_out(&decision, world);
                }
            }
            _ => {}
        }
    }

    fn carry_out(&mut self, decision: &Decision, world: &mut World) {
        let Decision { pod, round, since, value, .. } = *decision;
        if !self.enforces() {
            return self.counters.observe(matches!(decision.node, Ok(Some(_))), value);
        }
        let node = match decision.node {
            Ok(node) => self.best_fit(pod, node.into_iter(), world),
            Err(_) => self.best_fit(pod, self.scope.nodes.ones(), world),
        };
        match node.filter(|_| self.is_in_epoch(pod)) {
            Some(node) => self.book_ahead(pod, node, true, world),
            None => self.turn_away(pod, Standing::Refused(round), since, value, world),
        }
    }

    /// The epoch's bins are as old as the epoch, so the real room has the last word.
    fn best_fit(
        &self,
        pod: PodId,
        nodes: impl Iterator<Item = NodeId>,
        world: &World,
    ) -> Option<NodeId> {
        let kind = &self.waiters.get(&pod)?.kind;
        let (need, options) = (world.cluster.need(&kind.requests)?, self.scope.options(kind));
        let open = |node: NodeId| world.cluster.is_open_to(node, kind);
        let fitting: Vec<NodeId> =
            nodes.filter(|&node| options[node] && need.fits(node) && open(node)).collect();
        match best_fit(&need, &fitting) {
            Judgement::Admit { nodes, .. } => Some(nodes[0].0),
            _ => None,
        }
    }
}

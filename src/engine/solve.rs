//! Work for the solver. It is handed out as jobs that own their input, so that nobody waits on it.

use std::time::Duration;

use super::{
    adaptive::{Basis, Plan, Snapshot},
    cycle::epochs::carry_out,
    planner::{Planner, Strategy},
    pool::Pool,
    proven::{Played, RoundJob},
    queue::News,
    running::Running,
    world::World,
};
use crate::packing::Unsolved;

#[derive(Debug)]
pub struct SolveRequest {
    policy: String,
    generation: u64,
    work: Work,
}

#[derive(Debug)]
enum Work {
    Plan(Box<Snapshot>),
    Round(RoundJob),
}

#[derive(Debug)]
pub struct SolveResult {
    pub policy: String,
    generation: u64,
    outcome: Outcome,
}

#[derive(Debug)]
enum Outcome {
    Plan(Result<Box<Plan>, Unsolved>),
    Round(Played),
}

impl SolveRequest {
    /// A pool has at most one job out at a time.
    pub(super) fn due(pool: &mut Pool, running: &Running, world: &World) -> Option<Self> {
        let basis = Basis {
            outlook: pool.planner.outlook(world.now),
            placed: pool.planner.forecast.runs.alive() + pool.queue.booked() + running.uncovered(),
            waiting: pool.queue.cohorts.pods(),
            events: pool.planner.arrivals() + running.ends(),
        };
        let needs_plan = pool.planner.adaptive().is_some_and(|it| it.needs_plan(&basis));
        let waiting = if needs_plan { pool.demand(world) } else { Vec::new() };
        let Planner { strategy, scope, forecast, .. } = &mut pool.planner;
        let work = match strategy {
            Strategy::Proven(epochs) => Work::Round(epochs.job(scope)?),
            Strategy::Adaptive(adaptive) if needs_plan => {
                let snapshot =
                    adaptive.snapshot(basis, waiting, forecast, scope, &world.cluster, world.now);
                Work::Plan(Box::new(snapshot))
            }
            Strategy::Adaptive(_) => return None,
        };
        Some(Self { policy: scope.policy.name.clone(), generation: pool.generation, work })
    }

    pub fn run(self, time_limit: Option<Duration>) -> SolveResult {
        let outcome = match self.work {
            Work::Plan(snapshot) => Outcome::Plan(Plan::solve(*snapshot, time_limit).map(Box::new)),
            Work::Round(job) => Outcome::Round(job.run(time_limit)),
        };
        SolveResult { policy: self.policy, generation: self.generation, outcome }
    }
}

impl SolveResult {
    pub(super) fn apply(self, pool: &mut Pool, world: &mut World) {
        if self.generation != pool.generation {
            return;
        }
        match (&mut pool.planner.strategy, self.outcome) {
            (Strategy::Adaptive(adaptive), Outcome::Plan(plan)) => {
                adaptive.adopt(plan.ok().map(|plan| *plan));
                pool.queue.cohorts.announce(News::HoldsMayEnd);
            }
            (Strategy::Proven(epochs), Outcome::Round(played)) => {
                if let Some(decision) = epochs.finish(played) {
                    carry_out(&decision, pool, world);
                }
            }
            _ => {}
        }
    }

    pub fn failure(&self) -> Option<String> {
        match &self.outcome {
            Outcome::Plan(plan) => plan.as_ref().err().map(|it| format!("the solver failed: {it}")),
            Outcome::Round(played) => played.verdict.as_ref().err().map(ToString::to_string),
        }
    }
}

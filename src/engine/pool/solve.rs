//! Work for the solver. A request owns its input, so that the engine can go on meanwhile.

use std::time::Duration;

use crate::{
    engine::{
        adaptive::{Plan, Snapshot},
        proven::{Played, RoundJob},
    },
    packing::Unsolved,
};

#[derive(Debug)]
pub struct SolveRequest {
    pub(in crate::engine) policy: String,
    pub(in crate::engine) generation: u64,
    pub(in crate::engine) work: Work,
}

#[derive(Debug)]
pub enum Work {
    Plan(Box<Snapshot>),
    Round(RoundJob),
}

#[derive(Debug)]
pub struct SolveResult {
    pub policy: String,
    pub(in crate::engine) generation: u64,
    pub(in crate::engine) outcome: Outcome,
}

#[derive(Debug)]
pub enum Outcome {
    Plan(Result<Box<Plan>, Unsolved>),
    Round(Played),
}

impl SolveRequest {
    pub fn run(self, time_limit: Option<Duration>) -> SolveResult {
        let outcome = match self.work {
            Work::Plan(snapshot) => Outcome::Plan(Plan::solve(*snapshot, time_limit).map(Box::new)),
            Work::Round(job) => Outcome::Round(job.run(time_limit)),
        };
        SolveResult { policy: self.policy, generation: self.generation, outcome }
    }
}

impl SolveResult {
    pub fn failure(&self) -> Option<String> {
        match &self.outcome {
            Outcome::Plan(plan) => plan.as_ref().err().map(|it| format!("the solver failed: {it}")),
            Outcome::Round(played) => played.verdict.as_ref().err().map(ToString::to_string),
        }
    }
}

//! The one way in to the LP solver.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    time::Duration,
};

use good_lp::{
    ResolutionError, Solution, SolutionStatus, SolverModel, WithTimeLimit,
    solvers::microlp::{MicroLpProblem, MicroLpSolution},
};

#[derive(Debug, thiserror::Error)]
pub enum Unsolved {
    #[error(transparent)]
    Failed(#[from] ResolutionError),
    #[error("it ran out of time")]
    OutOfTime,
    #[error("it lost numerical precision")]
    Fault,
}

/// An optimal solution, and never one that was cut short.
pub fn solve(
    mut model: MicroLpProblem,
    time_limit: Option<Duration>,
) -> Result<MicroLpSolution, Unsolved> {
    if let Some(limit) = time_limit {
        model = model.with_time_limit(limit.as_secs_f64());
    }
    // microlp asserts that its arithmetic stays sound, which extreme weights can make untrue.
    let solved =
        catch_unwind(AssertUnwindSafe(|| model.solve())).map_err(|_| Unsolved::Fault)??;
    match solved.status() {
        SolutionStatus::Optimal => Ok(solved),
        _ => Err(Unsolved::OutOfTime),
    }
}

//! Replays a trace through Stowage, models of kube-scheduler and EASY backfill, and compares them.
//!
//! ```text
//! trace + policies ─▶ Workload ─▶ replay(Scheduler) ─▶ Log ─▶ measure ──▶ Run ────▶ text, html
//!                                                       └───▶ outcomes ─▶ Answer ─┘
//! ```

mod checkpointing;
mod measure;
mod output;
mod pooling;
mod replay;
mod reservations;
mod schedulers;
mod search;
#[cfg(test)]
mod tests;
mod workload;

pub use checkpointing::Checkpointing;
pub use measure::{
    comparison::{Comparison, Run, Sample, Team, Waits},
    job_waits::JobWaits,
    resampling::usual_replays,
};
pub use output::{html::html, policy_text, pooling_text, text};
pub use pooling::{Ownership, Pooling, TeamWaits, pool};
pub use replay::runs::{compare, run, with_values};
pub use reservations::ReservationCost;
pub use schedulers::model::Model;
pub use search::{
    sweep::{Sweep, SweepCell, sweep},
    tune::{Tuned, tune, untuned},
};
pub use workload::{Basis, synthetic::Synthetic};

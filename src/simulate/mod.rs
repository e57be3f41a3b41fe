//! Replays a trace through Stowage, models of kube-scheduler and EASY backfill, and compares them.
//!
//! ```text
//! trace + policies ─▶ Workload ─▶ replay(Scheduler) ─▶ Log ─▶ measure ─▶ Run ────▶ text, report
//!                                                     └──▶ fates ───▶ Answer ─┘
//! ```

mod answer;
pub mod answer_text;
mod backfill;
mod baseline;
mod bound;
mod cluster;
mod comparison;
mod contrast;
mod driver;
mod history;
mod job_waits;
mod line;
mod log;
mod measure;
mod model;
mod notes;
mod outcomes;
mod parallel;
pub mod policy_text;
mod production;
mod replay;
pub mod report;
mod resampling;
mod runs;
mod scoring;
mod shape;
mod sweep;
mod synthetic;
#[cfg(test)]
mod tests;
pub mod text;
mod timeline;
mod tune;
mod workload;

pub use comparison::{Comparison, Run, Sample, Team, Waits};
pub use job_waits::JobWaits;
pub use model::Model;
pub use resampling::usual_replays;
pub use runs::{compare, run, with_values};
pub use sweep::{Sweep, SweepCell, sweep};
pub use synthetic::Synthetic;
pub use tune::{Tuned, tune, untuned};
pub use workload::Basis;

//! Replays a trace through Stowage, models of kube-scheduler and EASY backfill, and compares them.
//!
//! ```text
//! trace + policies ─▶ Workload ─▶ replay(Scheduler) ─▶ Log ─▶ measure ─▶ Run ─▶ text, report
//! ```

mod backfill;
mod baseline;
mod bound;
mod comparison;
mod driver;
mod floor;
mod job_waits;
mod line;
mod log;
mod measure;
mod notes;
mod replay;
pub mod report;
mod runs;
mod scoring;
mod shape;
mod sweep;
mod synthetic;
#[cfg(test)]
mod tests;
pub mod text;
mod timeline;
mod workload;

pub use comparison::{Comparison, Run, Sample, Team, Waits};
pub use job_waits::JobWaits;
pub use runs::{compare, run, with_values};
pub use sweep::{Sweep, SweepCell, sweep};
pub use synthetic::Synthetic;
pub use workload::Basis;

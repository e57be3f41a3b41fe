//! Replays a trace through Stowage and through models of kube-scheduler, and compares them.
//!
//! ```text
//! trace + policies ─▶ Workload ─▶ replay(Scheduler) ─▶ Log ─▶ measure ─▶ Run ─▶ text, report
//! ```

mod baseline;
mod bound;
mod comparison;
mod driver;
mod floor;
mod log;
mod measure;
mod notes;
mod replay;
pub mod report;
mod runs;
mod sweep;
mod synthetic;
#[cfg(test)]
mod tests;
pub mod text;
mod timeline;
mod workload;

pub use comparison::{Comparison, Run, Sample, Waits};
pub use runs::{compare, run, with_values};
pub use sweep::{Sweep, SweepCell, sweep};
pub use synthetic::Synthetic;
pub use workload::Basis;

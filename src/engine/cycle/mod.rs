//! The steps of the engine's cycle, and its answers to kube-scheduler. They keep no state: each
//! reads the rooms, and moves pods between them.

pub mod decide;
pub mod epochs;
pub mod estimate;
pub mod evict;
pub mod filter;
pub mod gather;
pub mod hand_over;
pub mod look_ahead;
pub mod order;
pub mod preempt;
pub mod report;
mod report_gangs;
pub mod reserve;
mod stand_ins;
mod started;

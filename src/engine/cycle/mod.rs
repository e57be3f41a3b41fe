//! The steps of the engine's cycle, and its answers to kube-scheduler. They keep no state: each
//! reads the rooms, and moves pods between them.

mod affinity;
pub mod avoid;
pub mod decide;
pub mod displace;
pub mod epochs;
pub mod estimate;
pub mod evict;
pub mod filter;
pub mod gather;
pub mod hand_over;
pub mod look_ahead;
mod observe;
pub mod order;
pub mod preempt;
pub mod report;
mod report_gangs;
pub mod reserve;
mod stand_ins;
pub mod started;
pub mod waste;

//! The steps of the engine's cycle, and its answers to kube-scheduler. They keep no state: each
//! reads the rooms, and moves pods between them.

pub mod answer;
pub mod decide;
pub mod epochs;
pub mod hand_over;
pub mod look_ahead;
pub mod order;
pub mod report;
pub mod reserve;

//! What the engine says of itself: why a job waits, when it should start, and how each policy
//! stands. It only reads.

mod demand;
mod estimate;
mod line;
pub mod metering;
mod reasons;
mod summary;
mod teams;
mod windows;

pub use demand::{false_demand, gated_demand};
pub use estimate::{Overview, add_estimates};
pub use line::Line;
pub use reasons::{corrections, news, standings};
pub use summary::{GangSummary, RoomSummary, Summary};
pub use teams::{TeamAmount, TeamSummary};
pub use windows::WindowSummary;

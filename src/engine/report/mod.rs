//! What the engine says of itself: why a job waits, when it should start, and how each policy
//! stands. It only reads.

mod estimate;
mod reasons;
mod summary;

pub use estimate::add_estimates;
pub use reasons::{news, review};
pub use summary::{GangSummary, Summary, TeamSummary};

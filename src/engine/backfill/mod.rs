//! Which waiting jobs get a reservation, and what may be backfilled meanwhile. It only reads.

mod idling;
mod plan;
mod terms;

pub use idling::{idling, largest_charged};
pub use plan::plan;

//! The schedulers that a replay can play: Stowage's real engine, and the models that it is compared
//! with.

pub mod backfill;
pub mod baseline;
pub mod driver;
mod line;
pub mod model;
mod scoring;

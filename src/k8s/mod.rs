//! Kubernetes' objects and notations, turned into the engine's types.

mod duration;
pub mod quantity;

pub use duration::parse_duration;

//! Kubernetes' objects and notations, turned into the engine's types.

pub mod condition;
pub mod crd;
mod duration;
mod object;
pub mod quantity;
mod selector;

pub use duration::parse_duration;
pub use object::{Error as ObjectError, NodeObject, PodObject};
pub use selector::{requirement, selector};

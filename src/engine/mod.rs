//! Events in, verdicts out.

mod model;
mod verdict;

pub use model::*;
pub use verdict::*;

//! What the algorithms earn in practice, in the paper's own model.

mod contestant;
pub mod family;
mod instance;
pub mod orlib;
pub mod plot;
mod study;
pub mod tables;

pub use instance::Instance;
pub use study::{Results, Row, Study};

//! What Slurm says of its jobs and nodes, in whichever form it was printed.

mod accounting;
mod clocks;
pub mod json;
mod nodes;
mod record;
mod tres;

pub use accounting::Accounting;
pub use nodes::{LIST_NODES, NodeList, NodeRecord};
pub use record::{EXPORT, Record};
pub use tres::{Tres, scaled};

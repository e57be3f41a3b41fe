//! Answering kube-scheduler's calls, with the same placement and order that the cycle uses.

mod filter;
mod preempt;

pub use filter::filter;
pub use preempt::{nodes_held_from, preempt};

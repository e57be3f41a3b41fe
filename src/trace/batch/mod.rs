//! The log of a batch system such as Slurm, whose jobs become pods: one for each of a job's nodes.

mod entry;
mod given;
mod host;
pub mod host_list;
mod inference;
mod load;
mod named_hosts;
mod period;
mod pods;
mod runaways;
pub mod swf;

pub use entry::{Amounts, BatchLog, Entry};
pub use host::{Host, pool_of};

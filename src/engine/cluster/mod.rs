//! The nodes, and what runs where. It knows nothing of policies.

mod groups;
mod nodes;
mod stranded;

pub use groups::Groups;
pub use nodes::{Cluster, Column, Need, NodeId, NodeSet, Revision, Tenant};
pub use stranded::Appetite;

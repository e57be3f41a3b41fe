//! The nodes and volumes, and what runs where. It knows nothing of policies.

mod groups;
mod nodes;
mod stranded;
mod volumes;

pub use nodes::{Cluster, Column, Need, NodeId, NodeSet, Revision, Tenant};
pub use stranded::Appetite;
pub use volumes::Volumes;

//! The nodes and volumes, and what runs where. It knows nothing of policies.

mod groups;
mod nodes;
mod seating;
mod stranded;
mod volumes;

pub use nodes::{Cluster, Column, Measure, Need, NodeId, NodeSet, Revision, Tenant};
pub use seating::{Party, Seats, Usher};
pub use stranded::Appetite;
pub use volumes::Volumes;

//! The nodes and volumes, and what runs where. It knows nothing of policies.

mod claim;
mod groups;
mod nodes;
mod opening;
mod prospects;
mod run;
mod seating;
mod shunning;
mod stranded;
mod volumes;

pub use claim::{Claim, Entrant};
pub use nodes::{Cluster, Column, Measure, Need, NodeId, NodeSet, Revision, Tenant};
pub use opening::{End, Opening};
pub use prospects::{Prospect, Prospects};
pub use run::Run;
pub use seating::{Freed, Party, Seats, Usher};
pub use shunning::Shunning;
pub use stranded::Appetite;
pub use volumes::Volumes;

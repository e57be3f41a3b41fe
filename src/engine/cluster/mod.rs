//! The nodes, their devices and the volumes, and what runs where. It knows nothing of policies.

mod admission;
mod allocator;
mod claim;
mod column;
mod groups;
mod need;
mod nodes;
mod opening;
mod prospects;
mod run;
mod scenario;
mod seating;
mod shunning;
mod stock;
mod stranded;
mod survey;
mod tenant;
mod volumes;

pub use claim::{Claim, Entrant};
pub use column::{Column, Measure, NodeId, NodeSet, Spare};
pub use need::Need;
pub use nodes::{Cluster, Revision};
pub use opening::{End, Opening};
pub use prospects::{Prospect, Prospects};
pub use run::Run;
pub use scenario::{Freed, Scenario};
pub use seating::{Party, Seats, Usher};
pub use shunning::Shunning;
pub use stranded::Appetite;
pub use survey::{Lack, Survey, offered_by};
pub use tenant::Tenant;
pub use volumes::Volumes;

//! The nodes, their devices and the volumes, and what runs where. It knows nothing of policies.

mod allocator;
mod anti_affinities;
mod availability;
mod column;
mod device_state;
mod fitting;
mod groups;
mod health;
mod need;
mod nodes;
mod occupant;
mod quotas;
mod run;
mod scenario;
mod stranded;
mod survey;
mod volumes;

pub use anti_affinities::AntiAffinities;
pub use availability::{Availability, End};
pub use column::{Column, Measure, NodeId, NodeSet, Revision, Spare};
pub use health::{FEWEST_OWNERS, Health, NodeChange, NodeRecord, NodeState, Placed};
pub use need::Need;
pub use nodes::Cluster;
pub use occupant::PodOnNode;
pub use quotas::{Allowance, QuotaId, Quotas};
pub use run::Run;
pub use scenario::{Freed, Scenario};
pub use stranded::Appetite;
pub use survey::{Lack, Survey, offered_by};
pub use volumes::Volumes;

//! The nodes, their devices and the volumes, and what runs where. It knows nothing of policies.

mod admission;
mod allocator;
mod anti_affinities;
mod availability;
mod availability_cache;
mod claim;
mod column;
mod device_state;
mod groups;
mod need;
mod nodes;
mod occupant;
mod run;
mod scenario;
mod seating;
mod stranded;
mod survey;
mod volumes;

pub use anti_affinities::AntiAffinities;
pub use availability::{Availability, End};
pub use availability_cache::{AvailabilityCache, CachedAvailability};
pub use claim::{Candidate, ReservedNode};
pub use column::{Column, Measure, NodeId, NodeSet, Spare};
pub use need::Need;
pub use nodes::{Cluster, Revision};
pub use occupant::PodOnNode;
pub use run::Run;
pub use scenario::{Freed, Scenario};
pub use seating::{Assigner, Assignment, PodSetNodes};
pub use stranded::Appetite;
pub use survey::{Lack, Survey, offered_by};
pub use volumes::Volumes;

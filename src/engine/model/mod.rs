//! Plain values: the nodes, pods and policies that the engine is told of, and what it answers.

mod alarms;
mod device_request;
mod devices;
mod digest;
mod eviction;
mod health;
mod intern;
mod marks;
mod membership;
mod notice;
mod placement;
mod pod;
mod pod_id;
mod policy;
mod quota;
mod reason;
mod resources;
mod selector;
mod storage;
mod team;
mod time;
mod timing;
mod value;
mod verdict;

pub(super) use alarms::Alarms;
pub use device_request::{
    Alternative, Capacities, ClaimId, DeviceRequest, Nominal, SelectionId, WHOLE, millionths,
};
pub use devices::{Allocation, Capacity, Consumption, Device, DeviceId, Devices, Layout, Rounding};
pub use digest::lasting_digest;
pub use eviction::{Eviction, EvictionCount, EvictionOutcome, Victim};
pub use health::{AvoidedNode, Failure, Source};
pub use intern::Interner;
pub use marks::{
    Cell, GroupId, MAX_GANG_SIZE, Maker, Marks, Named, Owner, OwnerId, OwnerKind, Repulsion, Size,
};
pub use membership::{Blueprint, Fault, JobProgress, Later, Lookup, Makeup, Membership, Phase};
pub use notice::{
    BelowSize, Clock, Estimate, GangFigures, Nomination, Notice, Outbid, Round, Standing,
};
pub use placement::{CORDON, Node, NodeTerm, Placement, Reach, Taint, Toleration};
pub use pod::{Address, Affinity, Ending, Kind, Pod, PodState, Progress, Shun, StatedValue};
pub use pod_id::PodId;
pub use policy::{Method, Mode, NodeFactor, Policy};
pub use quota::Quota;
pub use reason::Reason;
pub use resources::{
    CPU, DEVICE_CLASS, MEMORY, PODS, Resources, is_bytes, is_extended, quantity, unit_of,
};
pub use selector::{Labels, Requirement, Selector, Test};
pub use storage::{Storage, StorageId, StorageKind};
pub use team::{Burden, FairShare, TeamId, UNLABELLED};
pub use time::Time;
pub use timing::{Guess, Profile, Timing};
pub use value::{MAX_VALUE, Pricing, Valuation, mig_share};
pub use verdict::{Clearance, Offer, Verdict};

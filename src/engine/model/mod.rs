//! Plain values: the nodes, pods and policies that the engine is told of, and what it answers.

mod backoff;
mod checkpoints;
mod device_request;
mod devices;
mod digest;
mod eviction;
mod gang_refs;
mod health;
mod intern;
mod labels;
mod membership;
mod metering;
mod output;
mod overrides;
mod placement;
mod pod;
mod pod_id;
mod policy;
mod quota;
mod reason;
mod resource_name;
mod resources;
mod selector;
mod storage;
mod team;
mod time;
mod timers;
mod timing;
mod update;
mod value;
mod verdict;
mod window;

pub use backoff::Backoff;
pub use checkpoints::{Checkpoints, Resumption};
pub use device_request::{
    Alternative, Capacities, ClaimId, DeviceRequest, Nominal, SelectionId, WHOLE, millionths,
};
pub use devices::{Allocation, Capacity, Consumption, Device, DeviceId, Devices, Layout, Rounding};
pub(super) use digest::digest;
pub use digest::lasting_digest;
pub use eviction::{Eviction, EvictionCount, EvictionOutcome, Grounds, Pause, Victim};
pub use gang_refs::{
    Cell, GangRefs, GroupId, MAX_GANG_SIZE, Maker, MemberAntiAffinity, Named, Owner, OwnerId,
    OwnerKind, Size,
};
pub use health::{AvoidedNode, Failure, Source};
pub use intern::Interner;
pub use labels::{Labels, PodLabels};
pub use membership::{Fault, GangSize, JobProgress, Later, Lookup, Membership, OwnerSpec, Phase};
pub use metering::{Accelerator, Account, Reading, Spell, Stock};
pub use output::Output;
pub use overrides::{BUMPED, Override, Overrides};
pub use placement::{CORDON, Node, NodeTerm, Placement, Preference, Reach, Taint, Toleration};
pub use pod::{
    Address, Affinity, AntiAffinity, Directive, Ending, Pod, PodClass, PodState, Progress, RayRole,
    StatedValue,
};
pub use pod_id::PodId;
pub use policy::{MODEL_LABEL, Method, Mode, NodeFactor, Policy};
pub use quota::Quota;
pub use reason::Reason;
pub use resource_name::{Amounts, Models, ResourceName};
pub use resources::{
    CPU, DEVICE_CLASS, MEMORY, PODS, Resources, is_bytes, is_extended, quantity, unit_of,
};
pub use selector::{Requirement, Selector, Test};
pub use storage::{Storage, StorageId, StorageKind};
pub use team::{FairShare, SavedUsage, Standing, TeamId, UNLABELLED, WeightedUsage};
pub use time::Time;
pub(super) use timers::Timers;
pub use timing::{Guess, Profile, Timing};
pub use update::{
    BelowSize, Clock, Estimate, GangFigures, Nomination, Outbid, PodStatus, Round, StatusUpdate,
};
pub use value::{MAX_VALUE, Pricing, Valuation, mig_share};
pub use verdict::{Offer, Permit, Verdict};
pub use window::{NodeWindow, Stay};

//! Plain values: the nodes, pods and policies that the engine is told of, and what it answers.

mod alarms;
mod digest;
mod eviction;
mod intern;
mod marks;
mod membership;
mod notice;
mod placement;
mod pod;
mod policy;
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
pub use eviction::{Eviction, EvictionOutcome, Victim};
pub use intern::Interner;
pub use marks::{
    Cell, GroupId, MAX_GANG_SIZE, Maker, Marks, Named, Owner, OwnerId, OwnerKind, Repulsion, Size,
};
pub use membership::{Blueprint, Fault, Later, Lookup, Makeup, Membership, Phase};
pub use notice::{
    BelowSize, Clock, Estimate, GangFigures, Nomination, Notice, Outbid, Round, Standing,
};
pub use placement::{CORDON, Node, NodeTerm, Placement, Reach, Taint, Toleration};
pub use pod::{Address, Ending, Kind, Pod, PodId, PodState, Progress, Shun, StatedValue};
pub use policy::{Method, Mode, NodeFactor, Policy};
pub use reason::Reason;
pub use resources::{CPU, MEMORY, PODS, Resources, is_bytes, is_extended, quantity, unit_of};
pub use selector::{Labels, Requirement, Selector, Test};
pub use storage::{Storage, StorageId, StorageKind};
pub use team::{Burden, FairShare, TeamId, UNLABELLED};
pub use time::Time;
pub use timing::{Guess, Profile, Timing};
pub use value::{MAX_VALUE, Pricing, Valuation};
pub use verdict::{Clearance, Offer, Verdict};

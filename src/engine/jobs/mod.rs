//! Jobs: what waits, what runs, and which pods belong together.
//!
//! A job is the pods that start together: a gang, or one pod by itself. The layers above handle
//! both through [`Job`] and [`JobId`], and `rules` lists where they are treated differently.

mod affinity;
mod class_key;
mod classes;
mod eviction_records;
mod evictions;
mod gangs;
mod job;
mod like_gangs;
mod pending;
mod queue;
mod rules;
mod running;
mod stoppable;

pub use affinity::Ties;
pub use class_key::{ClassKey, Fit, HoldExemption, Lane, Terms};
pub use classes::{JobClass, News};
pub use evictions::{Evictions, Move, PendingEviction, STUCK_AFTER};
pub use gangs::{
    Attempt, Coverage, Gang, GangState, Gangs, MADE_WITHIN, Placeholder, REPLACED_WITHIN, Shortage,
    Transfer,
};
pub use job::{Job, JobId, PodSet, Shape};
pub use pending::{History, Part, PendingPod, Place};
pub use queue::{HEAD_APPEARS_WITHIN, Queue};
pub use running::{BoundPod, PolicyRun, Running};
pub use stoppable::{StoppablePod, lasting_job};

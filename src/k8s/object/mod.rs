//! Pods, nodes, quotas, storage and devices as the API server sends them, cut down to the fields that are read.
//!
//! Deserializing takes any value of the right type, so that one odd object cannot break a watch.
//! It is the conversion to the engine's types that fails.

#[cfg(test)]
mod conformance;
mod defaults;
pub(super) mod devices;
mod field;
pub mod gang_refs;
pub(super) mod metadata;
mod node;
mod placement;
mod pod;
mod quota;
mod request;
mod spec;
mod storage;
mod terms;
#[cfg(test)]
mod tests;
pub mod timing;

pub use defaults::default_requests;
pub use field::Error;
use field::{Scalar, or_default, timestamp};
pub use node::NodeObject;
pub use placement::shed_large_rules;
pub use pod::{BINDING_FAILED, ClaimRef, PodObject};
pub use quota::QuotaObject;
pub use storage::{ClaimObject, ClassObject, StorageObject, VolumeObject};
pub use timing::KUEUE_LIMIT;

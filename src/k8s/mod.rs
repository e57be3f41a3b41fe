//! Kubernetes' objects and notations, turned into the engine's types.

pub mod condition;
pub mod crd;
pub mod devices;
mod duration;
pub mod event;
pub mod gate;
mod object;
#[cfg(test)]
mod oracle;
pub mod owners;
pub mod quantity;
#[cfg(test)]
mod released;
pub mod scale_up;
mod selector;
pub mod standing;
pub mod tracking;
pub mod usage;

pub use duration::{parse_duration, parse_long_duration};
pub use object::{
    BINDING_FAILED, ClaimObject, ClaimRef, ClassObject, Error as ObjectError, NodeObject,
    PodObject, QuotaObject, StorageObject, VolumeObject, default_requests, gang_refs,
    shed_large_rules,
};
pub use selector::{requirement, selector};

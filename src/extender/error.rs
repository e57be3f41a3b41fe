//! Why a call is refused.

use crate::{
    k8s::{BINDING_FAILED, ObjectError},
    live::{Denial, NotSynced},
};

/// A pod with managed fields nests some twenty levels deep.
pub const MAX_DEPTH: usize = 128;

/// Enough for 5,000 whole nodes. The chart has kube-scheduler send their names alone.
pub const MAX_REQUEST_MIB: usize = 64;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the request was cut short, or is larger than the limit of {MAX_REQUEST_MIB} MiB")]
    Unreadable,
    #[error("the request nests deeper than the limit of {MAX_DEPTH} levels")]
    TooDeep,
    #[error("malformed request: {0}")]
    Malformed(String),
    #[error("unusable pod: {0}")]
    Pod(#[from] ObjectError),
    #[error(transparent)]
    Denied(#[from] Denial),
    #[error("{BINDING_FAILED}: {0}")]
    Binding(String),
    #[error(transparent)]
    NotSynced(#[from] NotSynced),
}

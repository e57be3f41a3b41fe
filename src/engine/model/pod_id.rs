//! The engine's identifier for a pod.

use std::hash::Hash;

use super::digest::digest;

/// A pod's identity. Names are reused; this never is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PodId(pub u64, pub u64);

impl PodId {
    pub fn of(identity: &(impl Hash + ?Sized)) -> Self {
        let (high, low) = digest(identity);
        Self(high, low)
    }
}

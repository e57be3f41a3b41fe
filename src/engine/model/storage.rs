use std::sync::Arc;

use super::{Reach, digest::digest};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum StorageKind {
    Claim,
    Volume,
    Class,
}

/// Stands for the name of a claim, a volume or a storage class.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct StorageId {
    pub kind: StorageKind,
    name: (u64, u64),
}

impl StorageId {
    /// Only a claim has a namespace.
    pub fn new(kind: StorageKind, namespace: Option<&str>, name: &str) -> Self {
        Self { kind, name: digest(&(namespace, name)) }
    }
}

/// What one of those objects says about where its pods can run.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Storage {
    /// Nowhere for now: a claim that is lost or being deleted, or a class whose claims must be
    /// bound first.
    Unready,
    /// A claim, and its volume or else its class.
    Via(StorageId),
    /// A volume, or a class that makes one where the pod is placed.
    Usable(Arc<Reach>),
}

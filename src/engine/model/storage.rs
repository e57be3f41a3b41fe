//! The engine's view of volume claims, volumes and storage classes.

use std::sync::Arc;

use super::{Reach, digest::digest};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum StorageKind {
    Claim,
    Volume,
    Class,
}

/// Identifies a volume claim, a volume or a storage class.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct StorageId {
    pub kind: StorageKind,
    name: (u64, u64),
}

impl StorageId {
    /// Builds an id. Only a volume claim has a namespace.
    pub fn new(kind: StorageKind, namespace: Option<&str>, name: &str) -> Self {
        Self { kind, name: digest(&(namespace, name)) }
    }
}

/// What a volume claim, a volume or a storage class says about where its pods can run.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Storage {
    /// Its pods can run nowhere for now: it is a claim that is lost or being deleted, or a class
    /// whose claims must be bound first.
    Unready,
    /// A claim, with the id of its volume or else of its storage class.
    Via(StorageId),
    /// A volume, or a class that provisions one where the pod is placed, with its node affinity.
    Usable(Arc<Reach>),
}

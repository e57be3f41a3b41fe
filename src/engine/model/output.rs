//! What the engine asks its caller to do.

use std::collections::BTreeSet;

use super::{
    eviction::Eviction,
    gang_refs::OwnerKind,
    health::AvoidedNode,
    pod::Address,
    team::Standing,
    update::{BelowSize, StatusUpdate},
};

#[derive(Debug, Default)]
pub struct Output {
    /// What to write to waiting pods, in order.
    pub updates: Vec<StatusUpdate>,
    /// The outcome of each must be reported back, unless it is only observed.
    pub evictions: Vec<Eviction>,
    /// Pods, each with what it or its owners ask for in vain.
    pub ignored: Vec<(Address, Vec<String>)>,
    /// What running pods are to show. With `None` they show no standing any more.
    pub standings: Vec<(Address, Option<Standing>)>,
    pub below_size: Vec<BelowSize>,
    pub avoided_nodes: Vec<AvoidedNode>,
    /// The kinds of owner that pods refer to, and that are not watched yet.
    pub wanted_kinds: BTreeSet<OwnerKind>,
}

//! What a pod itself says of the job that it belongs to.

use std::hash::Hash;

use super::digest::digest;

/// Each member of a gang waits in an open call while the others arrive, which bounds its size.
pub const MAX_GANG_SIZE: usize = 4096;

/// A distributed job within its namespace: a gang, or the pods that share a group label's value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GroupId(u64, u64);

impl GroupId {
    pub fn of(identity: &impl Hash) -> Self {
        let (high, low) = digest(identity);
        Self(high, low)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct GangRefs {
    /// The gangs that the pod names. It is a member of the first that turns out to be one.
    pub gangs: Vec<Named>,
    /// The objects that made the pod, outermost first. Each may ask for a gang, or make its pods
    /// in stages.
    pub makers: Vec<Maker>,
    /// A node label whose value all members must share.
    pub topology: Option<String>,
    pub cell: Option<Cell>,
    /// Whether its maker might be waiting for this pod to run before it makes the others.
    pub may_lead: bool,
    /// What is wrong with a pod that seems meant for a gang, should it turn out to be in none.
    pub slip: Option<Named>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Named {
    pub id: GroupId,
    pub name: String,
    pub size: Size,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Size {
    Stated(usize),
    /// The same, and all but the first member may be made only once that one runs.
    Staged(usize),
    /// With the cause.
    Unusable(String),
    KeptBy(Owner),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Maker {
    pub owner: Owner,
    /// Stands for this run of the owner, should its pods be a gang.
    pub gang: GroupId,
    /// Which of the owner's templates the pod is made from.
    pub role: String,
    /// Whether it may make the members of a gang that is named elsewhere in stages.
    pub has_stages: bool,
}

/// A part of a gang that has to share one topology domain.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cell {
    pub id: GroupId,
    pub label: String,
    /// Whether no other cell may use that domain. If not, the cell is only inferred from affinity.
    pub is_exclusive: bool,
}

/// An object that a pod refers to, such as its Job or its `PodGroup`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Owner {
    pub id: OwnerId,
    pub name: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OwnerId {
    pub kind: OwnerKind,
    name: (u64, u64),
}

/// A kind of owner, by its name for people.
pub type OwnerKind = &'static str;

/// No two pods that have the same of these can share a domain.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct MemberAntiAffinity {
    pub id: GroupId,
    /// The node label that defines the domains. Unset, each node is one.
    pub label: Option<String>,
}

impl GangRefs {
    /// Those of a pod in a trace, which knows gangs by name and size alone.
    pub fn stating(namespace: &str, name: String, size: usize) -> Self {
        let gang = Named { id: GroupId::of(&(namespace, &name)), name, size: Size::Stated(size) };
        Self { gangs: vec![gang], ..Self::default() }
    }

    /// The gang and its size, if the pod states both.
    pub fn stated(&self) -> Option<(&Named, usize)> {
        let gang = self.gangs.first()?;
        if let Size::Stated(size) = gang.size { Some((gang, size)) } else { None }
    }

    pub fn owners(&self) -> impl Iterator<Item = &Owner> {
        let keeper = self.gangs.iter().filter_map(|named| match &named.size {
            Size::KeptBy(owner) => Some(owner),
            Size::Stated(_) | Size::Staged(_) | Size::Unusable(_) => None,
        });
        keeper.chain(self.makers.iter().map(|maker| &maker.owner))
    }
}

impl Owner {
    pub fn new(kind: OwnerKind, namespace: &str, name: &str) -> Self {
        Self { id: OwnerId { kind, name: digest(&(namespace, name)) }, name: name.into() }
    }
}

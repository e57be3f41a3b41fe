//! Gang references: what a pod's own metadata says about the job that it belongs to.

use std::hash::Hash;

use super::digest::digest;

/// The largest gang. There is a limit because each member waits for the others in an open call.
pub const MAX_GANG_SIZE: usize = 4096;

/// Identifies a distributed job in a namespace: a gang, or the pods with one group label value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GroupId(u64, u64);

impl GroupId {
    pub fn of(identity: &impl Hash) -> Self {
        let (high, low) = digest(identity);
        Self(high, low)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct GangRefs {
    /// The gangs that the pod names. It is a member of the first that turns out to be one.
    pub gangs: Vec<Named>,
    /// The owners that created the pod, outermost first. Each may ask for a gang, or create its
    /// pods in stages.
    pub makers: Vec<Maker>,
    /// A node label whose value all members must share.
    pub topology: Option<String>,
    pub cell: Option<Cell>,
    /// The task of its job that the pod is of, if its gang may have a minimum for each.
    pub task: Option<String>,
    /// Whether its owner might be waiting for this pod to run before it creates the others.
    pub may_lead: bool,
    /// Whether the other members of its job depend on it, as on one that hosts their rendezvous.
    pub is_leader: bool,
    /// The mistake in a pod that seems meant for a gang, to report if it turns out to be in none.
    pub slip: Option<Named>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Named {
    pub id: GroupId,
    pub name: String,
    pub size: Size,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Size {
    Stated(usize),
    /// A stated size, where all but the first member may be created only once that one runs.
    Staged(usize),
    /// The size cannot be used, for this reason.
    Unusable(String),
    KeptBy(Owner),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Maker {
    pub owner: Owner,
    /// The gang id for this run of the owner, should its pods be a gang.
    pub gang: GroupId,
    /// Which of the owner's templates the pod is made from.
    pub role: String,
    /// Whether the owner may create in stages the members of a gang that is named elsewhere.
    pub has_stages: bool,
}

/// A part of a gang that has to share one topology domain.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cell {
    pub id: GroupId,
    pub label: String,
    /// Whether no other cell may use that domain. If not, the cell is only inferred from affinity.
    pub is_exclusive: bool,
}

/// An object that a pod refers to, such as its Job or its `PodGroup`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Owner {
    pub id: OwnerId,
    pub name: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OwnerId {
    pub kind: OwnerKind,
    name: (u64, u64),
}

/// The display name of an owner's Kubernetes kind.
pub type OwnerKind = &'static str;

/// An anti-affinity term among gang members. No two pods with the same term can share a domain.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MemberAntiAffinity {
    pub id: GroupId,
    /// The node label that defines the domains. With `None`, each node is a domain.
    pub label: Option<String>,
}

impl GangRefs {
    /// The gang references of a pod in a trace, which knows gangs by name and size alone.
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

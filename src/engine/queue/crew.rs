//! The members of a gang that are to start together.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use crate::engine::model::{Cell, GroupId, MemberAntiAffinity, PodClass, PodId};

#[derive(Debug, Clone, PartialEq)]
pub struct Job {
    /// What it is ranked by: its members' lowest priority, and the sum of their values.
    pub class: Arc<PodClass>,
    /// That of its first member.
    pub arrival: u64,
    /// The most valuable first, which as a rule are the largest.
    pub roles: Vec<(PodSet, Vec<PodId>)>,
    /// A node label whose value all members must share.
    pub topology: Option<String>,
    /// The wider jobs that it is a part of.
    pub groups: Vec<GroupId>,
    pub followings: Vec<Following>,
    /// Whether the cells that come from affinity may be parted if they fit no other way. Pods outside
    /// the gang could satisfy that affinity too, which only kube-scheduler can tell.
    pub may_part: bool,
}

/// All that tells members apart.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct PodSet {
    pub class: Arc<PodClass>,
    pub member_anti_affinity: Box<[MemberAntiAffinity]>,
    pub cell: Option<Cell>,
    /// Stands for the nodes on which kube-scheduler refuses them, and is 0 if there are none.
    pub refusals: u64,
    /// Whether they are yet to be created, so that only their room is kept.
    pub is_absent: bool,
}

/// Members that kube-scheduler accepts only once it has placed those to whom they have affinity.
#[derive(Debug, Clone, PartialEq)]
pub struct Following {
    pub followers: BTreeSet<PodId>,
    pub sought: Vec<PodId>,
}

impl Job {
    /// `None` if there are no members.
    pub fn new(
        members: impl IntoIterator<Item = (PodSet, PodId)>,
        arrival: u64,
        topology: Option<String>,
    ) -> Option<Self> {
        let mut roles: BTreeMap<PodSet, Vec<PodId>> = BTreeMap::new();
        for (role, id) in members {
            roles.entry(role).or_default().push(id);
        }
        let mut roles: Vec<_> = roles.into_iter().collect();
        roles.sort_by_key(|(role, _)| std::cmp::Reverse(role.class.value));

        let class = PodClass {
            priority: roles.iter().map(|(role, _)| role.class.priority).min()?,
            value: roles.iter().map(|(role, ids)| role.class.value * ids.len() as f64).sum(),
            ..PodClass::clone(&roles.first()?.0.class)
        };
        let (groups, followings) = Default::default();
        Some(Self {
            class: Arc::new(class),
            arrival,
            roles,
            topology,
            groups,
            followings,
            may_part: false,
        })
    }

    /// In the order in which they are given seats.
    pub fn members(&self) -> impl Iterator<Item = (&PodSet, PodId)> {
        self.roles.iter().flat_map(|(role, ids)| ids.iter().map(move |&id| (role, id)))
    }

    /// Those that exist.
    pub fn pods(&self) -> impl Iterator<Item = PodId> {
        self.members().filter(|(role, _)| !role.is_absent).map(|(_, id)| id)
    }
}

use std::{hash::Hash, sync::Arc};

use ordered_float::OrderedFloat;

use super::{Labels, Placement, Reason, Resources, StorageId, Time, digest::digest};

/// A pod's identity. Names are reused; this never is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PodId(pub u64, pub u64);

impl PodId {
    pub fn of(identity: &(impl Hash + ?Sized)) -> Self {
        let (high, low) = digest(identity);
        Self(high, low)
    }
}

/// A distributed job: the pods of one namespace that share the value of a group label.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GroupId(pub(super) PodId);

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Pod {
    pub id: PodId,
    /// The identity as the API server spells it, handed back in notices.
    pub uid: String,
    pub namespace: String,
    pub name: String,
    pub labels: Labels,
    pub requests: Arc<Resources>,
    pub placement: Arc<Placement>,
    /// Its `PersistentVolumeClaim`s.
    pub claims: Box<[StorageId]>,
    /// Whether a rule that we cannot read ties it to certain nodes, so that emptying one of our
    /// choice would most likely be in vain.
    pub has_hidden_ties: bool,
    /// Whether it has soft preferences among nodes, which only kube-scheduler can weigh.
    pub has_preferences: bool,
    pub priority: i32,
    pub priority_class: Option<String>,
    pub stated_value: Option<StatedValue>,
    pub state: PodState,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum StatedValue {
    /// Claimed by the pod's owner, and honoured only as far as the policy allows.
    Claimed(f64),
    /// Given by a trace, and taken as it is.
    Final(f64),
}

#[derive(Debug, Clone, Default, PartialEq)]
pub enum PodState {
    /// It takes no room and is not ours to judge: finished, gated or another scheduler's.
    #[default]
    Idle,
    Waiting(Progress),
    Bound {
        node: String,
        /// Whether it named our scheduler.
        ours: bool,
    },
}

/// What the pod itself shows of attempts to schedule it. This is all that outlives a restart.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Progress {
    /// kube-scheduler has failed to place it, and will not try again unless something changes.
    pub parked: bool,
    /// Its last attempt found a node, and then failed.
    pub binding_failed: bool,
    pub nominated: Option<String>,
    pub nominated_by_us: bool,
    pub told: Option<Reason>,
    pub held_since: Option<Time>,
    pub deadline: Option<Time>,
}

/// All that a policy tells pods apart by. Kinds are ordered by rank: priority, then value.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Kind {
    pub priority: i32,
    pub value: OrderedFloat<f64>,
    pub requests: Arc<Resources>,
    pub placement: Arc<Placement>,
    /// One bit for each of the policy's node factors that selects it.
    pub factors: u32,
}

impl Kind {
    pub fn rank(&self) -> (i32, OrderedFloat<f64>) {
        (self.priority, self.value)
    }
}

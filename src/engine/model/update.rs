//! The status updates that the engine publishes on pending pods.

use std::{hash::BuildHasher, sync::Arc};

use rustc_hash::FxBuildHasher;

use super::{Address, Pod, PodClass, Reason, Time};

/// A change in a pending pod's status. Publishing it on the pod is what wakes the pod.
#[derive(Debug, Clone, PartialEq)]
pub struct StatusUpdate {
    pub pod: Address,
    pub policy: String,
    pub at: Time,
    pub status: PodStatus,
    pub clock: Option<Clock>,
    pub nomination: Nomination,
    /// Whether a label of the pod is to change too. Nothing else makes kube-scheduler retry a pod
    /// that it has turned down for its pod affinity.
    pub relabels: bool,

    pub gang: Option<GangFigures>,
    pub start: Option<Estimate>,
}

/// When a pending job is expected to start.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Estimate {
    pub earliest: Time,
    pub likely: Time,
    pub latest: Time,
    /// How many jobs go before it, plus 1.
    pub place: usize,
}

/// The status of the pod's gang.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct GangFigures {
    pub name: String,
    pub size: Option<usize>,
    /// How many members exist, or `None` once the gang has started.
    pub present: Option<usize>,
    pub reserved_nodes: usize,
}

impl GangFigures {
    /// A digest of these figures and the cause beside them. It is never 0.
    pub fn digest(&self, cause: Option<&str>) -> u64 {
        FxBuildHasher.hash_one((cause, self)) | 1
    }
}

/// A report that a gang has been running without all its members for too long.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BelowSize {
    /// One of the running members.
    pub member: Address,
    pub gang: String,
    pub running: usize,
    pub missing: usize,
}

impl StatusUpdate {
    pub fn to(pod: &Pod, policy: &str, status: PodStatus, at: Time) -> Self {
        Self {
            pod: Address::of(pod),
            policy: policy.to_owned(),
            at,
            status,
            clock: None,
            nomination: Nomination::Keep,
            relabels: false,

            gang: None,
            start: None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Clock {
    pub held_since: Time,
    pub deadline: Time,
}

/// What to do with the pod's nominated node, which kube-scheduler tries first.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Nomination {
    Keep,
    Set(String),
    Clear,
}

#[derive(Debug, Clone, PartialEq)]
pub enum PodStatus {
    /// It fits on none of its nodes.
    NoRoom,
    /// Its rules, or its volumes, allow none of its policy's nodes.
    NoUsableNode,
    /// It would not fit on any of its nodes even if that were empty.
    TooLarge,
    /// It fits only on nodes that are reserved for other pods.
    NodeReserved,
    Sampled(Round),
    Refused(Round),
    Outbid(Outbid),
    Draining {
        node: String,
    },
    /// Stowage keeps capacity for it on this node while the pods in its way end.
    Evicting {
        node: String,
    },
    /// kube-scheduler has refused it on nodes where it fitted.
    Unclaimed,
    VolumeNotReady,
    /// It waits for a reason that has no figures, as most of those of a whole gang have none.
    Waits {
        reason: Reason,
        cause: Option<String>,
    },
    /// kube-scheduler is evicting pods, or binding volumes, for it.
    Nominated {
        node: String,
    },
    Placed {
        node: String,
    },
    /// No policy holds it any longer.
    Released,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(clippy::struct_field_names, reason = "it reads as `epoch 2, round 7 of 100`")]
pub struct Round {
    pub epoch: u64,
    pub round: usize,
    pub of: usize,
}

/// The figures behind one of Adaptive's holds.
#[derive(Debug, Clone, PartialEq)]
pub struct Outbid {
    pub value: f64,
    /// The value at which the pod would start.
    pub price: f64,
    pub kept_for: Arc<PodClass>,
}

impl PodStatus {
    pub fn waits(reason: Reason) -> Self {
        Self::Waits { reason, cause: None }
    }

    pub fn reason(&self) -> Reason {
        match self {
            Self::Waits { reason, .. } => *reason,
            Self::NoRoom => Reason::NoRoom,
            Self::NoUsableNode => Reason::NoUsableNode,
            Self::TooLarge => Reason::TooLarge,
            Self::VolumeNotReady => Reason::VolumeNotReady,
            Self::Nominated { .. } => Reason::Nominated,
            Self::NodeReserved => Reason::NodeReserved,
            Self::Sampled(_) => Reason::Sampled,
            Self::Refused(_) => Reason::Refused,
            Self::Outbid(_) => Reason::Outbid,
            Self::Draining { .. } => Reason::Draining,
            Self::Evicting { .. } => Reason::Evicting,
            Self::Unclaimed => Reason::Unclaimed,
            Self::Placed { .. } => Reason::Placed,
            Self::Released => Reason::Released,
        }
    }
}

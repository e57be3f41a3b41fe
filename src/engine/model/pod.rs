//! The engine's view of a pod, and the pod class by which policies group pods.

use std::{cmp::Ordering, sync::Arc, time::Duration};

use ordered_float::OrderedFloat;

use super::{
    Checkpoints, GangRefs, GroupId, MemberAntiAffinity, Placement, PodId, PodLabels, Profile,
    Reason, Resources, Selector, Source, Standing, StorageId, Time, Timing,
};

/// An administrator's order for a job. Of two that apply to one, the greater counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Directive {
    /// It goes before every priority, but stops other jobs only by its own.
    Bump,
    Hold,
}

/// The identifiers that are needed to write to a pod through the API server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    pub id: PodId,
    pub uid: String,
    pub namespace: String,
    pub name: String,
}

impl Address {
    pub fn of(pod: &Pod) -> Self {
        let Pod { id, uid, namespace, name, .. } = pod;
        Self { id: *id, uid: uid.clone(), namespace: namespace.clone(), name: name.clone() }
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
#[expect(clippy::struct_excessive_bools, reason = "each is a fact that the pod shows")]
pub struct Pod {
    pub id: PodId,
    /// The UID as the API server spells it, which is handed back in status updates.
    pub uid: String,
    pub namespace: String,
    pub name: String,
    pub labels: PodLabels,
    pub requests: Arc<Resources>,
    pub placement: Arc<Placement>,
    /// Its `PersistentVolumeClaim`s.
    pub claims: Box<[StorageId]>,
    /// Whether a rule that we cannot read ties it to certain nodes, so that emptying one of our
    /// choice would most likely be in vain.
    pub has_hidden_ties: bool,
    /// Whether it has a rule that only kube-scheduler can check, such as one about other pods.
    pub has_unread_rules: bool,
    /// The terms of its required pod affinity, if it is pending.
    pub affinities: Box<[Affinity]>,
    /// Whether it has soft preferences among nodes, which only kube-scheduler can weigh.
    pub has_preferences: bool,
    /// Whether nothing is evicted for it: it says so, or has a rule by which it might not start.
    pub never_evicts: bool,
    /// The terms of its required anti-affinity, if it is bound.
    pub anti_affinity: Box<[AntiAffinity]>,
    /// The longest that it may be held after it arrives, whatever its policy allows.
    pub longest_hold: Option<Duration>,
    /// Whether it starts only within its team's guarantee.
    pub never_borrows: bool,
    /// Set if it saves its work, and will be made again when it is stopped.
    pub checkpoints: Option<Checkpoints>,
    /// The standing that it shows, if it is bound.
    pub standing: Option<Standing>,
    /// What an administrator has ordered for it while it waits. The engine fills this in.
    pub directive: Option<Directive>,
    pub priority: i32,
    pub priority_class: Option<String>,
    pub stated_value: Option<StatedValue>,
    /// Its gang references, or `None` if nothing ties it to a gang.
    pub gang_refs: Option<Arc<GangRefs>>,
    /// The anti-affinity terms that keep it apart from other members of its gang.
    pub member_anti_affinity: Box<[MemberAntiAffinity]>,
    pub timing: Timing,
    /// A digest of the UID of the object that controls it.
    pub controller: Option<u64>,
    pub created: Time,
    /// When it was bound, if it shows that.
    pub started: Option<Time>,
    /// When its containers started, if it shows that.
    pub working_since: Option<Time>,
    /// Whether its kubelet has started it.
    pub is_running: bool,
    /// Its termination, once it is being deleted.
    pub ending: Option<Ending>,
    pub state: PodState,
}

impl Pod {
    /// The group that only the head of the pod's Ray cluster is in, if the pod has this role there.
    pub fn ray_head_as(&self, role: RayRole) -> Option<GroupId> {
        self.labels.get(RayRole::LABEL).filter(|it| *it == role.name())?;
        Some(GroupId::of(&(
            &self.namespace,
            RayRole::LABEL,
            self.labels.get(RayRole::CLUSTER_LABEL)?,
        )))
    }

    pub fn source(&self) -> Source {
        Source { namespace: Profile::namespace_id(&self.namespace), controller: self.controller }
    }
}

/// What a pod is to its Ray cluster. Workers can do nothing until the head runs.
#[derive(Debug, Clone, Copy)]
pub enum RayRole {
    Head,
    Worker,
}

impl RayRole {
    pub const LABEL: &str = "ray.io/node-type";
    pub const CLUSTER_LABEL: &str = "ray.io/cluster";

    /// The value of [`Self::LABEL`].
    pub fn name(self) -> &'static str {
        match self {
            Self::Head => "head",
            Self::Worker => "worker",
        }
    }
}

/// One term of a pod's required affinity to other pods.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Affinity {
    pub pods: Selector,
    /// The term's topology key.
    pub label: String,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Ending {
    /// When its grace period is over.
    pub by: Time,
    pub is_eviction: bool,
}

/// One term of a pod's required anti-affinity.
#[derive(Debug, Clone, PartialEq)]
pub struct AntiAffinity {
    pub pods: Selector,
    /// The namespace of the pods that it selects. With `None` it may apply in any.
    pub namespace: Option<String>,
    /// The term's topology key.
    pub label: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum StatedValue {
    /// A value that the pod's owner states, honoured only as far as the policy allows.
    Claimed(f64),
    /// A value that a trace gives, taken as it is.
    Final(f64),
}

#[derive(Debug, Clone, Default, PartialEq)]
pub enum PodState {
    /// It takes no capacity and is not ours to evaluate: it has finished, is behind another
    /// controller's gate, or is pending for another scheduler.
    #[default]
    Idle,
    /// It would be pending, but one of its resource claims has yet to be seen.
    Unready,
    Waiting(Progress),
    Bound {
        node: String,
        /// Whether it named our scheduler.
        ours: bool,
    },
}

/// What the pod itself shows of attempts to schedule it. This is all that outlives a restart.
#[derive(Debug, Clone, Default, PartialEq)]
#[expect(clippy::struct_excessive_bools, reason = "each is a fact that the pod shows")]
pub struct Progress {
    /// Whether kube-scheduler has failed to place it, and will not retry until something changes.
    pub parked: bool,
    /// Whether our scheduling gate keeps it from kube-scheduler.
    pub gated: bool,
    /// Whether its last attempt found a node, and then failed.
    pub binding_failed: bool,
    /// Whether its last attempt ended in an error, so kube-scheduler will retry after a backoff.
    pub backs_off: bool,
    pub nominated: Option<String>,
    pub nominated_by_us: bool,
    pub told: Option<Reason>,
    /// The [digest](super::GangFigures::digest) of what it was told of its gang, or 0 for nothing.
    pub told_of_gang: u64,
    pub held_since: Option<Time>,
    pub deadline: Option<Time>,
    /// The late end of the start estimate that was published on the pod.
    pub start_by: Option<Time>,
}

/// All that a policy tells pods apart by. Pod classes are ordered by priority, then by value.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct PodClass {
    pub priority: i32,
    pub value: OrderedFloat<f64>,
    pub requests: Arc<Resources>,
    pub placement: Arc<Placement>,
    /// One bit for each of the policy's node factors that selects it.
    pub factors: u32,
}

impl Ord for PodClass {
    fn cmp(&self, other: &Self) -> Ordering {
        // Pod classes are interned, so most that are equal are one and the same.
        if std::ptr::eq(self, other) {
            return Ordering::Equal;
        }
        let Self { priority, value, requests, placement, factors } = other;
        (self.priority, self.value)
            .cmp(&(*priority, *value))
            .then_with(|| cmp_shared(&self.requests, requests))
            .then_with(|| cmp_shared(&self.placement, placement))
            .then_with(|| self.factors.cmp(factors))
    }
}

/// The class of a gang is not interned, but shares its parts with the class of a member.
fn cmp_shared<T: Ord>(own: &Arc<T>, other: &Arc<T>) -> Ordering {
    if Arc::ptr_eq(own, other) { Ordering::Equal } else { own.cmp(other) }
}

impl PartialOrd for PodClass {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

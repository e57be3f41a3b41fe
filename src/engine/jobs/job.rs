//! A job: the pods that are to start together.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use crate::engine::model::{Cell, GroupId, MemberAntiAffinity, PodClass, PodId, Pricing, digest};

/// A job's identity, which is that of its gang or of its only pod.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum JobId {
    Pod(PodId),
    Gang(GroupId),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Job {
    pub id: JobId,
    /// What the job is ranked by: its priority, and the sum of the values of its pods.
    pub class: Arc<PodClass>,
    /// Its pods in sets of like ones. The most valuable come first, as they tend to be the largest.
    pub pod_sets: Vec<(PodSet, Vec<PodId>)>,
    /// A node label whose value all its nodes must share.
    pub topology: Option<String>,
    /// The label of the model of accelerator, if the job has to be kept on one of several.
    pub model_label: Option<String>,
    /// The groups, by the policy's `groupLabels`, that its pods are in.
    pub groups: Vec<GroupId>,
    pub followings: Vec<Following>,
    /// Whether pods with affinity to each other may be parted if they fit no other way. Pods outside
    /// the job could satisfy that affinity too, which only kube-scheduler can tell.
    pub may_part: bool,
    /// Whether kube-scheduler has refused a member, or might by a rule that only it can check.
    pub is_in_doubt: bool,
}

/// What some pods of a job have in common, so that any of them can take another's node.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PodSet {
    pub class: Arc<PodClass>,
    pub member_anti_affinity: Box<[MemberAntiAffinity]>,
    pub cell: Option<Cell>,
    /// A digest of the nodes on which kube-scheduler refuses these pods, or 0 if there are none.
    pub refusals: u64,
    /// Whether these pods are yet to be created, so that placeholders keep their capacity.
    pub is_absent: bool,
    /// Whether these pods have no accelerators while others of the job do, as a launcher has none.
    /// They may run outside the job's topology domain.
    pub is_auxiliary: bool,
}

/// A digest of what a job asks of the nodes, whichever its pods and its owner are. A long queue has
/// few shapes, so what holds for a shape is worked out once.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Shape(u64, u64);

/// Pods that kube-scheduler accepts only once it has placed those to which they have affinity.
#[derive(Debug, Clone, PartialEq)]
pub struct Following {
    pub followers: BTreeSet<PodId>,
    pub sought: Vec<PodId>,
}

impl From<PodId> for JobId {
    fn from(pod: PodId) -> Self {
        Self::Pod(pod)
    }
}

impl From<GroupId> for JobId {
    fn from(gang: GroupId) -> Self {
        Self::Gang(gang)
    }
}

impl Job {
    /// Sorts the members into pod sets. Returns `None` if there are no members.
    ///
    /// The job has the lowest priority of its pods. Auxiliary pods are left out of that, unless they
    /// cost more than the others: one small pod must not lift a large job above its priority.
    pub fn new(
        id: JobId,
        members: impl IntoIterator<Item = (PodSet, PodId)>,
        topology: Option<String>,
        pricing: &Pricing,
    ) -> Option<Self> {
        let mut sets: BTreeMap<PodSet, Vec<PodId>> = BTreeMap::new();
        for (set, pod) in members {
            sets.entry(set).or_default().push(pod);
        }
        let mut sets: Vec<_> = sets.into_iter().collect();
        sets.sort_by_key(|(set, _)| Reverse(set.class.value));
        let is_accelerated = |set: &PodSet| pricing.has_accelerators(&set.class.requests);
        let has_accelerators = sets.iter().any(|(set, _)| is_accelerated(set));
        // What the auxiliary pods cost, less what the others do.
        let mut excess = 0.0;
        for (set, pods) in &mut sets {
            set.is_auxiliary = has_accelerators && !is_accelerated(set);
            let price = pricing.price_of(&set.class.requests) * pods.len() as f64;
            excess += if set.is_auxiliary { price } else { -price };
        }
        let ranked = sets.iter().filter(|(set, _)| !set.is_auxiliary || excess > 0.0);
        let class = PodClass {
            priority: ranked.map(|(set, _)| set.class.priority).min()?,
            value: sets.iter().map(|(set, pods)| set.class.value * pods.len() as f64).sum(),
            ..PodClass::clone(&sets.first()?.0.class)
        };
        Some(Self { topology, ..Self::of(id, Arc::new(class), sets) })
    }

    pub(super) fn of(id: JobId, class: Arc<PodClass>, pod_sets: Vec<(PodSet, Vec<PodId>)>) -> Self {
        let (topology, model_label, groups, followings, may_part, is_in_doubt) = Default::default();
        Self {
            id,
            class,
            pod_sets,
            topology,
            model_label,
            groups,
            followings,
            may_part,
            is_in_doubt,
        }
    }

    pub(super) fn shape(&self) -> Shape {
        let sets: Vec<_> = self.pod_sets.iter().map(|(set, pods)| (set, pods.len())).collect();
        let (high, low) = digest(&(sets, &self.topology, &self.model_label));
        Shape(high, low)
    }

    /// Every member, absent ones included. A list of nodes for the job is in this order.
    pub fn members(&self) -> impl Iterator<Item = (&PodSet, PodId)> {
        self.pod_sets.iter().flat_map(|(set, pods)| pods.iter().map(move |&pod| (set, pod)))
    }

    /// The members that exist.
    pub fn pods(&self) -> impl Iterator<Item = PodId> {
        self.members().filter(|(set, _)| !set.is_absent).map(|(_, pod)| pod)
    }

    /// Whether kube-scheduler has refused any of its pods on a node that had capacity.
    pub fn has_refusals(&self) -> bool {
        self.pod_sets.iter().any(|(set, _)| set.refusals != 0)
    }

    /// Whether the pod has affinity to others of the job, which kube-scheduler must place first.
    pub fn is_follower(&self, pod: PodId) -> bool {
        self.followings.iter().any(|following| following.followers.contains(&pod))
    }
}

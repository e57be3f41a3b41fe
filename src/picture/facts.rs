//! What has been read of a cluster, and what could not be.

use std::{collections::BTreeMap, fmt};

use serde::Serialize;

use crate::{
    engine::{Labels, Node, Pod, PodState, Policy, Resources},
    k8s::{
        ClaimRef, PodObject,
        condition::Admitted,
        crd::{
            NodeReservation, PlacementPolicyStatus, QueueOrder, QueueOverrideSpec, UsageRecordSpec,
        },
        devices::Inventory,
    },
};

pub const NOT_RUNNING: &str =
    "Stowage is not running, so its last reasons and figures are left out";

/// Each map is by the objects' names, with their namespaces if they have any.
#[derive(Debug, Default)]
pub struct Facts {
    pub scheduler: Liveness,
    pub queues: Vec<QueueOrder>,
    /// Set if only this namespace's pods are read.
    pub namespace: Option<String>,
    pub sights: BTreeMap<Source, Sight>,
    pub pods: BTreeMap<String, SeenPod>,
    pub nodes: BTreeMap<String, Node>,
    pub namespaces: BTreeMap<String, Labels>,
    pub policies: BTreeMap<String, (Policy, PlacementPolicyStatus)>,
    pub reservations: BTreeMap<String, NodeReservation>,
    pub overrides: BTreeMap<String, QueueOverrideSpec>,
    pub usage: Vec<UsageRecordSpec>,
    pub inventory: Option<Inventory>,
}

/// Whether Stowage is running.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub enum Liveness {
    Running,
    NotRunning,
    /// It has never said so, or the user may not ask.
    #[default]
    Unknown,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    Pods,
    Scheduler,
    Nodes,
    Namespaces,
    Policies,
    Reservations,
    Overrides,
    Usage,
    Devices,
}

/// How reading a source fares.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Sight {
    Loading,
    Live,
    /// These have the cause.
    Forbidden(String),
    Lost(String),
    /// The cluster has no such resource.
    Unserved,
}

/// A pod that has not finished.
#[derive(Debug, Clone)]
pub struct SeenPod {
    pub pod: Pod,
    pub is_ours: bool,
    pub admitted: Option<Admitted>,
    /// The gangs that it may be in and the objects that have made it, the outermost first.
    pub jobs: Vec<String>,
    /// Its resource claims and its own requests, if it asks for devices through DRA.
    claims: Option<(Vec<ClaimRef>, std::sync::Arc<Resources>)>,
}

impl Facts {
    /// In the order in which they get to select a pod.
    pub(super) fn policies(&self) -> Vec<&(Policy, PlacementPolicyStatus)> {
        let mut policies: Vec<_> = self.policies.values().collect();
        Policy::sort(&mut policies, |it| (it.0.precedence, &it.0.name));
        policies
    }

    /// The team of each pod, which is its namespace unless a policy that may be read says otherwise.
    pub(super) fn teams<'a>(&'a self) -> impl Fn(&'a Pod) -> &'a str {
        let policies = self.policies();
        move |pod| {
            let labels = self.namespaces.get(&pod.namespace);
            let own =
                labels.and_then(|labels| policies.iter().find(|it| it.0.selects(pod, labels)));
            own.map_or(&pod.namespace, |it| it.0.team_of(&pod.namespace, labels))
        }
    }

    /// What a pod shows is out of date once Stowage has stopped.
    pub(super) fn verdict<'a>(&self, pod: &'a SeenPod) -> Option<&'a Admitted> {
        pod.admitted.as_ref().filter(|_| self.scheduler != Liveness::NotRunning)
    }

    /// Gives nodes and pods the devices that are offered and claimed through DRA.
    pub(super) fn count_devices(&mut self) {
        let Some(inventory) = &mut self.inventory else { return };
        for SeenPod { pod, claims, .. } in self.pods.values_mut() {
            if let Some((claims, own)) = claims {
                pod.requests = own.clone();
                if let Ok(equipped) = inventory.equip(pod, claims) {
                    pod.requests = equipped.requests;
                }
            }
        }
        for node in self.nodes.values_mut() {
            node.devices = inventory.supply.devices_of(&node.name);
        }
    }
}

impl SeenPod {
    pub fn new(pod: Pod) -> Self {
        let refs = pod.gang_refs.iter();
        let gangs = refs.clone().flat_map(|it| &it.gangs).map(|it| it.name.clone());
        let makers = refs.flat_map(|it| &it.makers).map(|it| it.owner.name.clone());
        Self {
            jobs: gangs.chain(makers).collect(),
            pod,
            is_ours: true,
            admitted: None,
            claims: None,
        }
    }

    /// `None` if it cannot be read.
    pub fn of(object: &PodObject, scheduler_name: &str) -> Option<Self> {
        let admitted = Admitted::of(object);
        let is_ours = admitted.is_some() || object.scheduler_name() == scheduler_name;
        let mut seen = Self::new(
            object.to_pod(if is_ours { object.scheduler_name() } else { scheduler_name }).ok()?,
        );
        // A ReplicaSet is named after its Deployment and this label.
        let hash = seen.pod.labels.get("pod-template-hash");
        for owner in object.metadata.owner_references.iter().flatten() {
            let deployment = hash.and_then(|it| owner.name.strip_suffix(it)?.strip_suffix('-'));
            seen.jobs.extend(deployment.into_iter().chain([&*owner.name]).map(Into::into));
        }
        let claims = object.resource_claims();
        let claims =
            Inventory::concerns(&seen.pod, &claims).then(|| (claims, seen.pod.requests.clone()));
        Some(Self { is_ours, admitted, claims, ..seen })
    }

    pub fn node(&self) -> Option<&str> {
        if let PodState::Bound { node, .. } = &self.pod.state { Some(node) } else { None }
    }

    /// The gang with which it waits to start.
    pub fn gang(&self) -> Option<&str> {
        self.admitted.as_ref()?.gang.as_ref().filter(|it| it.present.is_some()).map(|it| &*it.name)
    }

    pub fn is_of_job(&self, name: &str) -> bool {
        self.gang() == Some(name) || self.jobs.iter().any(|it| it == name)
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Pods => "pods",
            Self::Scheduler => "SchedulerStates",
            Self::Nodes => "nodes",
            Self::Namespaces => "namespaces",
            Self::Policies => "PlacementPolicies",
            Self::Reservations => "NodeReservations",
            Self::Overrides => "QueueOverrides",
            Self::Usage => "UsageRecords",
            Self::Devices => "ResourceSlices",
        })
    }
}

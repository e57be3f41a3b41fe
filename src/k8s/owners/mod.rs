//! The objects that give a gang its size or its stages.
//!
//! They are read as plain JSON, so that one odd object cannot break a watch, and a new version of
//! its kind most likely needs no change here.

mod job;
mod job_set;
#[cfg(test)]
mod tests;
mod value;

use std::collections::BTreeMap;

use kube::api::{ApiResource, GroupVersionKind};
use serde_json::Value;
pub use value::{annotation, asks, invalid_limit, number};
use value::{template, timing};

use super::object::gang_refs::{self, GANG_TOPOLOGY, LWS_EXCLUSIVE};
use crate::engine::{GangSize, Later, OwnerKind, OwnerSpec, Phase};

/// The chart grants the right to list and watch each of these.
pub static OWNER_TYPES: [OwnerType; 7] = [
    OwnerType { kind: gang_refs::JOB, resource: "jobs.batch", versions: &["v1"], read: job },
    OwnerType {
        kind: gang_refs::JOB_SET,
        resource: "jobsets.jobset.x-k8s.io",
        versions: &["v1alpha2"],
        read: |object| (asks(object), job_set::phases(object)),
    },
    OwnerType {
        kind: gang_refs::LEADER_WORKER_SET,
        resource: "leaderworkersets.leaderworkerset.x-k8s.io",
        versions: &["v1"],
        read: leader_worker_set,
    },
    OwnerType {
        kind: gang_refs::MPI_JOB,
        resource: "mpijobs.kubeflow.org",
        versions: &["v2beta1"],
        read: mpi_job,
    },
    OwnerType {
        kind: gang_refs::NATIVE_GROUP,
        resource: "podgroups.scheduling.k8s.io",
        versions: &["v1", "v1beta1", "v1alpha3", "v1alpha2"],
        read: |object| group(number(object, "/spec/schedulingPolicy/gang/minCount", 0)),
    },
    OwnerType {
        kind: gang_refs::COSCHEDULING_GROUP,
        resource: "podgroups.scheduling.x-k8s.io",
        versions: &["v1alpha1"],
        read: |object| group(number(object, "/spec/minMember", 0)),
    },
    OwnerType {
        kind: gang_refs::VOLCANO_GROUP,
        resource: "podgroups.scheduling.volcano.sh",
        versions: &["v1beta1"],
        read: volcano_group,
    },
];

/// A kind, a field of its spec, and what to do instead.
const UNSUPPORTED: [(OwnerKind, &str, &str); 7] = [
    (
        gang_refs::VOLCANO_GROUP,
        "networkTopology",
        "name a node label in the annotation stowage.dev/gang-topology",
    ),
    (gang_refs::VOLCANO_GROUP, "subGroupPolicy", "make each subgroup a gang of its own"),
    (
        gang_refs::VOLCANO_GROUP,
        "queue",
        "a job's team follows from its namespace and the policy's fairShare",
    ),
    (gang_refs::NATIVE_GROUP, "parentCompositePodGroupName", "each PodGroup starts by itself"),
    (gang_refs::VOLCANO_GROUP, "priorityClassName", "only that of the pods counts"),
    (gang_refs::NATIVE_GROUP, "preemptionPolicy", "only that of the pods counts"),
    (gang_refs::NATIVE_GROUP, "resourceClaims", "only the claims that the pods name are counted"),
];

#[derive(Debug)]
pub struct OwnerType {
    pub kind: OwnerKind,
    /// Its plural and its API group, as kubectl takes them.
    pub resource: &'static str,
    /// The best first.
    versions: &'static [&'static str],
    read: fn(&Value) -> Reading,
}

/// Whether the pods are a gang, and their phases.
type Reading = (Result<bool, String>, Vec<Phase>);

impl OwnerType {
    /// That of an object with this `apiVersion` and `kind`.
    pub fn of(api_version: &str, kind: &str) -> Option<&'static Self> {
        let group = api_version.split_once('/')?.0;
        OWNER_TYPES.iter().find(|it| it.apis().any(|api| api.group == group && api.kind == kind))
    }

    pub fn named(kind: OwnerKind) -> Option<&'static Self> {
        OWNER_TYPES.iter().find(|it| it.kind == kind)
    }

    /// Where a cluster might serve it, best first.
    pub fn apis(&self) -> impl Iterator<Item = ApiResource> {
        let (plural, group) = self.resource.split_once('.').unwrap_or_default();
        let kind = self.kind.split('.').next().unwrap_or_default();
        let api = move |version: &&str| {
            ApiResource::from_gvk_with_plural(&GroupVersionKind::gvk(group, version, kind), plural)
        };
        self.versions.iter().map(api)
    }

    /// The fields that the object sets, and that ask for something which Stowage does not do.
    fn ignored(&self, object: &Value) -> Vec<String> {
        let is_set = |field: &str| match &object["spec"][field] {
            Value::Null => false,
            Value::String(text) => {
                !["", "default", "PreemptLowerPriority"].contains(&text.as_str())
            }
            Value::Array(items) => !items.is_empty(),
            _ => true,
        };
        let set =
            UNSUPPORTED.iter().filter(move |(kind, field, _)| *kind == self.kind && is_set(field));
        set.map(|(kind, field, advice)| format!("spec.{field} of its {kind} is ignored: {advice}"))
            .collect()
    }

    pub fn owner_spec(&self, object: &Value) -> OwnerSpec {
        let (asks, phases) = (self.read)(object);
        // Admission gives every such `PodGroup` a priority, but only one that names a class has
        // asked for it.
        let priority_class = object["spec"]["priorityClassName"]
            .as_str()
            .filter(|class| self.kind == gang_refs::NATIVE_GROUP && !class.is_empty());
        OwnerSpec {
            asks,
            topology: annotation(object, GANG_TOPOLOGY).or_else(|| required_topology(object)),
            priority: priority_class
                .and(object["spec"]["priority"].as_i64())
                .and_then(|it| it.try_into().ok()),
            priority_class: priority_class.map(Into::into),
            ignored: self.ignored(object),
            phases,
            timing: timing(object),
            job: (self.kind == gang_refs::JOB).then(|| job::progress(object)),
        }
    }
}

fn one_phase(gang_size: GangSize) -> Vec<Phase> {
    vec![Phase { roles: Vec::new(), gang_size }]
}

fn group(size: Result<usize, String>) -> Reading {
    match size {
        Ok(size) => (Ok(true), one_phase(GangSize::of(size))),
        Err(cause) => (Err(cause), Vec::new()),
    }
}

/// The topology that one of Kubernetes' own `PodGroup`s requires. It may name only one key.
fn required_topology(object: &Value) -> Option<String> {
    Some(object.pointer("/spec/schedulingConstraints/topology/0/key")?.as_str()?.to_owned())
}

fn volcano_group(object: &Value) -> Reading {
    let (asks, mut phases) = group(number(object, "/spec/minMember", 0));
    let tasks = object["spec"]["minTaskMember"].as_object().into_iter().flatten();
    let minimums: BTreeMap<String, usize> = tasks
        .filter_map(|(task, it)| Some((task.clone(), it.as_u64()?.try_into().ok()?)))
        .collect();
    // Volcano ignores the minimums wherever their sum is larger than the size.
    let sum = minimums.values().fold(0, |sum: usize, &it| sum.saturating_add(it));
    if let Some(phase) = phases.first_mut().filter(|phase| sum <= phase.gang_size.size) {
        phase.gang_size.minimums = minimums;
    }
    (asks, phases)
}

fn job(object: &Value) -> Reading {
    let asks = asks(object);
    if asks != Ok(true) {
        return (asks, Vec::new());
    }
    match job::size(object) {
        Ok(size) => (asks, one_phase(GangSize { is_net: true, ..GangSize::of(size) })),
        Err(cause) => (Err(format!("spec.{cause}")), Vec::new()),
    }
}

fn leader_worker_set(object: &Value) -> Reading {
    let group = &object["spec"]["leaderWorkerTemplate"];
    let is_staged = object["spec"]["startupPolicy"] == "LeaderReady"
        || annotation(object, LWS_EXCLUSIVE).is_some();
    let workers = number(group, "/size", 1).unwrap_or(1).saturating_sub(1);
    in_two_stages(is_staged, 1, workers, &group["workerTemplate"])
}

fn mpi_job(object: &Value) -> Reading {
    let replicas = &object["spec"]["mpiReplicaSpecs"];
    let is_staged = object["spec"]["launcherCreationPolicy"] == "WaitForWorkersReady";
    let workers = number(replicas, "/Worker/replicas", 0).unwrap_or(0);
    in_two_stages(is_staged, workers, 1, &replicas["Launcher"]["template"])
}

/// For an owner whose pods name their gang themselves.
fn in_two_stages(is_staged: bool, first: usize, count: usize, later: &Value) -> Reading {
    let phases = is_staged.then(|| {
        let later = vec![Later { count, template: template(later), role: String::new() }];
        one_phase(GangSize { later, ..GangSize::of(first.saturating_add(count)) })
    });
    (Ok(false), phases.unwrap_or_default())
}

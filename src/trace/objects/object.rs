//! One object of a file, with the defaults that the API server would give it.

use jiff::Timestamp;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{
    controllers::{self, Batch},
    gangs,
    stage::{Stage, timestamp},
};
use crate::{
    engine::{Node, OwnerId, OwnerSpec, Pod, is_extended},
    k8s::{
        NodeObject, PodObject, default_requests,
        devices::{
            DeviceClassObject, DeviceObject, Inventory, ResourceClaimObject, SliceObject,
            TaintRuleObject, TemplateObject,
        },
        gang_refs::JOB_NAME,
        owners::{OwnerType, asks},
        quantity::Quantity,
    },
    trace::pool::Pool,
};

const KINDS_WITH_PODS: [&str; 8] = [
    "Pod",
    "Deployment",
    "ReplicaSet",
    "ReplicationController",
    "StatefulSet",
    "DaemonSet",
    "Job",
    "CronJob",
];

pub enum Object {
    Node(Node),
    Pods(Box<Workload>),
    /// What an object says of its pods' gang.
    Owner(Box<(OwnerId, OwnerSpec)>),
    PriorityClass(PriorityClass),
    /// An object of dynamic resource allocation, which is ready to enter an inventory.
    Device(Box<dyn FnOnce(&mut Inventory)>),
    Other {
        kind: String,
    },
}

/// A pod, or the template of some.
pub struct Workload {
    pub kind: String,
    /// Such as `Deployment web`, for messages.
    pub title: String,
    pub object: PodObject,
    pub pod: Pod,
    replicas: usize,
    /// Whether it came from an API server, and so has been checked by one.
    pub is_live: bool,
    pub is_owned: bool,
    pub created: Option<Timestamp>,
    pub stage: Stage,
}

pub struct PriorityClass {
    pub name: String,
    pub value: i32,
    pub is_default: bool,
}

impl Workload {
    pub fn copies(&self, pool: &Pool) -> usize {
        if self.kind == "DaemonSet" { pool.nodes.len() } else { self.replicas }
    }
}

impl Object {
    /// One object of a file can be several things, as a Job is both pods and their owner.
    pub fn read(mut json: Value) -> Result<Vec<Self>, String> {
        // The items of a list that comes straight from the API have no kind.
        let implied = [("/spec/containers", "Pod"), ("/status/allocatable", "Node")]
            .into_iter()
            .find_map(|(field, kind)| json.pointer(field).map(|_| kind));
        let kind = json["kind"].as_str().or(implied).ok_or("an object has no `kind`")?.to_owned();
        let name =
            (json["metadata"]["name"].as_str().or(json["metadata"]["generateName"].as_str()))
                .unwrap_or("unnamed")
                .to_owned();
        let title = format!("{kind:.80} {name:.80}");
        // Volcano's Job, for one, is not Kubernetes' Job.
        let is_custom = json["apiVersion"]
            .as_str()
            .is_some_and(|it| it.contains('.') && !it.contains(".k8s.io/"));

        // Without an `apiVersion`, a Job is Kubernetes' own.
        let owner_type = OwnerType::of(json["apiVersion"].as_str().unwrap_or("batch/v1"), &kind);
        let owner = owner_type.map(|it| Self::Owner(gangs::owner_spec(it, &json).into()));
        let pods = |batches: Vec<Batch>| {
            let workload = |batch: Batch| workload(&json, &kind, &name, &batch, title.clone());
            let batches =
                batches.into_iter().filter(|batch| batch.count > 0 || batch.suffix.is_empty());
            batches.map(|batch| workload(batch).map(|it| Self::Pods(it.into()))).collect()
        };
        let batches = controllers::batches(&json, &kind, &name).or_else(|| {
            (!is_custom && KINDS_WITH_PODS.contains(&&*kind))
                .then(|| own_batch(&json, &kind, &name))
        });
        if let Some(batches) = batches {
            let pods: Result<Vec<Self>, String> = batches.and_then(pods);
            return Ok(pods
                .map_err(|cause| format!("{title}: {cause}"))?
                .into_iter()
                .chain(owner)
                .collect());
        }
        if let Some(owner) = owner {
            return Ok(vec![owner]);
        }

        let object = match kind.as_str() {
            _ if is_custom => Ok(Self::Other { kind }),
            "Node" => node(&mut json).map(Self::Node),
            "ResourceSlice" => device::<SliceObject>(&json),
            "DeviceClass" => device::<DeviceClassObject>(&json),
            "DeviceTaintRule" => device::<TaintRuleObject>(&json),
            "ResourceClaim" => device::<ResourceClaimObject>(&json),
            "ResourceClaimTemplate" => device::<TemplateObject>(&json),
            "PriorityClass" => typed(&json["value"], "value").map(|value| {
                Self::PriorityClass(PriorityClass {
                    name,
                    value,
                    is_default: json["globalDefault"] == true,
                })
            }),
            other => match implied.or_else(|| misspelt(other)) {
                Some(meant) => Err(format!("unknown kind; did you mean `{meant}`?")),
                None => Ok(Self::Other { kind }),
            },
        };
        object.map(|object| vec![object]).map_err(|cause| format!("{title}: {cause}"))
    }
}

/// Earlier versions of the API have other fields, and are skipped.
fn device<K: DeviceObject>(json: &Value) -> Result<Object, String> {
    if json["apiVersion"].as_str().is_some_and(|version| version != K::API_VERSION) {
        return Ok(Object::Other { kind: K::KIND.into() });
    }
    let object: K = typed(json, "")?;
    Ok(Object::Device(Box::new(|inventory| object.enter(inventory))))
}

fn misspelt(kind: &str) -> Option<&'static str> {
    let kind = kind.trim().to_lowercase();
    ["Node", "PriorityClass"]
        .into_iter()
        .chain(KINDS_WITH_PODS)
        .find(|known| strsim::osa_distance(&known.to_lowercase(), &kind) <= 1)
}

fn node(json: &mut Value) -> Result<Node, String> {
    if let Some(Value::Object(status)) = json.get_mut("status")
        && let Some(capacity) = status.remove("capacity")
    {
        status.entry("allocatable").or_insert(capacity);
    }
    typed::<NodeObject>(json, "")?.to_node().map_err(|cause| cause.to_string())
}

/// The pods of one of Kubernetes' own kinds.
fn own_batch(json: &Value, kind: &str, name: &str) -> Result<Vec<Batch>, String> {
    let spec = if kind == "CronJob" { "/spec/jobTemplate/spec" } else { "/spec" };
    let scale = typed::<Option<Scale>>(json.pointer(spec).unwrap_or(&Value::Null), spec)?;
    let (count, job) = (scale.map_or(1, |it| it.at_once()), &json["spec"]["jobTemplate"]);
    Ok(vec![Batch {
        template: if kind == "Pod" { String::new() } else { format!("{spec}/template") },
        suffix: String::new(),
        count,
        metadata: match kind {
            "Job" => json!({"labels": {JOB_NAME: name}}),
            "CronJob" if asks(job)? => controllers::gang(job, name, count),
            _ => json!({}),
        },
    }])
}

fn workload(
    json: &Value,
    kind: &str,
    name: &str,
    batch: &Batch,
    title: String,
) -> Result<Workload, String> {
    let metadata = &json["metadata"];
    let is_live = metadata["uid"].is_string() || metadata["creationTimestamp"].is_string();
    let is_owned = metadata["ownerReferences"].is_array();

    let path = &batch.template;
    let template = json.pointer(path).filter(|it| it["spec"]["containers"].is_array());
    let mut template = template
        .cloned()
        .ok_or_else(|| format!("there is no {}", dotted(&format!("{path}/spec/containers"))))?;
    default_requests(&mut template["spec"]);
    check_whole_devices(&template["spec"])?;

    let mut object: PodObject = typed(&template, path)?;
    let added: PodObject = typed(&json!({"metadata": batch.metadata}), path)?;
    let own = &mut object.metadata;
    for (own, added) in [
        (&mut own.labels, added.metadata.labels),
        (&mut own.annotations, added.metadata.annotations),
    ] {
        for (key, value) in added.into_iter().flatten() {
            own.get_or_insert_default().entry(key).or_insert(value);
        }
    }
    own.name = Some(if batch.suffix.is_empty() {
        name.into()
    } else {
        format!("{name}-{}", batch.suffix)
    });
    own.namespace = metadata["namespace"].as_str().map(Into::into);
    let pod = object.to_pod(object.scheduler_name()).map_err(|cause| cause.to_string())?;
    let (created, stage) = (timestamp(&metadata["creationTimestamp"]), Stage::of(json, is_live));
    Ok(Workload {
        kind: kind.into(),
        title,
        object,
        pod,
        replicas: batch.count,
        is_live,
        is_owned,
        created,
        stage,
    })
}

/// The API server refuses a fraction of a device, which would otherwise be rounded up in silence.
fn check_whole_devices(spec: &Value) -> Result<(), String> {
    let containers = spec["containers"].as_array().into_iter().flatten();
    let requests = containers.filter_map(|it| it["resources"]["requests"].as_object()).flatten();
    for (name, amount) in requests.filter(|(name, _)| is_extended(name)) {
        let amount = amount.as_str().map_or_else(|| amount.to_string(), Into::into);
        if amount.parse::<Quantity>().is_ok_and(Quantity::is_fraction) {
            return Err(format!(
                "{amount:.60} of `{name:.80}` is not a whole number; a share takes a ResourceClaim, or `device_share` in a CSV file"
            ));
        }
    }
    Ok(())
}

#[derive(Deserialize)]
struct Scale {
    replicas: Option<usize>,
    parallelism: Option<usize>,
    completions: Option<usize>,
}

impl Scale {
    fn at_once(&self) -> usize {
        self.replicas.or(self.parallelism).unwrap_or(1).min(self.completions.unwrap_or(usize::MAX))
    }
}

/// `pointer` is where the value is in its object.
fn typed<T: DeserializeOwned>(json: &Value, pointer: &str) -> Result<T, String> {
    serde_path_to_error::deserialize(json).map_err(|error| {
        format!("{}: {}", dotted(&format!("{pointer}/{}", error.path())), error.inner())
    })
}

fn dotted(pointer: &str) -> String {
    pointer.replace('/', ".").trim_matches('.').into()
}

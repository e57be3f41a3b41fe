//! One object of a file, with the defaults that the API server would give it.

use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;

use crate::{
    engine::{Node, Pod},
    k8s::{NodeObject, PodObject},
    trace::pool::Pool,
};

const KINDS: [&str; 10] = [
    "Node",
    "Pod",
    "PriorityClass",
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
    PriorityClass(PriorityClass),
    Other { kind: String },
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
    pub fn read(mut json: Value) -> Result<Self, String> {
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

        let object = match kind.as_str() {
            _ if is_custom => Ok(Self::Other { kind }),
            "Node" => node(&mut json).map(Self::Node),
            "PriorityClass" => typed(&json["value"], "value").map(|value| {
                Self::PriorityClass(PriorityClass {
                    name,
                    value,
                    is_default: json["globalDefault"] == true,
                })
            }),
            known if KINDS.contains(&known) => {
                workload(json, kind, &name, title.clone()).map(|it| Self::Pods(it.into()))
            }
            other => match implied.or_else(|| misspelt(other)) {
                Some(meant) => Err(format!("unknown kind; did you mean `{meant}`?")),
                None => Ok(Self::Other { kind }),
            },
        };
        object.map_err(|cause| format!("{title}: {cause}"))
    }
}

fn misspelt(kind: &str) -> Option<&'static str> {
    let kind = kind.trim().to_lowercase();
    KINDS.into_iter().find(|known| strsim::osa_distance(&known.to_lowercase(), &kind) <= 1)
}

fn node(json: &mut Value) -> Result<Node, String> {
    if let Some(Value::Object(status)) = json.get_mut("status")
        && let Some(capacity) = status.remove("capacity")
    {
        status.entry("allocatable").or_insert(capacity);
    }
    typed::<NodeObject>(json, "")?.to_node().map_err(|cause| cause.to_string())
}

fn workload(mut json: Value, kind: String, name: &str, title: String) -> Result<Workload, String> {
    let metadata = &json["metadata"];
    let is_live = metadata["uid"].is_string() || metadata["creationTimestamp"].is_string();
    let is_owned = metadata["ownerReferences"].is_array();
    let namespace = metadata["namespace"].as_str().map(Into::into);

    let spec = if kind == "CronJob" { "/spec/jobTemplate/spec" } else { "/spec" };
    let replicas = typed::<Option<Scale>>(json.pointer(spec).unwrap_or(&Value::Null), spec)?;
    let path = if kind == "Pod" { String::new() } else { format!("{spec}/template") };
    let template = json.pointer_mut(&path).filter(|it| it["spec"]["containers"].is_array());
    let template = template
        .ok_or_else(|| format!("there is no {}", dotted(&format!("{path}/spec/containers"))))?;
    default_requests(&mut template["spec"]);

    let mut object: PodObject = typed(template, &path)?;
    object.metadata.name = Some(name.into());
    object.metadata.namespace = namespace;
    let pod = object.to_pod(object.scheduler_name()).map_err(|cause| cause.to_string())?;
    let replicas = replicas.map_or(1, |it| it.at_once());
    Ok(Workload { kind, title, object, pod, replicas, is_live, is_owned })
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

/// A limit with no request is the request. For the pod as a whole, what its containers request of
/// CPU and memory goes before its limit.
fn default_requests(spec: &mut Value) {
    let mut requested = Vec::new();
    for list in ["containers", "initContainers"] {
        for container in spec.get_mut(list).and_then(Value::as_array_mut).into_iter().flatten() {
            copy_limits(container, |_| true);
            let requests = container["resources"]["requests"].as_object();
            requested.extend(requests.into_iter().flat_map(|it| it.keys().cloned()));
        }
    }
    copy_limits(spec, |name| name.starts_with("hugepages-") || !requested.contains(name));
}

fn copy_limits(owner: &mut Value, applies: impl Fn(&String) -> bool) {
    let Some(Value::Object(resources)) = owner.get_mut("resources") else { return };
    let Some(Value::Object(mut requests)) = resources.remove("limits") else { return };
    requests.retain(|name, _| applies(name));
    match resources.get_mut("requests") {
        Some(Value::Object(stated)) => requests.append(stated),
        None | Some(Value::Null) => {}
        Some(_) => return,
    }
    resources.insert("requests".into(), requests.into());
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

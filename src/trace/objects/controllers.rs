//! The pods that the controllers of distributed jobs would make of a manifest.

use serde_json::{Value, json};

use crate::{
    k8s::{
        gang_refs::{GANG, GANG_SIZE, GANG_TOPOLOGY, JOB_SET_NAME, JOB_SET_ROLE, LWS_EXCLUSIVE},
        owners::{annotation, asks, number},
    },
    trace::limits::{MAX_PODS, at_most},
};

/// Like pods of one object.
pub struct Batch {
    /// Where their template is in the object.
    pub template: String,
    /// What their names add to the object's.
    pub suffix: String,
    pub count: usize,
    /// The labels and annotations that stand for those the controller would add.
    pub metadata: Value,
}

type Controller = fn(&Value, &str) -> Result<Vec<Batch>, String>;

/// By API group and kind.
const CONTROLLERS: [(&str, &str, Controller); 4] = [
    ("jobset.x-k8s.io", "JobSet", job_set),
    ("leaderworkerset.x-k8s.io", "LeaderWorkerSet", leader_worker_set),
    ("kubeflow.org", "MPIJob", mpi_job),
    ("batch.volcano.sh", "Job", volcano_job),
];

/// `None` for an object of any other kind.
pub fn batches(object: &Value, kind: &str, name: &str) -> Option<Result<Vec<Batch>, String>> {
    let group = object["apiVersion"].as_str()?.split_once('/')?.0;
    let (.., controller) = CONTROLLERS.into_iter().find(|it| (it.0, it.1) == (group, kind))?;
    Some(controller(object, name))
}

fn job_set(object: &Value, name: &str) -> Result<Vec<Batch>, String> {
    let (mut batches, mut pods) = (Vec::new(), 0_usize);
    for job in list(object, "/spec/replicatedJobs")? {
        let (role, template) = (text(object, &format!("{job}/name")), format!("{job}/template"));
        let parallelism = number(object, &format!("{template}/spec/parallelism"), 1)?;
        let count =
            parallelism.min(number(object, &format!("{template}/spec/completions"), parallelism)?);
        let replicas = number(object, &format!("{job}/replicas"), 1)?;
        pods = pods.saturating_add(replicas.saturating_mul(count.max(1)));
        at_most(MAX_PODS, "pods", pods).map_err(|cause| cause.to_string())?;

        let made = object.pointer(&template).unwrap_or(&Value::Null);
        let is_own_gang = !asks(object)? && asks(made)?;
        batches.extend((0..replicas).map(|nth| Batch {
            template: format!("{template}/spec/template"),
            suffix: format!("{role}-{nth}"),
            count,
            metadata: if is_own_gang {
                gang(made, &format!("{name}-{role}-{nth}"), count)
            } else {
                json!({"labels": {JOB_SET_NAME: name, JOB_SET_ROLE: role}})
            },
        }));
    }
    Ok(batches)
}

fn leader_worker_set(object: &Value, name: &str) -> Result<Vec<Batch>, String> {
    const GROUP: &str = "/spec/leaderWorkerTemplate";
    let (groups, size) =
        (number(object, "/spec/replicas", 1)?, number(object, &format!("{GROUP}/size"), 1)?);
    at_most(MAX_PODS, "pods", groups.saturating_mul(size.max(1)))
        .map_err(|cause| cause.to_string())?;
    let (leader, worker) = (format!("{GROUP}/leaderTemplate"), format!("{GROUP}/workerTemplate"));
    let leader = if object.pointer(&leader).is_some() { &leader } else { &worker };
    let group = |nth: usize| {
        [("leader", leader, 1), ("worker", &worker, size.saturating_sub(1))].map(
            |(role, template, count)| Batch {
                template: template.clone(),
                suffix: format!("{nth}-{role}"),
                count,
                metadata: gang(object, &format!("{name}-{nth}"), size),
            },
        )
    };
    Ok((0..groups).flat_map(group).collect())
}

/// As its operator makes it when it is told to schedule gangs.
fn mpi_job(object: &Value, name: &str) -> Result<Vec<Batch>, String> {
    let roles = ["Launcher", "Worker"]
        .map(|role| (format!("/spec/mpiReplicaSpecs/{role}"), role.to_lowercase()));
    let roles: Vec<_> =
        roles.into_iter().filter(|(role, _)| object.pointer(role).is_some()).collect();
    roles.first().ok_or("there is no spec.mpiReplicaSpecs")?;
    one_gang(object, name, roles, "/spec/runPolicy/schedulingPolicy/minAvailable")
}

fn volcano_job(object: &Value, name: &str) -> Result<Vec<Batch>, String> {
    let task = |task: String| (task.clone(), text(object, &format!("{task}/name")).into());
    one_gang(object, name, list(object, "/spec/tasks")?.map(task).collect(), "/spec/minAvailable")
}

/// Each role is a pointer to its `replicas` and `template`, and its name. `size` points to how many
/// must start together, which by default is all.
fn one_gang(
    object: &Value,
    name: &str,
    roles: Vec<(String, String)>,
    size: &str,
) -> Result<Vec<Batch>, String> {
    let counts = roles.iter().map(|(role, _)| number(object, &format!("{role}/replicas"), 1));
    let counts: Vec<usize> = counts.collect::<Result<_, _>>()?;
    let size = number(object, size, counts.iter().copied().fold(0, usize::saturating_add))?;
    let batch = |role: &str, suffix: String, count: usize| Batch {
        template: format!("{role}/template"),
        suffix,
        count,
        metadata: gang(object, name, size),
    };
    // A gang's members are its oldest pods, so those that make up each role's minimum come first.
    let (mut needed, mut others) = (Vec::new(), Vec::new());
    for ((role, suffix), count) in roles.into_iter().zip(counts) {
        let least = number(object, &format!("{role}/minAvailable"), count)?.min(count);
        others.extend(
            (least < count).then(|| batch(&role, format!("{suffix}-extra"), count - least)),
        );
        needed.push(batch(&role, suffix, least));
    }
    Ok(needed.into_iter().chain(others).collect())
}

/// What makes pods the gang of this object.
pub fn gang(object: &Value, name: &str, size: usize) -> Value {
    let topology = annotation(object, GANG_TOPOLOGY).or_else(|| annotation(object, LWS_EXCLUSIVE));
    let annotations = json!({GANG_SIZE: size, GANG_TOPOLOGY: topology});
    if size > 1 { json!({"labels": {GANG: name}, "annotations": annotations}) } else { json!({}) }
}

fn text<'a>(object: &'a Value, pointer: &str) -> &'a str {
    object.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
}

/// A pointer to each item.
fn list(object: &Value, pointer: &str) -> Result<impl Iterator<Item = String>, String> {
    let missing =
        || format!("there is no list {}", pointer.trim_start_matches('/').replace('/', "."));
    let items = object.pointer(pointer).and_then(Value::as_array).ok_or_else(missing)?;
    Ok((0..items.len()).map(move |nth| format!("{pointer}/{nth}")))
}

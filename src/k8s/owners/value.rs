//! Single fields of an owner's JSON.

use std::sync::Arc;

use kube::api::ObjectMeta;
use serde::Deserialize;
use serde_json::Value;

use crate::{
    engine::{Pod, Timing},
    k8s::object::{
        PodObject, default_requests,
        gang_refs::{GANG, GANG_SIZE},
        metadata, shed_large_rules, timing,
    },
};

const KUEUE_QUEUE: &str = "kueue.x-k8s.io/queue-name";

/// In a file it may have been written without quotes.
pub fn annotation(object: &Value, key: &str) -> Option<String> {
    let text = match &object["metadata"]["annotations"][key] {
        Value::Null => return None,
        Value::String(text) => text.trim().to_owned(),
        other => other.to_string(),
    };
    Some(text).filter(|text| !text.is_empty())
}

/// Whether the object asks for its pods to be a gang. Kueue admits a job whole, so one that is in a
/// queue of Kueue's does unless it says otherwise. So does the `JobSet` of a `TrainJob`, whose own labels
/// and annotations do not reach it.
pub fn asks(object: &Value) -> Result<bool, String> {
    let Some(text) = annotation(object, GANG) else {
        let label = &object["metadata"]["labels"][GANG];
        let seems_meant =
            label == "true" || label == true || annotation(object, GANG_SIZE).is_some();
        let is_training =
            items(&object["metadata"]["ownerReferences"]).any(|it| it["kind"] == "TrainJob");
        return if is_training || object["metadata"]["labels"][KUEUE_QUEUE].is_string() {
            Ok(true)
        } else if seems_meant {
            Err(format!("to be a gang it needs the annotation {GANG}: \"true\""))
        } else {
            Ok(false)
        };
    };
    let faulty =
        |_| format!("the annotation {GANG} is {:?}, and not true or false", format!("{text:.40}"));
    text.to_ascii_lowercase().parse().map_err(faulty)
}

pub fn number(object: &Value, pointer: &str, default: usize) -> Result<usize, String> {
    let Some(value) = object.pointer(pointer).filter(|value| !value.is_null()) else {
        return Ok(default);
    };
    usize::deserialize(value).map_err(|_| {
        let field = pointer.trim_start_matches('/').replace('/', ".");
        format!("{field} is {:.40}, which is not a whole number of 0 or more", value.to_string())
    })
}

/// A Job's deadline runs while its pods wait, so they may have less than this, but never more.
pub fn timing(object: &Value) -> Timing {
    let (metadata, limits) = limits(object);
    timing::of(&metadata, &limits)
}

/// The field and the text of a time limit that cannot be read.
pub fn invalid_limit(object: &Value) -> Option<(&'static str, String)> {
    timing::invalid(limits(object).1)
}

fn limits(object: &Value) -> (ObjectMeta, timing::Limits) {
    let metadata = metadata::lean(&object["metadata"]).unwrap_or_default();
    let deadline = object["spec"]["activeDeadlineSeconds"].as_u64().map(|it| it.to_string());
    let limits = timing::limits(&metadata, deadline.as_deref());
    (metadata, limits)
}

/// For the spec of a Job, once so many pods are `done`.
pub fn pods_at_once(spec: &Value, done: usize) -> Result<usize, String> {
    let parallelism = number(spec, "/parallelism", 1)?;
    Ok(parallelism.min(number(spec, "/completions", parallelism)?.saturating_sub(done)))
}

/// The pod that a template would make, if it can be read.
pub fn template(template: &Value) -> Option<Arc<Pod>> {
    let mut template = Some(template).filter(|it| it["spec"]["containers"].is_array())?.clone();
    default_requests(&mut template["spec"]);
    let object = PodObject::deserialize(template).ok()?;
    let mut pod = object.to_pod(object.scheduler_name()).ok()?;
    shed_large_rules(&mut pod);
    Some(Arc::new(pod))
}

/// Those of a list, and none of anything else.
pub fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

//! What a pod, or the object that made it, says of how long it runs.

use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;

use crate::{engine::Timing, k8s::duration::parse_duration};

pub const TIME_LIMIT: &str = "stowage.dev/time-limit";
pub const KUEUE_LIMIT: &str = "kueue.x-k8s.io/max-exec-time-seconds";

/// The limits that an object states, each with the name of its field.
pub type Limits = Vec<(&'static str, String)>;

pub fn limits(metadata: &ObjectMeta, active_deadline: Option<&str>) -> Limits {
    let stated = [
        ("spec.activeDeadlineSeconds", active_deadline),
        (TIME_LIMIT, metadata.annotations.as_ref().and_then(|it| Some(&**it.get(TIME_LIMIT)?))),
        (KUEUE_LIMIT, metadata.labels.as_ref().and_then(|it| Some(&**it.get(KUEUE_LIMIT)?))),
    ];
    stated.into_iter().filter_map(|(field, text)| Some((field, text?.to_owned()))).collect()
}

/// A limit that cannot be read counts as none.
pub fn of(metadata: &ObjectMeta, limits: &Limits) -> Timing {
    let stated =
        limits.iter().filter_map(|(field, text)| Some((parse_limit(text)?, *field == TIME_LIMIT)));
    let (limit, is_advisory) = stated.min().unzip();
    Timing { controller: controller(metadata), limit, is_advisory: is_advisory.unwrap_or(false) }
}

/// The first that cannot be read.
pub fn invalid(limits: Limits) -> Option<(&'static str, String)> {
    limits.into_iter().find(|(_, text)| parse_limit(text).is_none())
}

fn parse_limit(text: &str) -> Option<Duration> {
    parse_seconds(text).filter(|limit| !limit.is_zero())
}

/// Whole seconds, or a duration such as `90m`.
pub fn parse_seconds(text: &str) -> Option<Duration> {
    let text = text.trim();
    let seconds = text.parse::<u32>().ok().map(|seconds| Duration::from_secs(seconds.into()));
    seconds.or_else(|| parse_duration(text).ok())
}

/// The owner that makes one run after another, under one name.
fn controller(metadata: &ObjectMeta) -> Option<Box<str>> {
    metadata.owner_references.iter().flatten().find_map(|owner| {
        let name = match owner.kind.as_str() {
            "CronJob" | "StatefulSet" => &owner.name,
            // A Deployment adds the hash of its template to its own name.
            "ReplicaSet" => owner.name.rsplit_once('-').map_or(&*owner.name, |(name, _)| name),
            _ => return None,
        };
        Some(format!("{} {name}", owner.kind).into())
    })
}

//! What the Job controller will do with a Job's pods.

use jiff::Timestamp;
use serde_json::Value;

use super::value::{items, number, pods_at_once};
use crate::{
    engine::{JobProgress, Time},
    k8s::object::KUEUE_LIMIT,
};

/// The conditions with which a Job ends, or is about to.
const ENDS: [&str; 4] = ["Complete", "Failed", "SuccessCriteriaMet", "FailureTarget"];

/// As many pods as the Job controller would now run at once.
pub fn size(job: &Value) -> Result<usize, String> {
    let status = &job["status"];
    let uncounted = items(&status["uncountedTerminatedPods"]["succeeded"]).count();
    let failed_for_good = status["failedIndexes"].as_str().map_or(0, count_indexes);
    let succeeded = number(status, "/succeeded", 0).unwrap_or(0);
    let done = [uncounted, failed_for_good].into_iter().fold(succeeded, usize::saturating_add);
    pods_at_once(&job["spec"], done)
}

pub fn progress(job: &Value) -> JobProgress {
    let created =
        job["metadata"]["creationTimestamp"].as_str().and_then(|it| it.parse::<Timestamp>().ok());
    let has_ended = |condition: &Value| {
        condition["status"] == "True" && ENDS.iter().any(|&end| condition["type"] == end)
    };
    JobProgress {
        created: created.map_or(Time::MAX, |created| Time(created.as_millisecond())),
        retired: pods_at_once(&job["spec"], 0)
            .unwrap_or(0)
            .saturating_sub(size(job).unwrap_or(usize::MAX)),
        is_active: job["spec"]["suspend"] != true
            && !items(&job["status"]["conditions"]).any(has_ended),
        has_deadline: !job["spec"]["activeDeadlineSeconds"].is_null()
            || !job["metadata"]["labels"][KUEUE_LIMIT].is_null(),
        fails_on_eviction: fails_on_eviction(&job["spec"]["podFailurePolicy"]),
    }
}

/// The controller applies a rule that fails the Job even to a pod that it no longer counts. The
/// first rule that matches decides, and an evicted pod may end with any code and in any condition.
fn fails_on_eviction(policy: &Value) -> bool {
    let matches_eviction = |rule: &Value| {
        items(&rule["onPodConditions"])
            .any(|it| it["type"] == "DisruptionTarget" && it["status"] != "False")
    };
    let fails = |rule: &Value| rule["action"] == "FailJob";
    items(&policy["rules"]).find(|rule| matches_eviction(rule) || fails(rule)).is_some_and(fails)
}

/// In a list such as `1,3-5`.
fn count_indexes(ranges: &str) -> usize {
    let length = |range: &str| {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        last.parse::<usize>().ok()?.checked_sub(first.parse().ok()?)?.checked_add(1)
    };
    ranges.split(',').filter_map(length).fold(0, usize::saturating_add)
}

//! How far a Job or the like has come, by its status.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;

/// The conditions with which the kinds of job say that they are over.
const ENDINGS: [&str; 4] = ["Complete", "Completed", "Succeeded", "Failed"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// It runs, or is meant to.
    Open,
    Ran(Duration),
    /// It is suspended, or is over and does not say how long it ran.
    Idle,
}

impl Stage {
    /// A manifest that is not live may be suspended only so that a queue can admit it.
    pub fn of(object: &Value, is_live: bool) -> Self {
        let (spec, status) = (&object["spec"], &object["status"]);
        let mut conditions = status["conditions"].as_array().into_iter().flatten();
        let ending = conditions.find(|it| {
            it["status"] == "True" && it["type"].as_str().is_some_and(|it| ENDINGS.contains(&it))
        });
        let completed = timestamp(&status["completionTime"]);
        if ending.is_none() && completed.is_none() {
            let is_suspended = spec["suspend"] == true || spec["runPolicy"]["suspend"] == true;
            return if is_live && is_suspended { Self::Idle } else { Self::Open };
        }
        let start =
            timestamp(&status["startTime"]).or(timestamp(&object["metadata"]["creationTimestamp"]));
        let end = completed.or_else(|| timestamp(&ending?["lastTransitionTime"]));
        let ran = start.zip(end).and_then(|(start, end)| end.duration_since(start).try_into().ok());
        ran.map_or(Self::Idle, Self::Ran)
    }
}

pub fn timestamp(field: &Value) -> Option<Timestamp> {
    field.as_str()?.parse().ok()
}

//! A pool and the pods that come to it, and the files that hold them.

use std::time::Duration;

use crate::engine::{Node, Pod, Time};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Trace {
    pub nodes: Vec<Node>,
    /// In order of arrival.
    pub jobs: Vec<Job>,
    /// What was assumed or skipped in making it, for the user to read.
    pub notes: Vec<String>,
    pub synthetic: bool,
}

/// A pod, and what a scheduler cannot know about it.
#[derive(Debug, Clone, PartialEq)]
pub struct Job {
    /// It is waiting, or else bound: then it takes its room from the start, whoever schedules.
    pub pod: Pod,
    pub arrival: Time,
    /// `None` runs for ever.
    pub duration: Option<Duration>,
    /// How long it waits before its owner deletes it. `None` waits for ever.
    pub patience: Option<Duration>,
}

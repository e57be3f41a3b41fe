//! What ran where and what waited, in one replay.

use crate::engine::Time;

#[derive(Debug, Default)]
pub struct Log {
    /// In order of start.
    pub stints: Vec<Stint>,
    /// In order of start.
    pub waits: Vec<Wait>,
}

/// One stay of a pod on a node.
#[derive(Debug, Clone, Copy)]
pub struct Stint {
    pub job: usize,
    pub node: usize,
    pub start: Time,
    pub stop: Option<Time>,
    pub evicted: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Wait {
    pub job: usize,
    pub start: Time,
    pub stop: Option<Time>,
}

//! What ran where and what waited, in one replay.

use std::{collections::BTreeMap, time::Duration};

use crate::{
    engine::{Estimate, Time},
    simulate::workload::shape::Held,
};

#[derive(Debug, Default)]
pub struct Log {
    /// In order of start.
    pub pod_runs: Vec<PodRun>,
    /// In order of start.
    pub waits: Vec<Wait>,
    /// By the first pod of each job that was told when it should start, what it was first told.
    pub estimates: BTreeMap<usize, Estimate>,
    /// By name, the nodes that each window had at its start.
    pub windows: BTreeMap<String, Vec<usize>>,
}

impl Log {
    /// For each of so many pods, up to the `end`.
    pub fn seconds_waited(&self, pods: usize, end: Time) -> Vec<f64> {
        let mut waited = vec![0.0; pods];
        for wait in &self.waits {
            waited[wait.job] += wait.stop.map_or(end, |it| it.min(end)).seconds_since(wait.start);
        }
        waited
    }
}

/// One stay of a pod on a node.
#[derive(Debug, Clone, Copy)]
pub struct PodRun {
    pub job: usize,
    pub node: usize,
    pub devices: Held,
    pub start: Time,
    pub stop: Option<Time>,
    pub evicted: bool,
    /// The time that it spends on loading saved work, and the work that an eviction has thrown
    /// away.
    pub restart: Duration,
    pub unsaved: Duration,
}

impl PodRun {
    pub fn is_evicted_by(&self, time: Time) -> bool {
        self.evicted && self.stop <= Some(time)
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Wait {
    pub job: usize,
    pub start: Time,
    pub stop: Option<Time>,
}

//! The bound pods of every scheduler, and what each counts for under its policy.

use std::{sync::Arc, time::Duration};

use rustc_hash::FxHashMap;

use crate::engine::{
    cluster::{NodeId, Placed, Run},
    forecast::RunRecord,
    model::{Address, PodId, Policy, Source, Time},
};

#[derive(Debug, Default)]
pub struct Running {
    pub pods: FxHashMap<PodId, BoundPod>,
    /// How many of them belong to no policy.
    pub uncovered: usize,
    /// How many have ever ended.
    pub ends: u64,
}

#[derive(Debug)]
pub struct BoundPod {
    pub node: NodeId,
    pub covered: Option<PolicyRun>,
}

/// How a bound pod counts towards its policy.
#[derive(Debug)]
pub struct PolicyRun {
    pub pod: Address,
    pub policy: Arc<Policy>,
    pub value: f64,
    pub record: RunRecord,
    pub run: Run,
    pub source: Source,
    /// When Stowage placed the pod. Unset if it came with its node, or before this process did.
    pub placed: Option<Time>,
    /// When it was first seen in the phase `Running`.
    pub running_since: Option<Time>,
}

impl Running {
    pub fn node_of(&self, id: PodId) -> Option<NodeId> {
        self.pods.get(&id).map(|bound| bound.node)
    }

    pub fn covered(&self, id: PodId) -> Option<&PolicyRun> {
        self.pods.get(&id)?.covered.as_ref()
    }

    /// Where and when Stowage placed a pod that is still bound.
    pub fn placed(&self, id: PodId) -> Option<Placed> {
        let covered = self.covered(id)?;
        Some(Placed { source: covered.source, node: self.node_of(id)?, at: covered.placed? })
    }

    pub fn has_run_for(&self, id: PodId, time: Duration, now: Time) -> bool {
        self.covered(id).is_some_and(|covered| covered.has_run_for(time, now))
    }

    /// The policies' pods that have been running for at least this long.
    pub fn survivors(&self, time: Duration, now: Time) -> impl Iterator<Item = Placed> {
        self.pods.values().filter_map(move |&BoundPod { node, ref covered }| {
            let run = covered.as_ref().filter(|run| run.has_run_for(time, now))?;
            Some(Placed { source: run.source, node, at: run.placed.unwrap_or(run.record.started) })
        })
    }
}

impl PolicyRun {
    fn has_run_for(&self, time: Duration, now: Time) -> bool {
        self.running_since.is_some_and(|since| since + time <= now)
    }
}

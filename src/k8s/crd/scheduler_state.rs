//! The `SchedulerState` resource. Every user may read it, so it names no pod and no namespace.

#![allow(clippy::doc_markdown, reason = "the descriptions are read as plain text")]

use kube::CustomResource;
use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::limits::count;
use crate::engine::{Line, lasting_digest};

/// What the leading replica last wrote.
#[derive(CustomResource, Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "stowage.dev",
    version = "v1alpha1",
    kind = "SchedulerState",
    doc = "What every user may know of the scheduler of this name. Stowage writes it."
)]
#[serde(default, rename_all = "camelCase")]
pub struct SchedulerStateSpec {
    /// The Lease that is renewed while the scheduler runs, as NAMESPACE/NAME.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lease: Option<String>,
    /// Whether many pods wait. With the chart's holdBehindGates at auto, new pods are gated meanwhile.
    pub queue_is_long: bool,
    /// The order of each policy's queue.
    pub queues: Vec<QueueOrder>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct QueueOrder {
    /// The name of the policy.
    pub policy: String,
    /// How many jobs wait for their turn.
    pub jobs: i64,
    /// A digest of the UID of one pod of each of the first jobs, in turn and with spaces between.
    pub head: String,
}

/// The places of the jobs at the heads of the queues.
#[derive(Debug, Default)]
pub struct Places(FxHashMap<u64, usize>);

impl From<&Line> for QueueOrder {
    fn from(Line { policy, jobs, head }: &Line) -> Self {
        let head: Vec<String> = head.iter().map(|uid| format!("{:x}", digest(uid))).collect();
        Self { policy: policy.clone(), jobs: count(*jobs), head: head.join(" ") }
    }
}

impl Places {
    pub fn of(queues: &[QueueOrder]) -> Self {
        let heads = queues.iter().flat_map(|queue| queue.head.split(' ').zip(1..));
        Self(
            heads
                .filter_map(|(text, place)| Some((u64::from_str_radix(text, 16).ok()?, place)))
                .collect(),
        )
    }

    /// Counted from 1, if this is the pod by which its job is listed.
    pub fn of_pod(&self, uid: &str) -> Option<usize> {
        self.0.get(&digest(uid)).copied()
    }
}

/// Of 48 bits, so that two of a million pods are unlikely to share one.
fn digest(uid: &str) -> u64 {
    let whole = lasting_digest(0, uid.as_bytes());
    (whole ^ (whole >> 48)) & 0xffff_ffff_ffff
}

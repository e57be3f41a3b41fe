//! What a policy's evictions have cost, in the form in which its status shows and stores that.

use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::limits::{count, rounded, to_the_second};
use crate::engine::{self, EvictionCount, EvictionTotals, Mode, Resumption, Summary};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct EvictionStatus {
    /// Pods that were evicted.
    pub pods: i64,
    /// Those of them that were taken back for a guarantee.
    pub taken_back: Option<i64>,
    /// Those of them that had declared checkpoints, and went back to the queue.
    pub paused: Option<i64>,
    /// Those of them that had declared checkpoints, and had room kept on another node.
    pub moved: Option<i64>,
    /// Their priced requests times the hours that they had run and not saved.
    pub lost_work: f64,
    /// How often an eviction was refused, as by a disruption budget.
    pub refusals: i64,
    /// Up to 256 jobs that have been evicted lately, so that a restart does not reset their count.
    pub jobs: Option<Vec<EvictedJobStatus>>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct EvictedJobStatus {
    /// A digest of its namespace and its name.
    pub job: String,
    /// How many of its pods have been evicted.
    pub evictions: u32,
    /// The most pods that it has run at once.
    pub pods: u32,
    /// When the last of them was evicted.
    pub latest: Time,
    /// If it saves its work, when it first joined the queue.
    pub first_seen: Option<Time>,
    /// If it saves its work, the seconds of that which it should have saved.
    pub saved_seconds: Option<u32>,
}

impl EvictionStatus {
    pub fn of(Summary { policy, counters, evicted_jobs, .. }: &Summary) -> Self {
        let EvictionTotals { pods, taken_back, paused, moved, work } = match policy.mode {
            Mode::Enforce => counters.evicted,
            Mode::Observe => counters.would_evict,
        };
        let job = |it: &EvictionCount| {
            let [evictions, pods] =
                [it.evictions, it.pods].map(|it| it.try_into().unwrap_or(u32::MAX));
            EvictedJobStatus {
                job: format!("{:x}", it.job),
                evictions,
                pods,
                latest: to_the_second(it.latest),
                first_seen: it.resumption.map(|it| to_the_second(it.first_seen)),
                saved_seconds: it
                    .resumption
                    .map(|it| it.saved.as_secs().try_into().unwrap_or(u32::MAX)),
            }
        };
        let [taken_back, paused, moved] =
            [taken_back, paused, moved].map(|it| (it > 0).then(|| count(it)));
        Self {
            pods: count(pods),
            taken_back,
            paused,
            moved,
            lost_work: rounded(work),
            refusals: count(counters.evictions_refused),
            jobs: (!evicted_jobs.is_empty()).then(|| evicted_jobs.iter().map(job).collect()),
        }
    }

    /// The evictions and the refusals. Whoever may write a status can put anything here, so what makes
    /// no sense counts as none.
    pub fn totals(&self) -> (EvictionTotals, u64) {
        let [pods, refusals, taken_back, paused, moved] =
            [Some(self.pods), Some(self.refusals), self.taken_back, self.paused, self.moved]
                .map(|it| it.unwrap_or(0).max(0).unsigned_abs());
        (
            EvictionTotals { pods, taken_back, paused, moved, work: self.lost_work.max(0.0) },
            refusals,
        )
    }

    pub fn counts(&self) -> Vec<EvictionCount> {
        let read = |it: &EvictedJobStatus| {
            Some(EvictionCount {
                job: u64::from_str_radix(&it.job, 16).ok()?,
                evictions: it.evictions as usize,
                pods: it.pods as usize,
                latest: engine::Time(it.latest.0.as_millisecond()),
                resumption: it.first_seen.as_ref().zip(it.saved_seconds).map(
                    |(first_seen, saved)| Resumption {
                        first_seen: engine::Time(first_seen.0.as_millisecond()),
                        saved: Duration::from_secs(saved.into()),
                    },
                ),
            })
        };
        self.jobs.iter().flatten().filter_map(read).collect()
    }
}

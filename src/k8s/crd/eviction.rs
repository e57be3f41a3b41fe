//! What a policy's evictions have cost, in the form in which its status shows and stores that.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::limits::{count, rounded, to_the_second};
use crate::engine::{self, EvictionCount, EvictionTotals, Mode, Summary};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct EvictionStatus {
    /// Pods that were evicted.
    pub pods: i64,
    /// Their priced requests times the hours that they had run.
    pub lost_work: f64,
    /// How often an eviction was refused, as by a disruption budget.
    pub refusals: i64,
    /// Up to 256 jobs that have been evicted lately, so that a restart does not reset their count.
    pub jobs: Option<Vec<EvictedJobStatus>>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct EvictedJobStatus {
    /// A digest of its namespace and its name.
    pub job: String,
    /// How many of its pods have been evicted.
    pub evictions: u32,
    /// The most pods that it has run at once.
    pub pods: u32,
    /// When the last of them was evicted.
    pub latest: Time,
}

impl EvictionStatus {
    pub fn of(Summary { policy, counters, evicted_jobs, .. }: &Summary) -> Self {
        let EvictionTotals { pods, work } = match policy.mode {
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
            }
        };
        Self {
            pods: count(pods),
            lost_work: rounded(work),
            refusals: count(counters.evictions_refused),
            jobs: (!evicted_jobs.is_empty()).then(|| evicted_jobs.iter().map(job).collect()),
        }
    }

    /// The evictions and the refusals. Whoever may write a status can put anything here, so what makes
    /// no sense counts as none.
    pub fn totals(&self) -> (EvictionTotals, u64) {
        let [pods, refusals] = [self.pods, self.refusals].map(|it| u64::try_from(it).unwrap_or(0));
        (EvictionTotals { pods, work: self.lost_work.max(0.0) }, refusals)
    }

    pub fn counts(&self) -> Vec<EvictionCount> {
        let read = |it: &EvictedJobStatus| {
            Some(EvictionCount {
                job: u64::from_str_radix(&it.job, 16).ok()?,
                evictions: it.evictions as usize,
                pods: it.pods as usize,
                latest: engine::Time(it.latest.0.as_millisecond()),
            })
        };
        self.jobs.iter().flatten().filter_map(read).collect()
    }
}

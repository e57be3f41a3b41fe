//! Which jobs are spared: those that have been evicted often, and those whose eviction was refused.

use std::{cmp::Reverse, time::Duration};

use rustc_hash::FxHashMap;

use crate::engine::model::{EvictionCount, Time};

/// A job is spared once it has lost each of its pods this many times, on average.
const MOST_EVICTIONS: usize = 5;
/// The count starts afresh after this long with no eviction, since a Deployment never finishes.
const REMEMBERED_FOR: Duration = Duration::from_hours(7 * 24);
/// After a refusal a job is spared for the first of these, and twice as long after each further one.
const SHORTEST_PAUSE: Duration = Duration::from_mins(1);
const LONGEST_PAUSE: Duration = Duration::from_mins(15);
/// No more jobs than this are remembered of which nothing young runs.
const MOST_IDLE: usize = 8192;

#[derive(Debug, Default)]
pub struct Records {
    /// By a digest of the job's namespace and name, which is the same in every process.
    by_job: FxHashMap<u64, EvictionRecord>,
    /// How many were left when idle ones were last forgotten.
    kept: usize,
}

#[derive(Debug, Default)]
struct EvictionRecord {
    /// Its young pods, and the most that it has had at once.
    pods: usize,
    most_pods: usize,
    evicted: usize,
    last_evicted: Time,
    refusals: u32,
    paused_until: Time,
}

impl Records {
    pub fn spares(&self, job: u64, now: Time) -> bool {
        self.by_job.get(&job).is_some_and(|it| {
            now < it.paused_until || it.evictions(now) >= MOST_EVICTIONS * it.most_pods
        })
    }

    /// The counts of the jobs that are nearest to being spared, and at most so many.
    pub fn counts(&self, most: usize, now: Time) -> Vec<EvictionCount> {
        let count = |(&job, record): (&u64, &EvictionRecord)| {
            let (evictions, pods) = (record.evictions(now), record.most_pods.max(1));
            (evictions > 0).then_some(EvictionCount {
                job,
                evictions,
                pods,
                latest: record.last_evicted,
            })
        };
        let mut counts: Vec<EvictionCount> = self.by_job.iter().filter_map(count).collect();
        counts.sort_unstable_by_key(|it| Reverse((it.evictions / it.pods, it.latest, it.job)));
        counts.truncate(most);
        counts
    }

    /// Takes up the counts of an earlier process.
    pub fn recall(&mut self, counts: &[EvictionCount]) {
        for count in counts {
            let record = self.by_job.entry(count.job).or_default();
            record.most_pods = record.most_pods.max(count.pods);
            (record.evicted, record.last_evicted) = (count.evictions, count.latest);
        }
    }

    pub fn start(&mut self, job: u64) {
        if self.by_job.len() >= self.kept + MOST_IDLE / 2 {
            self.forget_idle_jobs();
        }
        let record = self.by_job.entry(job).or_default();
        record.pods += 1;
        record.most_pods = record.most_pods.max(record.pods);
    }

    /// A job whose last young pod has ended by itself, or has grown too old, has got through.
    pub fn stop(&mut self, job: u64) {
        let Some(record) = self.by_job.get_mut(&job) else { return };
        record.pods -= 1;
        if record.pods == 0 {
            self.by_job.remove(&job);
        }
    }

    /// The pod stops counting at once, as its replacement may start before it has gone.
    pub fn count_eviction(&mut self, job: u64, now: Time) {
        if let Some(record) = self.by_job.get_mut(&job) {
            record.pods -= 1;
            (record.evicted, record.last_evicted) = (record.evictions(now) + 1, now);
        }
    }

    /// Returns until when the job is spared. A budget covers like pods, so all of the job's are.
    pub fn refuse(&mut self, job: u64, now: Time) -> Time {
        let Some(record) = self.by_job.get_mut(&job) else { return now };
        let pause = SHORTEST_PAUSE.saturating_mul(2_u32.saturating_pow(record.refusals));
        record.refusals = record.refusals.saturating_add(1);
        record.paused_until = now + pause.min(LONGEST_PAUSE);
        record.paused_until
    }

    fn forget_idle_jobs(&mut self) {
        let idle = self.by_job.iter().filter(|(_, record)| record.pods == 0);
        let mut idle: Vec<(Time, u64)> = idle.map(|(&id, it)| (it.last_evicted, id)).collect();
        idle.sort_unstable();
        for (_, job) in idle.into_iter().rev().skip(MOST_IDLE / 2) {
            self.by_job.remove(&job);
        }
        self.kept = self.by_job.len();
    }
}

impl EvictionRecord {
    fn evictions(&self, now: Time) -> usize {
        if now < self.last_evicted + REMEMBERED_FOR { self.evicted } else { 0 }
    }
}

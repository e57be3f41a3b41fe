//! Eviction history by job. A job is spared if it was evicted often, or an eviction was refused.

use std::{cmp::Reverse, time::Duration};

use rustc_hash::FxHashMap;

use crate::engine::model::{Backoff, EvictionCount, Resumption, Time};

/// A job is spared once it has lost each of its pods this many times, on average.
const MOST_EVICTIONS: usize = 5;
/// The count starts afresh after this long with no eviction, since a Deployment never finishes.
const REMEMBERED_FOR: Duration = Duration::from_hours(7 * 24);
/// The bounds of the backoff for which a job is spared after a refusal. It doubles with each one.
const SPARED_FOR: Backoff = Backoff::between(Duration::from_mins(1), Duration::from_mins(15));
/// The most records that are kept of jobs with no pod young enough to be evicted.
const MOST_IDLE: usize = 8192;

#[derive(Debug, Default)]
pub struct Records {
    /// The records, keyed by a digest of the job's namespace and name that is stable over restarts.
    by_job: FxHashMap<u64, EvictionRecord>,
    /// How many records were left when idle ones were last pruned.
    kept: usize,
}

#[derive(Debug, Default)]
struct EvictionRecord {
    /// How many of the job's pods are young enough to be evicted, and the most there have been.
    pods: usize,
    most_pods: usize,
    evicted: usize,
    last_evicted: Time,
    resumption: Option<Resumption>,
    /// How many pods have yet to go on from that. Further pods of the job start afresh.
    stopped: usize,
    refusals: u32,
    spared_until: Time,
}

impl Records {
    /// Whether an eviction of the job was refused a short while ago.
    pub fn was_refused(&self, job: u64, now: Time) -> bool {
        self.by_job.get(&job).is_some_and(|it| now < it.spared_until)
    }

    /// Whether the job has been evicted so often that a priority is no longer grounds for it.
    pub fn is_exhausted(&self, job: u64, now: Time) -> bool {
        self.by_job.get(&job).is_some_and(|it| it.evictions(now) >= MOST_EVICTIONS * it.most_pods)
    }

    /// What a run of the job that starts at this time carries over from one that was stopped
    /// before.
    pub fn resumption(&self, job: u64, start: Time) -> Option<Resumption> {
        let record = self
            .by_job
            .get(&job)
            .filter(|it| it.stopped > 0 && it.last_evicted <= start && it.evictions(start) > 0)?;
        record.resumption
    }

    /// The eviction counts of at most `most` jobs, those nearest to being spared first.
    pub fn counts(&self, most: usize, now: Time) -> Vec<EvictionCount> {
        let count = |(&job, record): (&u64, &EvictionRecord)| {
            let (evictions, pods) = (record.evictions(now), record.most_pods.max(1));
            (evictions > 0).then_some(EvictionCount {
                job,
                evictions,
                pods,
                latest: record.last_evicted,
                resumption: record.resumption,
            })
        };
        let mut counts: Vec<EvictionCount> = self.by_job.iter().filter_map(count).collect();
        counts.sort_unstable_by_key(|it| Reverse((it.evictions / it.pods, it.latest, it.job)));
        counts.truncate(most);
        counts
    }

    /// Restores the counts that an earlier process saved.
    pub fn recall(&mut self, counts: &[EvictionCount]) {
        for count in counts {
            let record = self.by_job.entry(count.job).or_default();
            record.most_pods = record.most_pods.max(count.pods);
            (record.evicted, record.last_evicted) = (count.evictions, count.latest);
            (record.resumption, record.stopped) =
                (count.resumption, count.evictions.min(count.pods));
        }
    }

    pub fn start(&mut self, job: u64, resumes: bool) {
        if self.by_job.len() >= self.kept + MOST_IDLE / 2 {
            self.forget_idle_jobs();
        }
        let record = self.by_job.entry(job).or_default();
        record.pods += 1;
        record.stopped = record.stopped.saturating_sub(resumes.into());
        record.most_pods = record.most_pods.max(record.pods);
    }

    /// Uncounts a pod that ended by itself or grew too old to evict. The last clears the record.
    pub fn stop(&mut self, job: u64) {
        let Some(record) = self.by_job.get_mut(&job) else { return };
        record.pods -= 1;
        if record.pods == 0 {
            self.by_job.remove(&job);
        }
    }

    /// Counts an eviction. The pod stops counting at once, as its replacement may overlap with it.
    pub fn count_eviction(&mut self, job: u64, resumption: Option<Resumption>, now: Time) {
        if let Some(record) = self.by_job.get_mut(&job) {
            record.pods -= 1;
            (record.resumption, record.stopped) = (resumption, record.stopped + 1);
            (record.evicted, record.last_evicted) = (record.evictions(now) + 1, now);
        }
    }

    /// Records a refused eviction, and returns until when the job is spared. A disruption budget
    /// covers similar pods, so all of the job's pods are spared.
    pub fn refuse(&mut self, job: u64, now: Time) -> Time {
        let Some(record) = self.by_job.get_mut(&job) else { return now };
        let spared_for = SPARED_FOR.after(record.refusals);
        record.refusals = record.refusals.saturating_add(1);
        record.spared_until = now + spared_for;
        record.spared_until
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

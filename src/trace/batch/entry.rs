//! What the logs of all batch systems come down to.

use std::{array, collections::BTreeMap, time::Duration};

use crate::engine::{MAX_GANG_SIZE, Time};

/// Cores, MiB and GPUs.
pub type Amounts = [u64; 3];

#[derive(Debug, Default)]
pub struct BatchLog {
    /// The jobs that ran.
    pub entries: Vec<Entry>,
    /// The names of the nodes that they ran on.
    pub hosts: Vec<String>,
    /// The machine's size, if the log states it.
    pub cores: Option<u64>,
    pub nodes: Option<u64>,
    /// What was assumed or skipped, and how often.
    pub assumed: BTreeMap<&'static str, usize>,
}

/// One run of a job, or of a component of a heterogeneous job.
#[derive(Debug, Clone, Default)]
pub struct Entry {
    pub name: String,
    pub owner: String,
    pub class: Option<String>,
    pub partition: String,
    pub arrival: Time,
    pub wait: Option<Duration>,
    /// `None` if it was still running.
    pub duration: Option<Duration>,
    pub limit: Option<Duration>,
    /// Over all its nodes.
    pub total: Amounts,
    /// `None` if the log counts only processors.
    pub nodes: Option<u64>,
    /// Places in [`BatchLog::hosts`].
    pub hosts: Vec<usize>,
}

impl BatchLog {
    pub fn count(&mut self, assumption: &'static str) {
        *self.assumed.entry(assumption).or_default() += 1;
    }
}

impl Entry {
    /// Whether they are components of one job, which Slurm names `7+0` and `7+1`.
    pub fn starts_with(&self, next: &Self) -> bool {
        let [own, other] = [self, next].map(|it| it.name.split_once('+'));
        own.zip(other).is_some_and(|(own, other)| own.0 == other.0 && other.1 != "0")
    }

    pub fn start(&self) -> Time {
        self.arrival + self.wait.unwrap_or_default()
    }

    /// What it takes of each node. If the log does not say how many those were, it fills nodes of
    /// the `usual` size. The list stops just past the limit for a gang.
    pub fn parts(&self, usual: Amounts) -> Vec<Amounts> {
        let needed = self
            .total
            .iter()
            .zip(usual)
            .filter(|it| it.1 > 0)
            .map(|(all, each)| all.div_ceil(each));
        let count = self.nodes.or(needed.max()).unwrap_or(1).clamp(1, MAX_GANG_SIZE as u64 + 1);
        let part = |member: u64, nth: usize| match (self.total[nth], usual[nth]) {
            (all, each) if self.nodes.is_none() && each > 0 => {
                all.saturating_sub(member.saturating_mul(each)).min(each)
            }
            (all, _) => all / count + u64::from(member < all % count),
        };
        (0..count).map(|member| array::from_fn(|nth| part(member, nth))).collect()
    }
}

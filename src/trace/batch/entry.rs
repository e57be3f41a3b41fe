//! What the logs of all batch systems come down to.

use std::{array, collections::BTreeMap, ops::Range, time::Duration};

use crate::engine::{MAX_GANG_SIZE, Time};

/// Cores, MiB, GPUs and shards of a GPU.
pub type Amounts = [u64; 4];
pub const CORES: usize = 0;
pub const MEBIBYTES: usize = 1;
pub const GPUS: usize = 2;
pub const SHARDS: usize = 3;

pub fn most(one: Amounts, other: Amounts) -> Amounts {
    array::from_fn(|nth| one[nth].max(other[nth]))
}

pub fn sum(one: Amounts, other: Amounts) -> Amounts {
    array::from_fn(|nth| one[nth].saturating_add(other[nth]))
}

#[derive(Debug, Default)]
pub struct BatchLog {
    pub entries: Vec<Entry>,
    /// The names of the nodes that they ran on.
    pub hosts: Vec<String>,
    /// The machine's size, if the log states it.
    pub cores: Option<u64>,
    pub nodes: Option<u64>,
    /// Whether it is what a database held for some period, with jobs from before that and lost ones.
    pub is_export: bool,
    /// What was assumed or skipped, and how often.
    pub assumed: BTreeMap<&'static str, usize>,
}

/// One run of a job, or of a component of a heterogeneous job.
#[derive(Debug, Clone, Default)]
pub struct Entry {
    pub name: String,
    pub owner: String,
    pub team: Option<String>,
    pub class: Option<String>,
    pub partition: String,
    pub arrival: Time,
    pub wait: Option<Duration>,
    /// `None` if it was still running.
    pub duration: Option<Duration>,
    /// Set if it left the queue after so long, and is not known to have run.
    pub patience: Option<Duration>,
    pub limit: Option<Duration>,
    /// When it had its resources. `None` if that was for no time, or with breaks.
    pub held: Option<Range<Time>>,
    /// Over all its nodes.
    pub total: Amounts,
    /// Of its GPUs.
    pub models: Vec<String>,
    /// `None` if the log counts only processors.
    pub nodes: Option<u64>,
    /// Places in [`BatchLog::hosts`].
    pub hosts: Vec<usize>,
}

impl BatchLog {
    pub fn count(&mut self, assumption: &'static str, times: usize) {
        *self.assumed.entry(assumption).or_default() += times;
    }

    pub fn has_used_gpus(&self) -> bool {
        self.entries.iter().any(|it| it.has_run() && it.has_gpus())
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

    pub fn has_run(&self) -> bool {
        self.patience.is_none()
    }

    pub fn has_gpus(&self) -> bool {
        self.total[GPUS] > 0 || self.total[SHARDS] > 0
    }

    /// The least that its fullest node gave it.
    pub fn largest_part(&self) -> Amounts {
        self.total.map(|all| all.div_ceil(self.nodes.unwrap_or(1)))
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
        // A request names the fewest nodes that will do.
        let count =
            if self.has_run() { self.nodes.or(needed.max()) } else { self.nodes.max(needed.max()) };
        let count = count.unwrap_or(1).clamp(1, MAX_GANG_SIZE as u64 + 1);
        let part = |member: u64, nth: usize| match (self.total[nth], usual[nth]) {
            (all, each) if self.nodes.is_none() && each > 0 => {
                all.saturating_sub(member.saturating_mul(each)).min(each)
            }
            (all, _) => all / count + u64::from(member < all % count),
        };
        (0..count).map(|member| array::from_fn(|nth| part(member, nth))).collect()
    }
}

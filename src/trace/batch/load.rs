//! What nodes carried for long and often.
//!
//! A log overstates a moment's load in many ways, from its rounded times to a lost record. So a
//! single peak proves nothing about a node's size.

use std::{array, cmp::Reverse, collections::HashMap};

use super::entry::{Amounts, Entry, most, sum};
use crate::engine::Time;

/// A load counts if it was carried for more than this share of the busy time.
const LONG: f64 = 0.005;
/// It must also outlast the hour that comes twice when the clocks go back, or else this share.
const REPEATED_HOUR: (f64, f64) = (3600.0, 1.0 / 24.0);
/// So many jobs must have started into it, or else one more than this share of them.
const OFTEN: (usize, f64) = (3, 0.05);
/// A node that had one load for this share of its busy time and so many starts was full then.
const FULL: (f64, usize) = (0.1, 10);

/// What was in use over time.
#[derive(Debug, Default)]
pub struct Load(Vec<Step>);

#[derive(Debug, Clone, Copy)]
struct Step {
    amounts: Amounts,
    seconds: f64,
    /// How many jobs started at its beginning.
    starts: usize,
}

/// A job, with some of its nodes.
#[derive(Debug)]
pub struct Share<'a> {
    pub entry: &'a Entry,
    pub hosts: Vec<usize>,
}

impl Load {
    /// All that the jobs took, wherever they ran.
    pub fn whole<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> Self {
        Self::new(entries.into_iter().map(|entry| (entry, entry.total, &[][..])))
    }

    /// What the jobs took of a node that they all ran on, if each was spread evenly.
    pub fn on_one_node<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> Self {
        Self::new(entries.into_iter().map(|entry| (entry, entry.largest_part(), &[][..])))
    }

    /// The mean over those of the shares' nodes that were busy.
    pub fn mean(shares: &[Share]) -> Self {
        Self::new(shares.iter().map(|Share { entry, hosts }| {
            let (some, all) = (hosts.len() as u64, entry.hosts.len() as u64);
            (*entry, entry.total.map(|it| it.saturating_mul(some) / all), &hosts[..])
        }))
    }

    /// Each job comes with the amounts that count, and the nodes among which they are divided.
    fn new<'a>(jobs: impl Iterator<Item = (&'a Entry, Amounts, &'a [usize])>) -> Self {
        let mut changes: Vec<(Time, bool, Amounts, &[usize])> = Vec::new();
        for (entry, amounts, hosts) in jobs {
            let Some(held) = &entry.held else { continue };
            changes.extend([(held.start, true, amounts, hosts), (held.end, false, amounts, hosts)]);
        }
        changes.sort_unstable_by_key(|&(time, is_start, ..)| (time, is_start));

        let (mut in_use, mut jobs_on) = (Amounts::default(), HashMap::<usize, usize>::new());
        let (mut steps, mut starts) = (Vec::new(), 0);
        for (change, &(next, ..)) in changes.iter().zip(changes.iter().skip(1)) {
            let &(time, is_start, amounts, hosts) = change;
            if is_start {
                (in_use, starts) = (sum(in_use, amounts), starts + 1);
                for &host in hosts {
                    *jobs_on.entry(host).or_default() += 1;
                }
            } else {
                in_use = array::from_fn(|nth| in_use[nth].saturating_sub(amounts[nth]));
                for host in hosts {
                    let left = jobs_on.remove(host).filter(|&jobs| jobs > 1);
                    jobs_on.extend(left.map(|jobs| (*host, jobs - 1)));
                }
            }
            if next > time && in_use != Amounts::default() {
                let amounts = in_use.map(|all| all.div_ceil(jobs_on.len().max(1) as u64));
                steps.push(Step {
                    amounts,
                    seconds: next.seconds_since(time),
                    starts: std::mem::take(&mut starts),
                });
            }
        }
        Self(steps)
    }

    /// By resource, the most that was carried at any moment with no more than this `amount` of one.
    pub fn peak_within(&self, resource: usize, amount: u64) -> Amounts {
        let amounts = self.0.iter().map(|step| step.amounts);
        amounts.filter(|it| it[resource] <= amount).fold(Amounts::default(), most)
    }

    /// By resource, the most that was carried for long and often.
    pub fn sustained(&self) -> Amounts {
        let (busy, jobs) = self.time_and_starts(|_| true);
        let long = (LONG * busy).max(REPEATED_HOUR.0.min(REPEATED_HOUR.1 * busy));
        let often = OFTEN.0.min(1 + (OFTEN.1 * jobs as f64) as usize);
        array::from_fn(|nth| {
            let mut steps: Vec<&Step> = self.0.iter().collect();
            steps.sort_unstable_by_key(|step| Reverse(step.amounts[nth]));
            let (mut seconds, mut starts) = (0.0, 0);
            let is_enough = |step: &&Step| {
                (seconds, starts) = (seconds + step.seconds, starts + step.starts);
                seconds > long && starts >= often
            };
            steps.into_iter().find(is_enough).map_or(0, |step| step.amounts[nth])
        })
    }

    /// Whether it came up against this amount of a resource again and again.
    pub fn is_capped_at(&self, resource: usize, amount: u64) -> bool {
        let (seconds, starts) = self.time_and_starts(|step| step.amounts[resource] >= amount);
        seconds >= FULL.0 * self.time_and_starts(|_| true).0 && starts >= FULL.1
    }

    fn time_and_starts(&self, counts: impl Fn(&Step) -> bool) -> (f64, usize) {
        let steps = self.0.iter().filter(|step| counts(step));
        steps.fold((0.0, 0), |(seconds, starts), step| {
            (seconds + step.seconds, starts + step.starts)
        })
    }
}

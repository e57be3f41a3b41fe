//! Other traces that are made from one, to tell chance from a true difference.

use std::{collections::HashMap, time::Duration};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Trace, TracePod};
use crate::engine::GroupId;

/// The share by which a run time may move, up or down.
const BLUR: f64 = 0.1;

impl Trace {
    /// The same pods in the same order, with each job's run time moved a little. A run that kept to
    /// its time limit still does.
    pub fn blurred(&self, seed: u64) -> Self {
        let (mut trace, mut random) = (self.clone(), ChaCha8Rng::seed_from_u64(seed));
        let mut of_gangs: HashMap<GroupId, f64> = HashMap::new();
        for job in &mut trace.jobs {
            let own = random.random_range(1.0 - BLUR..1.0 + BLUR);
            let factor =
                job.gang().map_or(own, |(gang, _)| *of_gangs.entry(gang.id).or_insert(own));
            if let Some(duration) = &mut job.duration {
                let kept = job.pod.timing.limit.filter(|limit| *duration <= *limit);
                *duration = duration.mul_f64(factor).min(kept.unwrap_or(Duration::MAX));
            }
        }
        trace
    }

    /// About this share of the pods, which arrive first, and the rest. Both have the bound pods, and
    /// a gang goes with its first member.
    pub fn split(&self, share: f64) -> [Self; 2] {
        let cut = share * self.waiting().count() as f64;
        let (mut parts, mut seen): ([Vec<TracePod>; 2], f64) = Default::default();
        let mut of_gangs: HashMap<GroupId, usize> = HashMap::new();
        for job in &self.jobs {
            if job.is_waiting() {
                let own = usize::from(seen >= cut);
                let part =
                    job.gang().map_or(own, |(gang, _)| *of_gangs.entry(gang.id).or_insert(own));
                parts[part].push(job.clone());
                seen += 1.0;
            } else {
                for part in &mut parts {
                    part.push(job.clone());
                }
            }
        }
        parts.map(|jobs| Self {
            synthetic: self.synthetic,
            windows: self.windows.clone(),
            ..Self::new(self.nodes.clone(), jobs, Vec::new())
        })
    }
}

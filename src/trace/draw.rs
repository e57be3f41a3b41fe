//! A heavier or lighter workload, drawn at random from a trace's pods.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

use super::{BURST, Trace, TracePod, limits::MAX_PODS};
use crate::{
    engine::{GroupId, Pod, Time},
    human::{count, printable, span, whole},
};

/// A long trace of a nearly empty cluster is drawn over a shorter time, to stay near this size.
const COMFORTABLE_PODS: usize = 50_000;
const SHORTEST_WINDOW: Duration = Duration::from_mins(10);

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("the load must be a number above 0, such as 1.3, and is {0}")]
    InvalidLoad(f64),
    #[error("no load can be reached: the pods request nothing that the nodes have free")]
    NoDemand,
    #[error("no load can be reached: no pod would fit on any of its nodes, were they empty")]
    NothingFits,
    #[error(
        "that load takes more pods than the limit of {}: lower it, or use fewer nodes",
        whole(MAX_PODS)
    )]
    TooManyPods,
}

impl Trace {
    /// Pods drawn with replacement, arriving evenly at random, until they ask for `load` times the
    /// free amount of the scarcest resource over their [`Window`]. Bound pods stay as they are,
    /// and pods that fit on no node are left out, as they put no load on any. A gang is drawn whole.
    pub fn drawn_to_load(&self, load: f64, seed: u64) -> Result<Self, Error> {
        if !(load.is_finite() && load > 0.0) {
            return Err(Error::InvalidLoad(load));
        }
        let (waiting, bound): (Vec<&TracePod>, Vec<&TracePod>) =
            self.jobs.iter().partition(|it| it.is_waiting());
        let units = units(&self.able_to_run(&waiting));
        let mut source = units.concat();
        source.sort_by_key(|job| job.arrival);
        if source.is_empty() {
            return Err(Error::NothingFits);
        }
        let free = self.free_room(&bound);
        let window = Window::new(&source, &free, load);
        let (scarcest, mean_load) = scarcest(&source, &free, window).ok_or(Error::NoDemand)?;

        let mut jobs: Vec<TracePod> = bound.into_iter().cloned().collect();
        let already = jobs.len();
        if load / mean_load > MAX_PODS as f64 {
            return Err(Error::TooManyPods);
        }
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut demanded = 0.0;
        while demanded < load * free[scarcest] {
            let drawn =
                units.choose(&mut random).filter(|unit| jobs.len() + unit.len() <= MAX_PODS);
            let drawn = drawn.ok_or(Error::TooManyPods)?;
            let (arrival, first) = (Time(0) + window.length.mul_f64(random.random()), jobs.len());
            for &member in drawn {
                let mut job = TracePod { arrival, recorded_wait: None, ..member.clone() };
                demanded += window.demand(&job, scarcest);
                job.pod.name = format!("{}-{}", job.pod.name, jobs.len());
                if let Some((gang, _)) = member.gang() {
                    job.join_gang(format!("{}-{first}", gang.name), drawn.len());
                }
                jobs.push(job);
            }
        }

        let mut notes = self.notes.clone();
        if source.len() < waiting.len() {
            let left_out = whole(waiting.len() - source.len());
            notes.push(format!("Pods left out of the draw, as they fit on no node or make no whole gang: {left_out}."));
        }
        notes.push(format!(
            "Drew {} at random from the trace's {}, arriving over {}, for a load of {load} on {}.",
            count(jobs.len() - already, "pod"),
            whole(source.len()),
            span(window.length.as_secs_f64()),
            printable(scarcest),
        ));
        Ok(Self { synthetic: self.synthetic, ..Self::new(self.nodes.clone(), jobs, notes) })
    }

    fn able_to_run<'a>(&self, jobs: &[&'a TracePod]) -> Vec<&'a TracePod> {
        let mut known = HashMap::new();
        let fits_somewhere = |job: &&'a TracePod| {
            let Pod { requests, placement, .. } = &job.pod;
            *known.entry((requests, placement)).or_insert_with(|| {
                self.nodes.iter().any(|node| {
                    requests.iter().all(|(name, amount)| amount <= node.allocatable.get(name))
                        && placement.allows(node)
                })
            })
        };
        jobs.iter().copied().filter(fits_somewhere).collect()
    }

    fn free_room(&self, bound: &[&TracePod]) -> BTreeMap<&str, f64> {
        let mut free = BTreeMap::<&str, f64>::new();
        for (name, amount) in self.nodes.iter().flat_map(|node| node.allocatable.iter()) {
            *free.entry(name).or_default() += amount as f64;
        }
        for (name, free) in &mut free {
            *free -= bound.iter().map(|job| job.pod.requests.exact(name)).sum::<f64>();
        }
        free.retain(|_, free| *free > 0.0);
        free
    }
}

/// Lone pods, and the members of gangs in runs of their size.
fn units<'a>(source: &[&'a TracePod]) -> Vec<Vec<&'a TracePod>> {
    let (mut units, mut open) = (Vec::<Vec<&TracePod>>::new(), HashMap::<GroupId, usize>::new());
    for &job in source {
        let unit = job
            .gang()
            .and_then(|(gang, size)| open.get(&gang.id).filter(|&&nth| units[nth].len() < size));
        if let Some(&nth) = unit {
            units[nth].push(job);
        } else {
            open.extend(job.gang().map(|(gang, _)| (gang.id, units.len())));
            units.push(vec![job]);
        }
    }
    units.retain(|unit| unit[0].gang().is_none_or(|(_, size)| unit.len() >= size));
    units
}

/// The time over which the drawn pods arrive.
#[derive(Debug, Clone, Copy)]
struct Window {
    length: Duration,
    /// A stream has its load on average over the window. A burst, or pods of which none ends, only
    /// pile up, and have it at the last arrival.
    is_stream: bool,
}

impl Window {
    /// The trace's own, if that takes few enough pods.
    fn new(source: &[&TracePod], free: &BTreeMap<&str, f64>, load: f64) -> Self {
        let span =
            source.last().zip(source.first()).map(|(last, first)| last.arrival.0 - first.arrival.0);
        let length = Duration::from_millis(span.unwrap_or(0).unsigned_abs());
        let is_stream = length >= BURST && source.iter().any(|job| job.duration.is_some());
        let mut window = Self { length, is_stream };
        let affordable = COMFORTABLE_PODS.max(2 * source.len()) as f64;
        while window.length >= 2 * SHORTEST_WINDOW
            && scarcest(source, free, window).is_some_and(|(_, each)| load / each > affordable)
        {
            window.length /= 2;
        }
        window
    }

    /// A pod's request, times the chance that it wants that at a moment when the load counts.
    fn demand(self, job: &TracePod, resource: &str) -> f64 {
        let shorter = job.duration.filter(|it| *it < self.length);
        let part = shorter.map_or(1.0, |it| it.div_duration_f64(self.length));
        let chance = if self.is_stream { part - part * part / 2.0 } else { part };
        job.pod.requests.exact(resource) * chance
    }
}

/// The resource that fills first, and the load that a pod puts on it on average.
fn scarcest<'a>(
    source: &[&TracePod],
    free: &BTreeMap<&'a str, f64>,
    window: Window,
) -> Option<(&'a str, f64)> {
    let total = |name| source.iter().map(|job| window.demand(job, name)).sum::<f64>();
    (free.iter().map(|(&name, free)| (name, total(name) / free / source.len() as f64)))
        .filter(|&(_, load)| load > 0.0)
        .max_by(|a, b| a.1.total_cmp(&b.1))
}

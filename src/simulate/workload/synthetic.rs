//! Made-up workloads for a GPU pool, to try Stowage on before there is a trace.

use std::{sync::Arc, time::Duration};

use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

use super::production;
use crate::{
    engine::{CPU, MEMORY, Node, PODS, Pod, PodId, PodState, Progress, Resources, Time},
    trace::{GPU, Trace, TracePod},
};

/// Cores, GiB and GPUs.
type Size = (u64, u64, u64);

/// A rack, of which a pool has several.
const RACK: [(&str, Size); 4] =
    [("a100", (96, 768, 8)), ("a100", (96, 768, 8)), ("l40s", (64, 256, 4)), ("t4", (32, 128, 2))];

/// With how many of a hundred pods are of each.
const SIZES: [(&str, Size, u32); 9] = [
    ("prep", (8, 32, 0), 7),
    ("prep", (24, 64, 0), 3),
    ("notebook", (4, 16, 1), 22),
    ("serve", (8, 32, 1), 26),
    ("eval", (16, 48, 1), 16),
    ("tune", (12, 96, 1), 10),
    ("tune", (20, 128, 2), 8),
    ("train", (40, 224, 4), 4),
    ("train", (88, 640, 8), 4),
];
const PRIORITIES: [(i32, u32); 3] = [(0, 50), (100, 20), (1000, 30)];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Synthetic {
    /// Four weeks of jobs from six teams on 16 nodes, with gangs and run times from minutes to days
    #[default]
    Production,
    /// Two days of pods that ask for 1.4 times the GPUs of 48 nodes, and wait up to 30 minutes
    Steady,
    /// Long pods that ask for twice the GPUs of 24 nodes, within 15 seconds
    Burst,
}

impl Synthetic {
    pub fn trace(self, seed: u64) -> Trace {
        let (racks, load, mean_run, patience) = match self {
            Self::Production => return production::trace(seed),
            Self::Steady => (12, 1.4, 4.0 * 3600.0, Some(Duration::from_mins(30))),
            Self::Burst => (6, 2.0, 8.0 * 3600.0, None),
        };
        let nodes: Vec<Node> =
            RACK.iter().cycle().take(racks * RACK.len()).zip(0..).map(node).collect();
        let gpus: u64 = nodes.iter().map(|node| node.allocatable.get(GPU)).sum();
        let gpus_of_100: u64 = SIZES.iter().map(|&(_, size, n)| size.2 * u64::from(n)).sum();
        let at_once = load * gpus as f64 * 100.0 / gpus_of_100 as f64;
        let (pods, seconds) =
            if self == Self::Burst { (at_once, 15.0) } else { (at_once * 12.0, 12.0 * mean_run) };

        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut arrivals: Vec<f64> = (0..pods as usize).map(|_| random.random()).collect();
        arrivals.sort_by(f64::total_cmp);
        let job = |(arrival, number): (f64, u64)| TracePod {
            team: None,
            pod: pod(number, &mut random),
            arrival: Time::from_seconds((arrival * seconds).floor()),
            duration: Some(Duration::from_secs((mean_run * log_normal(&mut random)).ceil() as u64)),
            patience,
            recorded_wait: None,
        };
        let jobs = arrivals.into_iter().zip(0..).map(job).collect();
        Trace { nodes, jobs, synthetic: true, ..Trace::default() }
    }
}

fn resources((cores, gib, gpus): Size, pods: u64) -> Resources {
    [(CPU, cores * 1000), (MEMORY, gib << 30), (GPU, gpus), (PODS, pods)].into_iter().collect()
}

fn node((&(model, size), number): (&(&str, Size), u32)) -> Node {
    Node {
        name: format!("{model}-{number:02}"),
        labels: [("gpu".into(), model.into())].into(),
        taints: Vec::new(),
        allocatable: resources(size, 110),
        devices: None,
    }
}

fn pod(number: u64, random: &mut ChaCha8Rng) -> Pod {
    let &(role, size, _) = SIZES.choose_weighted(random, |it| it.2).unwrap_or(&SIZES[0]);
    Pod {
        id: PodId(0, number),
        namespace: "default".into(),
        name: format!("{role}-{number}"),
        requests: Arc::new(resources(size, 1)),
        priority: PRIORITIES.choose_weighted(random, |it| it.1).map_or(0, |it| it.0),
        state: PodState::Waiting(Progress::default()),
        ..Pod::default()
    }
}

/// With a mean of 1 and a long tail, as run times have.
fn log_normal(random: &mut ChaCha8Rng) -> f64 {
    (production::normal(random) - 0.5).exp()
}

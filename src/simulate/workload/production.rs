//! A made-up month of a research cluster, shaped as published job logs are: most jobs are small and
//! short, most of the work is in a few long gangs, and teams work by day.

use std::{f64::consts::TAU, sync::Arc, time::Duration};

use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

use crate::{
    engine::{CPU, MEMORY, Node, PODS, Pod, PodState, Progress, Resources, Time, Timing},
    trace::{GPU, Trace, TracePod},
};

const NODES: u64 = 16;
const GPUS_PER_NODE: u64 = 8;
const DAY: f64 = 86_400.0;
const LENGTH: f64 = 28.0 * DAY;
/// The share of the pool's GPU-time that the jobs ask for.
const LOAD: f64 = 0.85;
const RUN_SECONDS: (f64, f64) = (60.0, 7.0 * DAY);
/// The standard deviation of the logarithm of a team's run times.
const SPREAD: f64 = 1.2;
/// The limits that people choose from, in hours.
const LIMITS: [u64; 6] = [1, 4, 12, 24, 72, 168];

struct Team {
    name: &'static str,
    /// Of a hundred.
    jobs: u32,
    /// Each job asks for one of these.
    gpus: &'static [u64],
    median_minutes: f64,
    priority: i32,
    states_limits: bool,
}

const fn team(name: &'static str, jobs: u32, gpus: &'static [u64], median_minutes: f64) -> Team {
    Team { name, jobs, gpus, median_minutes, priority: 0, states_limits: false }
}

const TEAMS: [Team; 6] = [
    team("evals", 38, &[1, 1, 1, 2], 10.0),
    team("notebooks", 20, &[1], 120.0),
    Team { states_limits: true, ..team("finetuning", 22, &[2, 4, 4, 8], 60.0) },
    team("vision", 11, &[4, 8, 8, 16], 180.0),
    Team { states_limits: true, ..team("pretraining", 2, &[16, 32, 32, 64], 600.0) },
    Team { priority: 1000, ..team("releases", 7, &[1, 4, 8], 30.0) },
];

pub fn trace(seed: u64) -> Trace {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let (mut jobs, mut gpu_seconds) = (Vec::new(), 0.0);
    while gpu_seconds < LOAD * (NODES * GPUS_PER_NODE) as f64 * LENGTH {
        let team = TEAMS.choose_weighted(&mut random, |it| it.jobs).unwrap_or(&TEAMS[0]);
        let gpus = team.gpus.choose(&mut random).copied().unwrap_or(1);
        let seconds = (60.0 * team.median_minutes * (SPREAD * normal(&mut random)).exp())
            .clamp(RUN_SECONDS.0, RUN_SECONDS.1)
            .round();
        let cautious = seconds * random.random_range(1.0..3.0);
        let limit = LIMITS
            .into_iter()
            .find(|&hours| hours as f64 * 3600.0 >= cautious)
            .filter(|_| team.states_limits);
        let (name, arrival, size) = (
            format!("{}-{}", team.name, jobs.len()),
            arrival(&mut random),
            gpus.div_ceil(GPUS_PER_NODE),
        );
        for member in 0..size {
            let pod = Pod {
                name: if size > 1 { format!("{name}-{member}") } else { name.clone() },
                namespace: team.name.into(),
                requests: Arc::new(resources(gpus / size, 1)),
                priority: team.priority,
                timing: Timing { limit: limit.map(Duration::from_hours), ..Timing::default() },
                state: PodState::Waiting(Progress::default()),
                ..Pod::default()
            };
            let mut job = TracePod {
                duration: Some(Duration::from_secs_f64(seconds)),
                ..TracePod::new(pod, arrival)
            };
            if size > 1 {
                job.join_gang(name.clone(), size as usize);
            }
            jobs.push(job);
        }
        gpu_seconds += gpus as f64 * seconds;
    }
    let node = |nth: u64| Node {
        name: format!("gpu-{nth:02}"),
        allocatable: resources(GPUS_PER_NODE, 110),
        ..Node::default()
    };
    Trace { synthetic: true, ..Trace::new((0..NODES).map(node).collect(), jobs, Vec::new()) }
}

fn resources(gpus: u64, pods: u64) -> Resources {
    [(CPU, gpus * 12_000), (MEMORY, (gpus * 96) << 30), (GPU, gpus), (PODS, pods)]
        .into_iter()
        .collect()
}

/// Most likely on a weekday afternoon.
fn arrival(random: &mut ChaCha8Rng) -> Time {
    loop {
        let seconds = random.random_range(0.0..LENGTH).floor();
        let by_day = 0.6 + 0.4 * (TAU * (seconds / DAY - 0.6)).cos();
        let by_week = if seconds % (7.0 * DAY) < 5.0 * DAY { 1.0 } else { 0.4 };
        if random.random::<f64>() < by_day * by_week {
            return Time::from_seconds(seconds);
        }
    }
}

pub fn normal(random: &mut ChaCha8Rng) -> f64 {
    let radius = (-2.0 * (1.0 - random.random::<f64>()).ln()).sqrt();
    radius * (TAU * random.random::<f64>()).cos()
}

//! The engine's cycle on a full pool, under a long queue and a short one. Its GPUs are devices,
//! its teams have fair shares, and every tenth job is a gang.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};

use crate::{
    gpus::Pool,
    latency::{REPEATS, print_line},
    pool::{TEAMS, Template, kinds},
};

const NODES: usize = 500;
const QUEUES: [usize; 2] = [2000, 20_000];
const GANG_SIZE: usize = 4;
const ENDS: u32 = 30;

pub fn compare() -> Result<()> {
    let (mut short, mut long) = (Queue::new(QUEUES[0])?, Queue::new(QUEUES[1])?);
    let means = (0..REPEATS).map(|_| Ok([short.mean_micros()?, long.mean_micros()?]));
    let means: Vec<[f64; 2]> = means.collect::<Result<_>>()?;
    println!(
        "The cycles that follow an end, mean µs of {ENDS}: median (range) of {REPEATS}, in turns"
    );
    print_line(&format!("{} waiting", QUEUES[0]), means.iter().map(|[short, _]| *short));
    print_line(&format!("{} waiting", QUEUES[1]), means.iter().map(|[_, long]| *long));
    print_line("ratio", means.iter().map(|[short, long]| long / short));
    Ok(())
}

struct Queue {
    pool: Pool,
    /// For lone pods, and for members of a gang.
    kinds: Vec<[Template; 2]>,
    length: usize,
    waiting: usize,
    jobs: usize,
    /// Jobs, oldest first.
    running: VecDeque<usize>,
}

impl Queue {
    fn new(length: usize) -> Result<Self> {
        let pool = Pool::new(NODES, true)?;
        pool.probe.share_fairly((0..TEAMS).map(|team| format!("team-{team}")))?;
        pool.probe.mark_synced();
        let both = |kind: Template| {
            Ok([pool.dressed(kind.gated(1)?)?, pool.dressed(kind.gated(GANG_SIZE)?)?])
        };
        let kinds = kinds().into_iter().map(both).collect::<Result<_>>()?;
        let mut queue = Self { pool, kinds, length, waiting: 0, jobs: 0, running: VecDeque::new() };
        while queue.waiting < length {
            queue.fill_up()?;
        }
        // Run times are learnt from these.
        queue.mean_micros()?;
        Ok(queue)
    }

    fn mean_micros(&mut self) -> Result<f64> {
        let mut total = Duration::ZERO;
        for _ in 0..ENDS {
            let job = self.running.pop_front().context("nothing runs")?;
            for name in members(job) {
                self.pool.end(kind(&self.kinds, job), &name)?;
            }
            total += self.fill_up()?;
        }
        Ok((total / ENDS).as_secs_f64() * 1e6)
    }

    /// Brings the queue to its length and binds what is booked. Returns the time spent in cycles.
    fn fill_up(&mut self) -> Result<Duration> {
        while self.waiting < self.length {
            for name in members(self.jobs) {
                self.pool.create(kind(&self.kinds, self.jobs), &name)?;
                self.waiting += 1;
            }
            self.jobs += 1;
        }
        let mut took = Duration::ZERO;
        loop {
            let start = Instant::now();
            let bookings = self.pool.probe.cycle();
            took += start.elapsed();
            self.pool.probe.solve();
            if bookings.is_empty() {
                return Ok(took);
            }
            for (name, node) in bookings {
                let (job, member) = name.split_once('.').context("a pod has no job")?;
                let job = job.parse()?;
                self.pool.start(kind(&self.kinds, job), &name, &node)?;
                self.running.extend((member == "0").then_some(job));
                self.waiting -= 1;
            }
        }
    }
}

fn is_gang(job: usize) -> bool {
    job.is_multiple_of(10)
}

fn kind(kinds: &[[Template; 2]], job: usize) -> &Template {
    &kinds[job * 7 % kinds.len()][usize::from(is_gang(job))]
}

fn members(job: usize) -> impl Iterator<Item = String> {
    (0..if is_gang(job) { GANG_SIZE } else { 1 }).map(move |member| format!("{job}.{member}"))
}

//! The engine's cycle on a full pool, under a long queue and a short one. It has 256 teams with
//! fair shares, and every tenth job is a gang.

use std::{
    collections::{HashMap, VecDeque},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::{
    gpus::Pool,
    latency::{REPEATS, print_line},
    memory::resident_mebibytes,
    pool::{NODES, PRIORITIES, TEAMS, Template, kinds, node_name},
};

const GANG_SIZE: usize = 4;
const ENDS: u32 = 30;

const RESERVATIONS: usize = 100;

#[derive(Clone, Copy)]
pub struct Setting {
    nodes: usize,
    /// The long queue. The short one is a tenth of it.
    waiting: usize,
    has_devices: bool,
    /// Whether it has guarantees, pausing and node reservations.
    has_terms: bool,
}

pub const WITH_DEVICES: Setting =
    Setting { nodes: 500, waiting: 20_000, has_devices: true, has_terms: false };
pub const AT_SCALE: Setting =
    Setting { nodes: NODES, waiting: 100_000, has_devices: false, has_terms: true };

pub fn compare(setting: Setting) -> Result<()> {
    let Setting { nodes, waiting, .. } = setting;
    let mut long = Queue::new(setting, waiting)?;
    println!("Resident MiB with {nodes} nodes and {waiting} waiting: {:.1}", resident_mebibytes()?);
    let mut short = Queue::new(setting, waiting / 10)?;
    let means = (0..REPEATS).map(|_| Ok([short.mean_micros()?, long.mean_micros()?]));
    let means: Vec<[f64; 2]> = means.collect::<Result<_>>()?;
    println!(
        "The cycles that follow an end, mean µs of {ENDS}: median (range) of {REPEATS}, in turns"
    );
    print_line(&format!("{} waiting", short.length), means.iter().map(|[short, _]| *short));
    print_line(&format!("{waiting} waiting"), means.iter().map(|[_, long]| *long));
    print_line("ratio", means.iter().map(|[short, long]| long / short));

    let reviews = (0..REPEATS).map(|_| Ok([short.review_micros()?, long.review_micros()?]));
    let reviews: Vec<[f64; 2]> = reviews.collect::<Result<_>>()?;
    println!("The reviews that come every few seconds, µs: median (range) of {REPEATS}, in turns");
    print_line(&format!("{} waiting", short.length), reviews.iter().map(|[short, _]| *short));
    print_line(&format!("{waiting} waiting"), reviews.iter().map(|[_, long]| *long));
    Ok(())
}

/// Four fifths of the pool are guaranteed in equal parts.
fn terms(nodes: usize) -> Value {
    let each = json!({"nvidia.com/gpu": nodes as u64 * 8 * 4 / 5 / TEAMS});
    let guarantees: Value = teams().map(|team| (team, each.clone())).collect();
    json!({"fairShare": {"guarantees": guarantees}, "pausing": {}})
}

fn teams() -> impl Iterator<Item = String> {
    (0..TEAMS).map(|team| format!("team-{team}"))
}

/// Five nodes for four hours, one every hour from now on. Every other is a team's.
fn reservation(nth: usize) -> Value {
    let start = jiff::Timestamp::now() + Duration::from_hours(nth as u64 + 1);
    let teams = nth.is_multiple_of(2).then(|| [format!("team-{nth}")]);
    let spec = json!({"nodes": 5, "start": start, "duration": "4h", "teams": teams});
    json!({"metadata": {"name": format!("window-{nth}")}, "spec": spec})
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
    fn new(Setting { nodes, has_devices, has_terms, .. }: Setting, length: usize) -> Result<Self> {
        let pool = Pool::new(nodes, has_devices)?;
        let spec = if has_terms { terms(nodes) } else { json!({"fairShare": {}}) };
        pool.probe.set_policy(&spec.to_string(), teams())?;
        for nth in (0..RESERVATIONS).filter(|_| has_terms) {
            pool.probe.watch_reservation(&reservation(nth).to_string())?;
        }
        let both = |(nth, kind): (usize, Template)| {
            let kind = if has_terms && nth.is_multiple_of(2) { kind.pausable()? } else { kind };
            Ok([pool.dressed(kind.gated(1)?)?, pool.dressed(kind.gated(GANG_SIZE)?)?])
        };
        let kinds = kinds().into_iter().enumerate().map(both).collect::<Result<_>>()?;
        let mut queue = Self { pool, kinds, length, waiting: 0, jobs: 0, running: VecDeque::new() };
        queue.fill_nodes(nodes)?;
        queue.pool.probe.mark_synced();
        while queue.waiting < length {
            queue.fill_up()?;
        }
        // Run times are learnt from these.
        queue.mean_micros()?;
        Ok(queue)
    }

    /// Fills the pool with lone pods, each size on nodes of its own. They have the highest priority, as
    /// the pods that run beside a long queue do.
    fn fill_nodes(&mut self, nodes: usize) -> Result<()> {
        let (mut open, mut unused) = (HashMap::new(), 0..nodes);
        for job in (0..).filter(|&job| !is_gang(job)) {
            let kind = kind(&self.kinds, job);
            if kind.priority < PRIORITIES[2] {
                continue;
            }
            let (node, free) = open.entry(kind.gpus).or_insert((0, 0));
            if *free == 0 {
                let Some(next) = unused.next() else { break };
                (*node, *free) = (next, 8);
            }
            *free -= kind.gpus;
            self.pool.start(kind, &format!("{job}.0"), &node_name(*node))?;
            self.running.push_back(job);
            self.jobs = job + 1;
        }
        Ok(())
    }

    fn end(&mut self, job: usize) -> Result<()> {
        members(job).try_for_each(|name| self.pool.end(kind(&self.kinds, job), &name))
    }

    fn mean_micros(&mut self) -> Result<f64> {
        let mut total = Duration::ZERO;
        for _ in 0..ENDS {
            total += self.end_oldest()?;
        }
        Ok((total / ENDS).as_secs_f64() * 1e6)
    }

    fn review_micros(&mut self) -> Result<f64> {
        self.end_oldest()?;
        let start = Instant::now();
        self.pool.probe.review();
        Ok(start.elapsed().as_secs_f64() * 1e6)
    }

    fn end_oldest(&mut self) -> Result<Duration> {
        let job = self.running.pop_front().context("nothing runs")?;
        self.end(job)?;
        self.fill_up()
    }

    /// Brings the queue to its length, binds what is booked and ends what is evicted. Returns the time
    /// spent in cycles.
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
            let (bookings, victims) = self.pool.probe.cycle();
            took += start.elapsed();
            self.pool.probe.solve();
            if bookings.is_empty() && victims.is_empty() {
                return Ok(took);
            }
            for (name, node) in bookings {
                let job = job_of(&name)?;
                self.pool.start(kind(&self.kinds, job), &name, &node)?;
                self.running.extend((name == format!("{job}.0")).then_some(job));
                self.waiting -= 1;
            }
            for name in victims {
                let job = job_of(&name)?;
                self.running.retain(|&it| it != job);
                self.end(job)?;
            }
        }
    }
}

fn job_of(pod: &str) -> Result<usize> {
    Ok(pod.split_once('.').context("a pod has no job")?.0.parse()?)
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

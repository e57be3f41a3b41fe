//! A synthetic stream of jobs from several teams, with gangs, as the files of a trace.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use jiff::civil::date;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

/// Pods, and GPUs for each.
const SHAPES: [(u32, u32); 10] =
    [(1, 1), (1, 1), (1, 1), (1, 1), (1, 1), (1, 2), (1, 4), (1, 8), (2, 8), (4, 4)];
/// A team's jobs run for one of these many hours, give or take half.
const HOURS: [f64; 4] = [0.5, 1.0, 2.0, 6.0];

#[derive(Clone, Copy)]
pub struct Jobs {
    pub nodes: usize,
    pub jobs: usize,
    pub teams: usize,
    /// The share of the pool's GPUs that they ask for over time.
    pub load: f64,
}

#[derive(Clone, Copy)]
pub enum Format {
    /// Stowage's own, with no time limits.
    Csv,
    /// Slurm's accounting, with them.
    Sacct,
}

/// Times are in seconds.
struct Job {
    team: usize,
    pods: u32,
    /// For each pod.
    gpus: u32,
    arrival: f64,
    duration: f64,
}

impl Jobs {
    /// Returns the paths of the nodes and of the pods.
    pub fn write(self, folder: &Path, seed: u64, format: Format) -> Result<(PathBuf, PathBuf)> {
        let paths = (folder.join("nodes.csv"), folder.join("pods.csv"));
        let jobs = self.draw(seed)?;
        let pods = match format {
            Format::Csv => pods_csv(&jobs)?,
            Format::Sacct => sacct(&jobs)?,
        };
        fs::write(&paths.0, nodes_csv(self.nodes)?)?;
        fs::write(&paths.1, pods)?;
        Ok(paths)
    }

    fn draw(self, seed: u64) -> Result<Vec<Job>> {
        let mean_gpus = SHAPES.iter().map(|(pods, gpus)| f64::from(pods * gpus)).sum::<f64>()
            / SHAPES.len() as f64;
        let mean_seconds = 3600.0 * HOURS.iter().sum::<f64>() / HOURS.len() as f64;
        let gap = mean_gpus * mean_seconds / (self.load * 8.0 * self.nodes as f64);
        let (mut rng, mut arrival) = (StdRng::seed_from_u64(seed), 0.0);
        let next = |_| {
            arrival -= gap * rng.random_range(f64::MIN_POSITIVE..1.0).ln();
            let &(pods, gpus) = SHAPES.choose(&mut rng).context("no shapes")?;
            let team = rng.random_range(0..self.teams);
            let duration = usual_seconds(team) * rng.random_range(0.5..1.5);
            Ok(Job { team, pods, gpus, arrival, duration })
        };
        (0..self.jobs).map(next).collect()
    }
}

fn usual_seconds(team: usize) -> f64 {
    3600.0 * HOURS[team % HOURS.len()]
}

fn pods_csv(jobs: &[Job]) -> Result<String> {
    let mut csv =
        "name,namespace,arrival,duration,gang,gang_size,cpu,memory,nvidia.com/gpu\n".to_owned();
    for (job, &Job { team, pods, gpus, arrival, duration }) in jobs.iter().enumerate() {
        let gang = if pods > 1 { format!("job-{job},{pods}") } else { ",".to_owned() };
        let (cores, memory) = (8 * gpus, 64 * gpus);
        for pod in 0..pods {
            writeln!(
                csv,
                "job-{job}-{pod},team-{team},{arrival:.0},{duration:.0},{gang},{cores},{memory}Gi,{gpus}"
            )?;
        }
    }
    Ok(csv)
}

/// Every job is recorded as having started at once, and has one step.
fn sacct(jobs: &[Job]) -> Result<String> {
    let mut text = "JobID|User|Submit|Start|End|TimelimitRaw|State|AllocTRES\n".to_owned();
    let clock =
        |seconds: f64| date(2026, 1, 1).at(0, 0, 0, 0) + Duration::from_secs(seconds as u64);
    for (job, &Job { team, pods, gpus, arrival, duration }) in (1..).zip(jobs) {
        let (start, end, gpus) = (clock(arrival), clock(arrival + duration), pods * gpus);
        let (cores, memory, limit) = (8 * gpus, 64 * gpus, 2.0 * usual_seconds(team) / 60.0);
        let times = format!("{start}|{start}|{end}");
        let rest = format!("COMPLETED|cpu={cores},gres/gpu={gpus},mem={memory}G,node={pods}");
        writeln!(text, "{job}|team-{team}|{times}|{limit}|{rest}\n{job}.batch||{times}||{rest}")?;
    }
    Ok(text)
}

pub fn nodes_csv(nodes: usize) -> Result<String> {
    let mut csv = "name,cpu,memory,nvidia.com/gpu\n".to_owned();
    (0..nodes).try_for_each(|index| writeln!(csv, "node-{index},96,768Gi,8"))?;
    Ok(csv)
}

//! A synthetic stream of jobs from several teams, with gangs, as the files of a trace.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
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

impl Jobs {
    /// Returns the paths of the nodes and of the pods.
    pub fn write(self, folder: &Path, seed: u64) -> Result<(PathBuf, PathBuf)> {
        let paths = (folder.join("nodes.csv"), folder.join("pods.csv"));
        fs::write(&paths.0, nodes_csv(self.nodes)?)?;
        fs::write(&paths.1, self.pods_csv(seed)?)?;
        Ok(paths)
    }

    fn pods_csv(self, seed: u64) -> Result<String> {
        let mean_gpus = SHAPES.iter().map(|(pods, gpus)| f64::from(pods * gpus)).sum::<f64>()
            / SHAPES.len() as f64;
        let mean_seconds = 3600.0 * HOURS.iter().sum::<f64>() / HOURS.len() as f64;
        let gap = mean_gpus * mean_seconds / (self.load * 8.0 * self.nodes as f64);
        let mut csv =
            "name,namespace,arrival,duration,gang,gang_size,cpu,memory,nvidia.com/gpu\n".to_owned();
        let (mut rng, mut arrival) = (StdRng::seed_from_u64(seed), 0.0);
        for job in 0..self.jobs {
            arrival -= gap * rng.random_range(f64::MIN_POSITIVE..1.0).ln();
            let &(pods, gpus) = SHAPES.choose(&mut rng).context("no shapes")?;
            let team = rng.random_range(0..self.teams);
            let seconds = 3600.0 * HOURS[team % HOURS.len()] * rng.random_range(0.5..1.5);
            let gang = if pods > 1 { format!("job-{job},{pods}") } else { ",".to_owned() };
            let (cores, memory) = (8 * gpus, 64 * gpus);
            for pod in 0..pods {
                writeln!(
                    csv,
                    "job-{job}-{pod},team-{team},{arrival:.0},{seconds:.0},{gang},{cores},{memory}Gi,{gpus}"
                )?;
            }
        }
        Ok(csv)
    }
}

pub fn nodes_csv(nodes: usize) -> Result<String> {
    let mut csv = "name,cpu,memory,nvidia.com/gpu\n".to_owned();
    (0..nodes).try_for_each(|index| writeln!(csv, "node-{index},96,768Gi,8"))?;
    Ok(csv)
}

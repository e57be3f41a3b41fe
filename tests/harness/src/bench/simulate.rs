//! How `stowage simulate` grows with its input.

use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::Args;
use super::comparison::Comparison;
use super::process::peak_mebibytes;
use super::workload::{Format, Jobs, nodes_csv};
use crate::tools;

/// The mean of the sizes below.
const GPUS_PER_POD: f64 = 2.2;
const LOAD: f64 = 1.3;
const MEAN_RUN_SECONDS: f64 = 3600.0;

#[derive(Clone, Copy)]
struct Workload {
    nodes: usize,
    pods: usize,
    /// Whether pods start now or never, and do not end. Otherwise they come and go.
    fill: bool,
    /// Whether each pod has a size and value of its own, as under a vertical autoscaler.
    unique: bool,
}

struct Run {
    seconds: f64,
    mebibytes: f64,
    summary: Value,
}

pub fn measure(args: &Args) -> Result<()> {
    measure_growth(args)?;
    let small = Workload { nodes: 100, pods: 3000, fill: false, unique: false };
    let long = Workload { pods: 30_000, ..small };
    let fill = Workload { nodes: 1000, pods: 4700, fill: true, unique: false };
    for (what, baseline, subject) in [
        ("ten times the lone pods", small, long),
        ("ten times the nodes, with lone pods", long, Workload { nodes: 1000, ..long }),
        ("every pod unique", small, Workload { unique: true, ..small }),
        ("every pod unique, on a fill", fill, Workload { unique: true, ..fill }),
    ] {
        let comparison = |unit| Comparison::new(format!("{unit}, {what}"), "without", "with");
        let (mut time, mut memory) = (comparison("Seconds"), comparison("Peak MiB"));
        let mut bound = comparison("Percent of the LP bound");
        for _ in 0..args.repeats {
            let (before, after) = (baseline.simulate()?, subject.simulate()?);
            time.record(before.seconds, after.seconds);
            memory.record(before.mebibytes, after.mebibytes);
            if subject.fill {
                bound.record(before.percent_of_bound()?, after.percent_of_bound()?);
            }
        }
        println!("{time}\n{}", if subject.fill { bound } else { memory });
    }
    Ok(())
}

/// With gangs, learnt run times and guarantees in use.
fn measure_growth(args: &Args) -> Result<()> {
    let small = Jobs { nodes: 20, jobs: 3000, teams: 8, load: 0.9 };
    let (long, wide) = (Jobs { jobs: 30_000, ..small }, Jobs { nodes: 200, jobs: 10_000, ..small });
    let run = |jobs: Jobs, format: Format| {
        let folder = tempfile::tempdir()?;
        jobs.write(folder.path(), 1, format)?;
        let share = json!({"nvidia.com/gpu": 8 * jobs.nodes / jobs.teams});
        let guarantees: Value =
            (0..jobs.teams).map(|team| (format!("team-{team}"), share.clone())).collect();
        simulate(folder.path(), &json!({"fairShare": {"guarantees": guarantees}}))
    };
    let month = Jobs { nodes: 234, jobs: 100_000, ..small };
    for (what, format, baseline, subject) in [
        ("ten times the jobs", Format::Csv, small, long),
        ("ten times the nodes", Format::Csv, long, Jobs { nodes: 200, ..long }),
        ("ten times the teams", Format::Csv, wide, Jobs { teams: 80, ..wide }),
        (
            "a month of sacct against three days",
            Format::Sacct,
            Jobs { jobs: 10_000, ..month },
            month,
        ),
    ] {
        let comparison = |unit| Comparison::new(format!("{unit}, {what}"), "without", "with");
        let (mut time, mut memory) = (comparison("Seconds"), comparison("Peak MiB"));
        for _ in 0..args.repeats {
            let (before, after) = (run(baseline, format)?, run(subject, format)?);
            time.record(before.seconds, after.seconds);
            memory.record(before.mebibytes, after.mebibytes);
        }
        println!("{time}\n{memory}");
    }
    Ok(())
}

/// The folder has the files of the nodes and the pods.
fn simulate(folder: &Path, spec: &Value) -> Result<Run> {
    let policy = json!({"apiVersion": "stowage.dev/v1alpha1", "kind": "PlacementPolicy", "metadata": {"name": "default"}, "spec": spec});
    fs::write(folder.join("policy.yaml"), policy.to_string())?;
    let mut command = tools::command("stowage")?;
    // A short trace is otherwise replayed more often than a long one, which would flatter the ratios.
    command.args(["simulate", "-o", "json", "--replays", "1"]);
    for (flag, file) in
        [("--nodes", "nodes.csv"), ("--pods", "pods.csv"), ("--policy", "policy.yaml")]
    {
        command.arg(flag).arg(folder.join(file));
    }
    let summary = folder.join("summary.json");
    command.stdout(fs::File::create(&summary)?);

    let (start, mut child, mut mebibytes) = (Instant::now(), command.spawn()?, 0.0);
    while child.try_wait()?.is_none() {
        mebibytes = peak_mebibytes(child.id()).unwrap_or(mebibytes);
        std::thread::sleep(Duration::from_millis(2));
    }
    let seconds = start.elapsed().as_secs_f64();
    ensure!(child.wait()?.success(), "{command:?} failed");
    Ok(Run { seconds, mebibytes, summary: serde_json::from_slice(&fs::read(summary)?)? })
}

impl Workload {
    fn simulate(self) -> Result<Run> {
        let folder = tempfile::tempdir()?;
        fs::write(folder.path().join("nodes.csv"), nodes_csv(self.nodes)?)?;
        fs::write(folder.path().join("pods.csv"), self.pods_csv()?)?;
        simulate(folder.path(), &json!({"expectedArrivals": self.fill.then_some(self.pods)}))
    }

    fn pods_csv(self) -> Result<String> {
        let mut csv =
            "name,arrival,duration,patience,value,priority,cpu,memory,nvidia.com/gpu\n".to_owned();
        let gap = MEAN_RUN_SECONDS * GPUS_PER_POD / (LOAD * 8.0 * self.nodes as f64);
        let mut rng = StdRng::seed_from_u64(1);
        for index in 0..self.pods {
            let gpus = *[1, 1, 1, 1, 1, 1, 2, 2, 4, 8].choose(&mut rng).context("no sizes")?;
            let cores = gpus * rng.random_range(1..=4) * 4;
            let (priority, factor) = [(0, 1.0), (100, 2.0), (1000, 4.0)][rng.random_range(0..3)];
            let run = -MEAN_RUN_SECONDS * rng.random_range(f64::MIN_POSITIVE..1.0).ln();
            // Drawn either way, so that both traces are the same in all else.
            let [cpu, memory, value] = [(); 3]
                .map(|()| rng.random_range(0.8..1.2))
                .map(|blur| if self.unique { blur } else { 1.0 });
            let (duration, patience) = if self.fill {
                (String::new(), 0.0)
            } else {
                (format!("{run:.0}"), MEAN_RUN_SECONDS)
            };
            writeln!(
                csv,
                "pod-{index},{:.3},{duration},{patience},{},{priority},{:.0}m,{:.0}Mi,{gpus}",
                index as f64 * gap,
                f64::from(gpus) * factor * value,
                (f64::from(cores.min(80)) * 1000.0 * cpu),
                f64::from(cores) * 4096.0 * memory,
            )?;
        }
        Ok(csv)
    }
}

impl Run {
    fn percent_of_bound(&self) -> Result<f64> {
        let value = self.summary["runs"][0]["finalValue"].as_f64().context("no finalValue")?;
        Ok(100.0 * value / self.summary["lpBound"].as_f64().context("no bound")?)
    }
}

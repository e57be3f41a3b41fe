//! The real Volcano and KAI beside Stowage. They take turns, each on a fresh control plane.

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use serde_json::{Value, json};

use super::comparison::spread;
use super::fixtures;
use super::load::{binding_rate, gang_start};
use super::process::peak_mebibytes;
use super::workload::{Format, Jobs};
use crate::cluster::{Cluster, Options, PodHandling};
use crate::peers::Peer;
use crate::replay::{BY_VALUE, EACH_JOB_ALIKE, Playback, Scheduler, mean_wait, replay};
use crate::sandbox::Process;
use crate::trace::{Arrival, Source, Trace};

const NODES: usize = 500;
const PODS: usize = 1000;
const GANG_SIZE: u32 = 512;
const WORKLOAD: Jobs = Jobs { nodes: 16, jobs: 240, teams: 4, load: 1.1 };
/// Unless a speed is given, a workload is played in this time.
const PLAYING_TIME: Duration = Duration::from_secs(90);

#[derive(clap::Args)]
pub struct Args {
    /// What to measure
    #[arg(value_delimiter = ',', default_value = "speed,waits,taking-back")]
    parts: Vec<Part>,
    /// The ratios are to the first of these
    #[arg(long, value_delimiter = ',', default_value = "stowage,volcano,kai")]
    schedulers: Vec<Contender>,
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    repeats: u32,
    /// Plays the workload this many times faster [default: so that it takes 90 s]
    #[arg(long)]
    speed: Option<f64>,
    #[command(flatten)]
    source: Source,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Throughput, the start of a gang, and memory, on an empty pool
    Speed,
    /// The waits on a workload with gangs, which is synthetic unless one is given
    Waits,
    /// The start of a guaranteed gang on a pool full of borrowers, always beside Kueue and KAI
    TakingBack,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Contender {
    Stowage,
    StowageGated,
    Volcano,
    Kai,
}

impl Contender {
    fn scheduler(self) -> Scheduler {
        match self {
            Self::Stowage | Self::StowageGated => Scheduler::Stowage,
            Self::Volcano => Scheduler::Peer(Peer::Volcano),
            Self::Kai => Scheduler::Peer(Peer::Kai),
        }
    }

    fn chart_values(self) -> Value {
        if self == Self::StowageGated { json!({"holdBehindGates": true}) } else { json!({}) }
    }
}

pub async fn run(args: &Args) -> Result<()> {
    for part in &args.parts {
        match part {
            Part::Speed => {
                let titles = [
                    format!("Pods bound per second, {PODS} on {NODES} nodes"),
                    format!(
                        "Seconds from the last pod of a gang of {GANG_SIZE} to its last binding"
                    ),
                    "Peak MiB of all the scheduler's processes".to_owned(),
                ];
                in_turns(args, titles, speed).await?;
            }
            Part::Waits => compare_waits(args).await?,
            Part::TakingBack => super::taking_back::compare(args.repeats).await?,
        }
    }
    Ok(())
}

async fn speed(contender: Contender) -> Result<[f64; 3]> {
    let options = Options { pods: PodHandling::Record, ..Options::default() };
    let cluster = Cluster::start(&format!("compare-{contender:?}"), options).await?;
    cluster.add_nodes((0..NODES).map(fixtures::node)).await?;
    let scheduler = contender.scheduler();
    let processes = scheduler.start(&cluster, &contender.chart_values()).await?;
    if scheduler == Scheduler::Stowage {
        cluster.policy_status("default", |_| true).await?;
    }
    let gang = gang_start(&cluster, scheduler, GANG_SIZE).await?;
    let rate = binding_rate(&cluster, scheduler, PODS).await?;
    cluster.ledger().audit()?;

    let replicas = cluster.replicas();
    let containers = replicas.iter().flat_map(|it| [&it.stowage, &it.scheduler]);
    let ids = processes.iter().map(Process::id).chain(containers.filter_map(|it| it.process_id()));
    Ok([rate, gang.as_secs_f64(), ids.map(peak_mebibytes).sum::<Result<f64>>()?])
}

async fn compare_waits(args: &Args) -> Result<()> {
    let (folder, mut source) = (tempfile::tempdir()?, args.source.clone());
    let origin = if source.nodes.is_some() { "" } else { "synthetic " };
    if source.nodes.is_none() {
        let (nodes, pods) = WORKLOAD.write(folder.path(), source.seed.into(), Format::Csv)?;
        (source.nodes, source.pods) = (Some(nodes), Some(pods));
    }
    let trace = &Trace::load(&source).await?;
    ensure!(
        !trace.is_sequential(),
        "waits are compared only under Adaptive, and where pods can wait"
    );
    let speed = args.speed.unwrap_or(trace.length().div_duration_f64(PLAYING_TIME).max(1.0));
    ensure!(speed > 0.0, "--speed must be above zero");
    let (pods, nodes) = (trace.arrivals.len(), trace.nodes.len());
    println!("Playing {pods} {origin}pods on {nodes} nodes, {speed:.0} times as fast.");

    let waits = async |contender: Contender| {
        let playback = Playback { speed, values: contender.chart_values() };
        let name = format!("compare-{contender:?}");
        let outcome = replay(&name, trace, contender.scheduler(), &playback).await?;
        let wait = |it: &Arrival| Some(outcome[&it.pod.name].wait()?.mul_f64(speed));
        Ok([EACH_JOB_ALIKE, BY_VALUE].map(|weight| mean_wait(trace, wait, weight) / 60.0))
    };
    let titles = ["A job's mean wait, in the workload's minutes", "The same, weighted by value"];
    in_turns(args, titles.map(Into::into), waits).await
}

/// Prints each figure for each scheduler, and its ratio to the first one's of the same repeat.
async fn in_turns<const N: usize>(
    args: &Args,
    titles: [String; N],
    measure: impl AsyncFn(Contender) -> Result<[f64; N]>,
) -> Result<()> {
    let mut runs: Vec<Vec<[f64; N]>> = vec![Vec::new(); args.schedulers.len()];
    for repeat in 1..=args.repeats {
        for (&contender, runs) in args.schedulers.iter().zip(&mut runs) {
            let figures = measure(contender).await?;
            eprintln!("run {repeat} of {}, {contender:?}: {figures:.1?}", args.repeats);
            runs.push(figures);
        }
    }
    for (nth, title) in titles.iter().enumerate() {
        println!("{title}: median (range) of {}", args.repeats);
        for (contender, own) in args.schedulers.iter().zip(&runs) {
            let figures: Vec<f64> = own.iter().map(|run| run[nth]).collect();
            let ratios: Vec<f64> =
                figures.iter().zip(&runs[0]).map(|(it, first)| it / first[nth]).collect();
            println!(
                "  {:<14}{:<34} ratio{}",
                format!("{contender:?}"),
                spread(&figures),
                spread(&ratios)
            );
        }
    }
    Ok(())
}

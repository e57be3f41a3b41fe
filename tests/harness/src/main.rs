//! What `make cluster`, `demo`, `faults`, `bench`, `compare` and `generate` run.

use std::fs;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use harness::bench::compare;
use harness::cluster::{Cluster, Options};
use harness::faults::Plan;
use harness::{bench, demo, faults, generate, stories, tools};
use serde_json::Value;
use tokio::signal::unix::{SignalKind, signal};

/// A real local control plane that runs Stowage's chart. STOWAGE_BIN names the binary to run.
#[derive(Parser)]
enum Command {
    /// Run a cluster with the chart installed and no nodes, until interrupted
    Cluster {
        /// Chart values, as JSON
        #[arg(long, default_value = "{}", value_parser = str::parse::<Value>)]
        values: Value,
    },
    /// Play one workload through a tuned kube-scheduler and through Stowage
    Demo(demo::Args),
    /// Break things under a churning workload, and check that no pod is stranded
    Faults {
        #[arg(long, value_delimiter = ',', default_value = "Adaptive,VGAP")]
        algorithms: Vec<String>,
        #[arg(long, default_value_t = 1)]
        seed: u64,
        /// At least this many faults under each algorithm
        #[arg(long, default_value_t = 52)]
        faults: usize,
        /// At least this many pods under each algorithm
        #[arg(long, default_value_t = 5000)]
        pods: usize,
        /// Gate every pod, and not only those of a long queue
        #[arg(long)]
        gates: bool,
    },
    /// Play random stories through kube-scheduler with and without Stowage
    Stories(stories::Args),
    /// Measure the whole system beside kube-scheduler alone
    Bench(bench::Args),
    /// Measure Volcano, KAI and Stowage on the same workloads
    Compare(compare::Args),
    /// Rewrite the generated files
    Generate,
}

#[tokio::main]
async fn main() -> Result<()> {
    match Command::parse() {
        Command::Cluster { values } => run_cluster(&values).await,
        Command::Demo(args) => demo::run(&args).await,
        Command::Faults { algorithms, seed, faults, pods, gates } => {
            for algorithm in &algorithms {
                let report = faults::run(
                    &format!("faults-{algorithm}"),
                    &Plan {
                        algorithm,
                        seed,
                        faults,
                        pods,
                        devices: tools::kubernetes_is_at_least(harness::devices::DEVICES_SINCE),
                        gates,
                        slack: Duration::ZERO,
                    },
                )
                .await?;
                println!("\n{algorithm} kept every promise: {report}");
            }
            Ok(())
        }
        Command::Stories(args) => stories::run(&args).await,
        Command::Bench(args) => bench::run(&args).await,
        Command::Compare(args) => compare::run(&args).await,
        Command::Generate => generate::write_all().await,
    }
}

async fn run_cluster(values: &Value) -> Result<()> {
    println!("Starting the control plane, and installing the chart.");
    let cluster = Cluster::start("cluster", Options::with_controllers()).await?;
    cluster.install(values).await?;

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut hangup = signal(SignalKind::hangup())?;
    let kubeconfig = tools::repository("target/cluster/kubeconfig");
    // Renamed into place, because scripts take its presence to mean that the cluster is ready.
    let staged = tempfile::NamedTempFile::new_in(tools::repository("target/cluster"))?;
    fs::write(&staged, fs::read(&cluster.control_plane.kubeconfig)?)?;
    staged.persist(&kubeconfig)?;

    println!("Ready, with no nodes. Ctrl-C stops it. In another terminal:\n");
    println!("  export KUBECONFIG={}", kubeconfig.display());
    println!("  export PATH={}:$PATH", tools::repository("target/cluster/bin").display());
    println!("\nLogs are in {}.", cluster.control_plane.sandbox.logs().display());
    tokio::select! {
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
        _ = hangup.recv() => {}
    }
    Ok(fs::remove_file(kubeconfig)?)
}

//! The command line. A subcommand of any size has a module, with its arguments and a `run`.

mod connection;
mod describe;
mod devices;

mod experiment;
mod explain;
mod failure;
mod feed;
mod files;
mod gang;
mod guarantee;
mod job_name;
mod kubeconfig;
mod liveness;
mod out_of_use;
mod output;
mod overrides;
mod prometheus;
mod queue;
mod serve;
mod simulate;
mod snapshot;
mod status;
mod ui;
mod ungate;
mod usage;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

use crate::k8s::crd::{self, Action};

const EXAMPLES: &str = "\
Examples:
  stowage ui --demo                                    see a simulated pool in a browser
  stowage simulate                                     try it on a synthetic workload
  stowage simulate --pods sacct.txt                    replay a Slurm cluster's history
  stowage snapshot --out pool --prometheus URL         rebuild your own pool's history
  stowage simulate --nodes pool/nodes.csv --pods pool/pods.csv --report report.html
  stowage status                                       what each policy is doing
  stowage queue -n research                            the waiting jobs, and when each should start
  stowage explain -n research job/trainer              why a job waits
  stowage usage --since 30d                            GPU-hours by team";

/// Schedules Kubernetes pools that are often full.
#[derive(Debug, Parser)]
#[command(name = "stowage", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    Ui(ui::Args),
    Simulate(simulate::Args),
    Snapshot(Box<snapshot::Args>),
    Status(status::Args),
    Queue(queue::Args),
    Explain(explain::Args),
    Usage(usage::Args),
    /// Move a waiting job to the front of the queue, as an administrator
    #[command(after_help = "Example:\n  stowage bump research/trainer --reason 'paper deadline'")]
    Bump(overrides::Args),
    /// Keep a waiting job from starting, as an administrator
    #[command(after_help = "Example:\n  stowage hold job/sweep -n research")]
    Hold(overrides::Args),
    /// Take back a hold or a bump
    #[command(after_help = "Example:\n  stowage release job/sweep -n research")]
    Release(overrides::Args),
    Guarantee(guarantee::Args),
    Experiment(experiment::Args),
    Serve(serve::Args),
    Ungate(ungate::Args),
    /// Print the definitions of Stowage's resources
    #[command(after_help = "Example:\n  stowage crd | kubectl apply --server-side -f -")]
    Crd,
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(stowage completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Runs the subcommand that the process's arguments name.
#[must_use]
pub fn main() -> ExitCode {
    match Cli::parse().command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => failure::report(&error),
    }
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Simulate(args) => args.run(),
            Self::Snapshot(args) => args.run(),
            Self::Status(args) => args.run(),
            Self::Ui(args) => args.run(),
            Self::Queue(args) => args.run(),
            Self::Explain(args) => args.run(),
            Self::Usage(args) => args.run(),
            Self::Bump(args) => args.run(Some(Action::Bump)),
            Self::Hold(args) => args.run(Some(Action::Hold)),
            Self::Release(args) => args.run(None),
            Self::Guarantee(args) => args.run(),
            Self::Experiment(args) => args.run(),
            Self::Serve(args) => args.run(),
            Self::Ungate(args) => args.run(),
            Self::Crd => {
                let documents: Vec<String> = crd::definitions()
                    .iter()
                    .map(serde_saphyr::to_string)
                    .collect::<Result<_, _>>()?;
                output::print(documents.join("---\n").trim_end())
            }
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "stowage", &mut script);
                output::print(String::from_utf8(script)?.trim_end())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_arguments_are_consistent() {
        Cli::command().debug_assert();
    }
}

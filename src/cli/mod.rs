//! The command line. A subcommand of any size has a module, with its arguments and a `run`.

mod connection;
mod describe;
mod devices;
mod expected_start;
mod experiment;
mod explain;
mod failure;
mod files;
mod gang;
mod guarantee;
mod kubeconfig;
mod out_of_use;
mod output;
mod prometheus;
mod serve;
mod simulate;
mod snapshot;
mod status;
mod ungate;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

use crate::k8s::crd::{self, NodeReservation, PlacementPolicy};

const EXAMPLES: &str = "\
Examples:
  stowage simulate                                     try it on a synthetic workload
  stowage simulate --pods sacct.txt                    replay a Slurm cluster's history
  stowage snapshot --out pool --prometheus URL         rebuild your own pool's history
  stowage simulate --nodes pool/nodes.csv --pods pool/pods.csv --report report.html
  stowage status                                       what each policy is doing
  stowage explain -n research trainer-0                why a pod waits";

/// Schedules Kubernetes pools that are often full.
#[derive(Debug, Parser)]
#[command(name = "stowage", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    Simulate(simulate::Args),
    Snapshot(Box<snapshot::Args>),
    Status(status::Args),
    Explain(explain::Args),
    Guarantee(guarantee::Args),
    Experiment(experiment::Args),
    Serve(serve::Args),
    Ungate(ungate::Args),
    /// Print the definitions of the resources PlacementPolicy and NodeReservation
    #[command(after_help = "Example:\n  stowage crd | kubectl apply --server-side -f -")]
    #[allow(clippy::doc_markdown, reason = "this is help text")]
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
            Self::Explain(args) => args.run(),
            Self::Guarantee(args) => args.run(),
            Self::Experiment(args) => args.run(),
            Self::Serve(args) => args.run(),
            Self::Ungate(args) => args.run(),
            Self::Crd => {
                let definitions =
                    [crd::definition::<PlacementPolicy>(), crd::definition::<NodeReservation>()];
                let documents: Vec<String> =
                    definitions.iter().map(serde_saphyr::to_string).collect::<Result<_, _>>()?;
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

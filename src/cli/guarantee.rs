//! `stowage guarantee`: what an algorithm's parameters prove.

use anyhow::{Result, bail};
use clap::ValueEnum;
use serde::Serialize;

use super::{failure::misuse, output::Format};
use crate::{
    human::table,
    packing::{Algorithm, Sampling},
};

const EXAMPLES: &str = "\
A ratio of c means that expected value is at least the best offline packing's divided by c, if
a known number of pods arrive in random order and none ends.

Examples:
  stowage guarantee                               VGAP's default and best pairs for three resources
  stowage guarantee -d 2 --q1 0.5 --q2 0.75       what another pair proves
  stowage guarantee --algorithm VMKP --q1 0.8     VMKP takes q1 alone
  stowage guarantee -o json";

/// Show the competitive ratio that an algorithm's q1 and q2 prove
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Args {
    /// The algorithm, as a policy names it
    #[arg(short, long, value_enum, ignore_case = true, default_value = "VGAP")]
    algorithm: Name,
    /// How many resources are packed
    #[arg(short, long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..=1000))]
    dimensions: u16,
    /// The share of arrivals that are only observed
    #[arg(long, visible_alias = "q")]
    q1: Option<f64>,
    /// The share of arrivals before the LP takes over from matching
    #[arg(long)]
    q2: Option<f64>,
    /// How to print the result
    #[arg(short, long, value_enum, default_value_t)]
    output: Format,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
#[value(rename_all = "verbatim")]
enum Name {
    #[value(name = "VGAP")]
    Vgap,
    #[value(name = "ZeroOneVGAP")]
    ZeroOneVgap,
    #[value(name = "VMKP")]
    Vmkp,
    Kesselheim,
    /// Accepted only to say why it has no ratio.
    #[value(hide = true)]
    Adaptive,
}

#[derive(Debug, Serialize)]
struct Report {
    algorithm: String,
    dimensions: usize,
    default: Proof,
    best: Proof,
    #[serde(skip_serializing_if = "Option::is_none")]
    given: Option<Proof>,
}

#[derive(Debug, Serialize)]
struct Proof {
    q1: f64,
    q2: f64,
    ratio: Option<f64>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        self.output.print(&self.report().map_err(misuse)?, Report::text)
    }

    fn report(&self) -> Result<Report> {
        let algorithm = match self.algorithm {
            Name::Vgap => Algorithm::Vgap,
            Name::ZeroOneVgap => Algorithm::ZeroOneVgap,
            Name::Vmkp => Algorithm::Vmkp,
            Name::Kesselheim => Algorithm::Kesselheim,
            Name::Adaptive => bail!(
                "Adaptive has no proven ratio: `stowage simulate` measures it on your workload"
            ),
        };
        let given = match (algorithm, self.q1, self.q2) {
            (_, None, None) => None,
            (Algorithm::Vmkp, Some(q), None) => Some(Sampling::single(q)?),
            (Algorithm::Vmkp, _, Some(_)) => {
                bail!("VMKP has no matching phase: give --q1 alone, as its q")
            }
            (_, Some(q1), Some(q2)) => Some(Sampling::new(q1, q2)?),
            _ => bail!("give both --q1 and --q2, or neither"),
        };
        let dimensions = self.dimensions.into();
        let proof = |it: Sampling| Proof {
            q1: it.q1(),
            q2: it.q2(),
            ratio: algorithm.ratio(dimensions, it),
        };
        Ok(Report {
            algorithm: self
                .algorithm
                .to_possible_value()
                .map(|it| it.get_name().into())
                .unwrap_or_default(),
            dimensions,
            default: proof(algorithm.default_sampling(dimensions)),
            best: proof(algorithm.best_sampling(dimensions)),
            given: given.map(proof),
        })
    }
}

impl Report {
    fn text(&self) -> String {
        let mut table = table(["PAIR", "Q1", "Q2", "RATIO", "EXPECTED VALUE"]);
        let rows = [
            ("default", Some(&self.default)),
            ("best", Some(&self.best)),
            ("given", self.given.as_ref()),
        ];
        for (pair, proof) in rows {
            let Some(Proof { q1, q2, ratio }) = proof else { continue };
            let (ratio, meaning) = match ratio {
                Some(ratio) => (
                    format!("{ratio:.2}"),
                    format!("at least {:.2}% of the optimum", 100.0 / ratio),
                ),
                None => ("none".into(), "this pair proves nothing".into()),
            };
            table.add_row([pair.into(), format!("{q1:.4}"), format!("{q2:.4}"), ratio, meaning]);
        }
        format!("{}, d = {}\n\n{}", self.algorithm, self.dimensions, table.trim_fmt())
    }
}

//! `stowage experiment`: what the algorithms earn in practice, in the paper's own model.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result};
use indicatif::ProgressIterator;

use super::{
    files,
    output::{self, Format},
};
use crate::{
    experiment::{Instance, Results, Row, Study, family, orlib, plot, tables},
    human::printable,
    trace,
};

const EXAMPLES: &str = "\
Items are packed or refused on arrival and never leave. Each figure is the mean share of the
optimum, or of its LP bound. The same arguments give the same figures.

Examples:
  stowage experiment --plot results.svg            generated instances, and the grid of q1 and q2
  stowage experiment --files-only --nodes nodes.csv --pods pods.csv --load 1.3
  stowage experiment --files-only --orlib mknapcb1.txt mknapcb4.txt --orlib-optima mkcbres.txt";

/// Measure the proven algorithms, greedy and Adaptive against the optimum
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("files").args(["nodes", "orlib"]).multiple(true))]
pub struct Args {
    /// Also pack these nodes, in any format that `stowage simulate` reads
    #[arg(long, value_name = "FILE", requires = "pods")]
    nodes: Option<PathBuf>,
    /// The pods for those nodes. Only their requests and values count
    #[arg(long, value_name = "FILE", requires = "nodes")]
    pods: Option<PathBuf>,
    /// Draw from those pods until they ask for this multiple of the scarcest resource
    #[arg(long, requires = "pods", value_parser = super::simulate::load)]
    load: Option<f64>,
    /// Also pack these OR-Library multidimensional knapsacks
    #[arg(long, value_name = "FILE", num_args = 1..)]
    orlib: Vec<PathBuf>,
    /// Fail unless their LP optima are those published in this file (mkcbres.txt)
    #[arg(long, value_name = "FILE", requires = "orlib")]
    orlib_optima: Option<PathBuf>,
    /// Leave out the generated instances
    #[arg(long, requires = "files", conflicts_with_all = ["plot", "runs"])]
    files_only: bool,
    /// Runs for each figure on generated instances
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// Random orders of each instance in a file
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    orders: u32,
    /// Seeds the instances, their orders and the algorithms
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Draw the results on generated instances, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// How to print the results
    #[arg(short, long, value_enum, default_value_t)]
    output: Format,
}

impl Args {
    pub fn run(self) -> Result<()> {
        self.check_plot()?;
        let mut results = Results::default();
        let mut given = Vec::new();
        for path in &self.orlib {
            given.push((path, orlib::problems(path)?));
        }
        if let Some(path) = &self.orlib_optima {
            results.published =
                Some(orlib::check(path, given.iter().map(|(_, it)| it.as_slice()))?);
        }
        if let (Some(nodes), Some(pods)) = (&self.nodes, &self.pods) {
            given.push((pods, vec![self.pool(nodes, pods)?]));
        }

        let study = Study { runs: self.runs, orders: self.orders, seed: self.seed };
        if !self.files_only {
            output::note(
                "Measuring generated instances. With the default --runs this takes a few minutes.",
            );
            for family in family::ALL.iter().progress() {
                for &d in family.dimensions {
                    results.generated.push(study.generated(family, d)?);
                }
            }
            results.grid = study.grid()?;
        }
        for (path, instances) in &given {
            results.files.push(measure_file(study, path, instances)?);
        }

        self.output.print(&results, tables::render)?;
        if let Some(path) = &self.plot {
            files::write(path, plot::render(&results).as_bytes())?;
        }
        Ok(())
    }

    fn check_plot(&self) -> Result<()> {
        self.plot.as_deref().map_or(Ok(()), files::check_folder_of)?;
        let inputs = [&self.nodes, &self.pods, &self.orlib_optima].into_iter().flatten();
        files::check_distinct(inputs.chain(&self.orlib), self.plot.iter())
    }

    fn pool(&self, nodes: &Path, pods: &Path) -> Result<Instance> {
        let mut trace = trace::read(nodes, pods)?;
        for job in &mut trace.jobs {
            // In the paper's model nothing ends, and there are no devices to share.
            job.duration = None;
            job.pod.requests = Arc::new(job.pod.requests.iter().collect());
        }
        if let Some(load) = self.load {
            trace = trace.drawn_to_load(load, self.seed)?;
        }
        trace.notes.iter().for_each(output::note);
        Instance::of_trace(&trace).with_context(|| pods.display().to_string())
    }
}

fn measure_file(study: Study, path: &Path, instances: &[Instance]) -> Result<Row> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = printable(&name);
    output::note(format_args!("Measuring {name}."));
    study.given(&name, instances).with_context(|| name.to_string())
}

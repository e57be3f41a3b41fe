//! Whole-system benchmarks. Each figure is set beside its baseline from the same run, and the
//! two are measured in turns so that a drifting machine affects both.

mod comparison;
mod fixtures;
mod held;
mod load;
mod process;
mod scale;
mod simulate;
mod throughput;

use anyhow::Result;
use serde_json::{Value, json};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Row {
    /// Pods bound per second on an empty pool
    Throughput,
    /// The same with kube-scheduler's default sampling of nodes
    Sampling,
    /// Throughput and waits on a nearly full pool, with 500 pods held
    Held,
    /// Time to ready, peak memory and idle CPU, with 30 running pods a node
    Scale,
    /// The simulator on larger and more varied traces
    Simulate,
}

#[derive(clap::Args)]
pub struct Args {
    /// What to measure
    #[arg(value_delimiter = ',', default_value = "throughput,sampling,held,scale,simulate")]
    rows: Vec<Row>,
    /// Pool sizes; `held` and `scale` use the largest
    #[arg(long, value_delimiter = ',', default_value = "500,5000")]
    nodes: Vec<usize>,
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    repeats: u32,
    /// Chart values to try, as JSON, in every row but `scale` and `simulate`
    #[arg(long, default_value = "{}", value_parser = str::parse::<Value>)]
    values: Value,
}

impl Args {
    /// One replica with no rate limit, then the user's values, then `overrides`.
    fn chart_values(&self, overrides: &Value) -> Value {
        let mut values = json!({"replicas": 1, "scheduler": {"qps": 100_000, "burst": 100_000}});
        json_patch::merge(&mut values, &self.values);
        json_patch::merge(&mut values, overrides);
        values
    }
}

pub async fn run(args: &Args) -> Result<()> {
    let largest = args.nodes.iter().copied().max().unwrap_or_default();
    for row in &args.rows {
        match row {
            Row::Throughput | Row::Sampling => {
                let percentage = if matches!(row, Row::Sampling) { 0 } else { 100 };
                for &nodes in &args.nodes {
                    throughput::measure(args, nodes, percentage).await?;
                }
            }
            Row::Held => held::measure(args, largest).await?,
            Row::Simulate => simulate::measure(args)?,
            Row::Scale => scale::measure(args, largest).await?,
        }
    }
    Ok(())
}

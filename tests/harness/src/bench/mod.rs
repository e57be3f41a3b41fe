//! Whole-system benchmarks. Each figure is set beside its baseline from the same run, and the
//! two are measured in turns so that a drifting machine affects both.

pub mod compare;
mod comparison;
mod drain;
mod fixtures;
mod held;
mod load;
mod process;
mod scale;
mod simulate;
mod stored;
mod taking_back;
mod throughput;
mod workload;

use anyhow::Result;
use serde_json::{Value, json};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Row {
    /// Pods bound per second on an empty pool
    Throughput,
    /// The same with kube-scheduler's default sampling of nodes
    Sampling,
    /// A new pod's worst wait on a nearly full pool, just after 5,000 pods are held
    Held,
    /// Pods bound per second on that pool, with 5,000 held
    Waiting,
    /// The time to drain 600 jobs of one second
    Drain,
    /// Time to ready, peak memory and idle CPU, with 30 running pods a node
    Scale,
    /// The same on a full pool of 256 teams, with 20 waiting pods a node
    Queue,
    /// The simulator on larger and more varied traces
    Simulate,
}

#[derive(clap::Args)]
pub struct Args {
    /// What to measure
    #[arg(
        value_delimiter = ',',
        default_value = "throughput,sampling,held,waiting,drain,scale,queue,simulate"
    )]
    rows: Vec<Row>,
    /// Pool sizes for `throughput` and `sampling`; `scale` and `queue` use the largest
    #[arg(long, value_delimiter = ',', default_value = "500,5000")]
    nodes: Vec<usize>,
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    repeats: u32,
    /// Chart values to try, as JSON, in every row but `scale`, `queue` and `simulate`
    #[arg(long, default_value = "{}", value_parser = str::parse::<Value>)]
    values: Value,
}

impl Args {
    /// One replica, then the row's values, then the user's.
    fn chart_values(&self, of_row: &Value) -> Value {
        let mut values = json!({"replicas": 1});
        json_patch::merge(&mut values, of_row);
        json_patch::merge(&mut values, &self.values);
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
            Row::Held => held::measure_waits(args).await?,
            Row::Waiting => held::measure_rate(args).await?,
            Row::Drain => drain::measure(args).await?,
            Row::Simulate => simulate::measure(args)?,
            Row::Scale => scale::measure(args, largest, false).await?,
            Row::Queue => scale::measure(args, largest, true).await?,
        }
    }
    Ok(())
}

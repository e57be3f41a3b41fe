//! A workload as nodes and pods for a cluster, with what `stowage simulate` predicts for it.
//!
//! The simulator reads whatever form the user has and saves it in one canonical form, which is
//! the only one read here.

mod notation;
mod rows;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use self::rows::{Reader, read_rows, required};
use crate::objects::{Node, Pod};
use crate::tools;

/// About how long a replay goes on after the last arrival.
const SETTLING: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, clap::Args)]
pub struct Source {
    /// Nodes, in any form that `stowage simulate` reads [default: a synthetic workload]
    #[arg(long, requires = "pods")]
    pub nodes: Option<PathBuf>,
    /// Pods, in any form that `stowage simulate` reads
    #[arg(long, requires = "nodes")]
    pub pods: Option<PathBuf>,
    /// A PlacementPolicy [default: an empty one]
    #[arg(long)]
    pub policy: Option<PathBuf>,
    /// Seeds both the simulator and Stowage
    #[arg(long, default_value_t = 1)]
    pub seed: u32,
}

pub struct Trace {
    pub nodes: Vec<Node>,
    /// In order of time, which counts from the first pod, however late the trace has it.
    pub arrivals: Vec<Arrival>,
    /// Pods that are on their nodes from the start. They take room, and earn nothing.
    pub residents: Vec<Arrival>,
    /// Where the replay departs from the trace, for the user to read.
    pub notes: BTreeSet<String>,
    /// Specs by name.
    pub policies: BTreeMap<String, Value>,
    pub seed: u32,
    pub predicted_nodes: HashMap<String, String>,
    pub predicted_starts: HashMap<String, Duration>,
    pub predicted_value: f64,
}

pub struct Arrival {
    pub pod: Pod,
    pub value: f64,
    pub at: Duration,
    pub duration: Option<Duration>,
    pub patience: Option<Duration>,
    pub limit: Option<Duration>,
    pub gang: Option<String>,
    /// 1 for a lone pod.
    pub gang_size: u32,
}

impl Arrival {
    /// Equal for the members of one gang.
    pub fn job(&self) -> (&str, Option<&str>, Option<&str>) {
        (&self.pod.namespace, self.gang.as_deref(), self.gang.is_none().then_some(&self.pod.name))
    }

    /// Nothing is evicted, so its priority, which may be a system one, plays no part.
    fn resident_on(self, node: &str) -> Self {
        Self { pod: self.pod.on(node).priority(0), at: Duration::ZERO, patience: None, ..self }
    }
}

impl Trace {
    pub async fn load(source: &Source) -> Result<Self> {
        let saved = tempfile::tempdir()?;
        let placements = saved.path().join("placements.csv");
        let mut simulate = tools::command("stowage")?;
        simulate.args([
            "simulate",
            "-o",
            "json",
            "--replays",
            "1",
            "--seed",
            &source.seed.to_string(),
        ]);
        simulate.stdin(Stdio::inherit());
        simulate.arg("--save-trace").arg(saved.path()).arg("--placements").arg(&placements);
        for (flag, path) in
            [("--nodes", &source.nodes), ("--pods", &source.pods), ("--policy", &source.policy)]
        {
            if let Some(path) = path {
                simulate.arg(flag).arg(path);
            }
        }
        if source.nodes.is_none() {
            simulate.args(["--synthetic", "burst"]);
        }
        let summary: Value = serde_json::from_str(&tools::output(simulate).await?)?;

        let mut reader = Reader::default();
        let nodes = read_rows(&saved.path().join("nodes.csv"), |row| reader.node(row))?;
        let mut pods = read_rows(&saved.path().join("pods.csv"), |row| reader.pod(row))?;
        pods.sort_by_key(|(arrival, _)| arrival.at);
        let origin = pods.first().map_or(Duration::ZERO, |(arrival, _)| arrival.at);
        let (mut arrivals, mut residents) = (Vec::new(), Vec::new());
        for (mut arrival, node) in pods {
            arrival.at = arrival.at.saturating_sub(origin);
            match node {
                Some(node) => residents.push(arrival.resident_on(&node)),
                None => arrivals.push(arrival),
            }
        }

        let policies = read_policies(source.policy.as_deref())?;
        if policies.values().any(|spec| spec["value"]["nodeFactors"][0].is_object()) {
            reader.note("Node factors steer Stowage, but count only in the simulator's total.");
        }
        let last = arrivals.last().map_or(Duration::ZERO, |arrival| arrival.at);
        let placements = read_placements(&placements, origin + last + SETTLING)?;
        let (predicted_nodes, predicted_starts) = (placements.into_iter())
            .map(|(pod, node, start)| ((pod.clone(), node), (pod, start.saturating_sub(origin))))
            .unzip();
        Ok(Self {
            nodes,
            arrivals,
            residents,
            notes: reader.notes,
            policies,
            seed: source.seed,
            predicted_nodes,
            predicted_starts,
            predicted_value: summary["runs"][0]["finalValue"]
                .as_f64()
                .context("the simulator gave no finalValue")?,
        })
    }

    /// Whether what matters is the order of arrivals, as under the proven algorithms or when
    /// pods start now or never, and not their timing.
    pub fn is_sequential(&self) -> bool {
        self.policies
            .values()
            .any(|spec| spec["algorithm"].as_str().is_some_and(|name| name != "Adaptive"))
            || self.arrivals.iter().any(|arrival| arrival.patience == Some(Duration::ZERO))
    }

    pub fn length(&self) -> Duration {
        self.arrivals.last().map_or(Duration::ZERO, |arrival| arrival.at)
    }
}

/// Each pod with its node and its start. It leaves out the pods that start after `end`, which a
/// replay does not wait for.
fn read_placements(path: &Path, end: Duration) -> Result<Vec<(String, String, Duration)>> {
    let placements = read_rows(path, |mut row| {
        let start = Duration::try_from_secs_f64(required(&mut row, "start")?.parse()?)?;
        let placement = (required(&mut row, "pod")?, required(&mut row, "node")?, start);
        Ok((start <= end).then_some(placement))
    })?;
    Ok(placements.into_iter().flatten().collect())
}

fn read_policies(path: Option<&Path>) -> Result<BTreeMap<String, Value>> {
    let Some(path) = path else { return Ok([("default".to_owned(), json!({}))].into()) };
    let text =
        std::fs::read_to_string(path).with_context(|| format!("reading {}", path.display()))?;
    let documents: Vec<Value> = serde_saphyr::from_multiple(&text)?;
    let policies = documents.iter().flat_map(|document| {
        document["items"].as_array().map_or(std::slice::from_ref(document), Vec::as_slice)
    });
    let entry = |policy: &Value| {
        let name = policy["metadata"]["name"].as_str().unwrap_or("default");
        (name.to_owned(), policy["spec"].clone())
    };
    Ok(policies.map(entry).collect())
}

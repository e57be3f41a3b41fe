//! A workload as nodes and pods for a cluster, with what `stowage simulate` predicts for it.
//!
//! The simulator reads whatever form the user has and saves it in one canonical form, which is
//! the only one read here.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::objects::{Node, Pod};
use crate::resources::Resources;
use crate::tools;

#[derive(Clone, Debug, clap::Args)]
pub struct Source {
    /// Nodes, in any form that `stowage simulate` reads [default: a synthetic burst]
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
    /// In order of time.
    pub arrivals: Vec<Arrival>,
    /// Specs by name.
    pub policies: BTreeMap<String, Value>,
    pub seed: u32,
    pub predicted_nodes: HashMap<String, String>,
    pub predicted_value: f64,
}

pub struct Arrival {
    pub pod: Pod,
    pub value: f64,
    pub at: Duration,
    pub duration: Option<Duration>,
    pub patience: Option<Duration>,
}

type Row = HashMap<String, String>;

impl Trace {
    pub async fn load(source: &Source) -> Result<Self> {
        let saved = tempfile::tempdir()?;
        let placements = saved.path().join("placements.csv");
        let mut simulate = tools::command("stowage")?;
        simulate.args(["simulate", "-o", "json", "--seed", &source.seed.to_string()]);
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

        let mut arrivals = read_rows(&saved.path().join("pods.csv"), arrival)?;
        arrivals.sort_by_key(|arrival| arrival.at);
        let placement = |mut row| Ok((required(&mut row, "pod")?, required(&mut row, "node")?));
        Ok(Self {
            nodes: read_rows(&saved.path().join("nodes.csv"), node)?,
            arrivals,
            policies: read_policies(source.policy.as_deref())?,
            seed: source.seed,
            predicted_nodes: read_rows(&placements, placement)?.into_iter().collect(),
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

fn read_policies(path: Option<&Path>) -> Result<BTreeMap<String, Value>> {
    let Some(path) = path else { return Ok([("default".to_owned(), json!({}))].into()) };
    let policies: Vec<Value> = serde_saphyr::from_multiple(&std::fs::read_to_string(path)?)?;
    let entry = |policy: &Value| {
        let name = policy["metadata"]["name"].as_str().unwrap_or("default");
        (name.to_owned(), policy["spec"].clone())
    };
    Ok(policies.iter().map(entry).collect())
}

fn read_rows<T>(path: &Path, convert: impl Fn(Row) -> Result<T>) -> Result<Vec<T>> {
    let convert = |row: csv::Result<Row>| {
        let mut row = row?;
        row.retain(|_, cell| !cell.is_empty());
        convert(row)
    };
    let rows: Result<_> = csv::Reader::from_path(path)?.deserialize().map(convert).collect();
    rows.with_context(|| format!("reading {}", path.display()))
}

fn required(row: &mut Row, column: &str) -> Result<String> {
    row.remove(column).with_context(|| format!("a row has no {column}"))
}

fn node(mut row: Row) -> Result<Node> {
    let mut node = Node::bare(required(&mut row, "name")?).with(&labels(&mut row));
    set_resources(&mut node.allocatable, &row)?;
    Ok(node)
}

fn arrival(mut row: Row) -> Result<Arrival> {
    let mut seconds = |column| -> Result<_> {
        row.remove(column).map(|cell| Ok(Duration::try_from_secs_f64(cell.parse()?)?)).transpose()
    };
    let (at, duration, patience) =
        (seconds("arrival")?.unwrap_or_default(), seconds("duration")?, seconds("patience")?);
    let value = required(&mut row, "value")?;
    let priority = row.remove("priority").map_or(Ok(0), |cell| cell.parse())?;
    let mut pod = Pod::bare(required(&mut row, "name")?)
        .value(&value)
        .priority(priority)
        .with(&labels(&mut row));
    if let Some(selector) = row.remove("selector") {
        let terms = json!({"nodeSelectorTerms": [{"matchExpressions": requirements(&selector)}]});
        pod = pod.spec(json!({"affinity": {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": terms}}}));
    }
    set_resources(&mut pod.requests, &row)?;
    Ok(Arrival { pod, value: value.parse()?, at, duration, patience })
}

/// The columns that are left once the named ones are taken are resources.
fn set_resources(resources: &mut Resources, row: &Row) -> Result<()> {
    row.iter().try_for_each(|(resource, quantity)| resources.set(resource, quantity))
}

fn labels(row: &mut Row) -> Value {
    let cell = row.remove("labels").unwrap_or_default();
    let labels: BTreeMap<_, _> =
        cell.split(',').filter_map(|label| label.split_once('=')).collect();
    json!({"metadata": {"labels": labels}})
}

/// kubectl's selector syntax, as the requirements of a node affinity.
fn requirements(selector: &str) -> Vec<Value> {
    let mut in_list = false;
    let terms = selector.split(|c| {
        in_list = (in_list || c == '(') && c != ')';
        c == ',' && !in_list
    });
    let operators = [
        ("!=", "NotIn"),
        ("=", "In"),
        (" notin ", "NotIn"),
        (" in ", "In"),
        (">", "Gt"),
        ("<", "Lt"),
    ];
    let requirement = |term: &str| {
        for (symbol, operator) in operators {
            if let Some((key, values)) = term.split_once(symbol) {
                let values: Vec<_> =
                    values.trim_matches(['(', ')', '=', ' ']).split(',').map(str::trim).collect();
                return json!({"key": key.trim(), "operator": operator, "values": values});
            }
        }
        match term.strip_prefix('!') {
            Some(key) => json!({"key": key, "operator": "DoesNotExist"}),
            None => json!({"key": term, "operator": "Exists"}),
        }
    };
    terms.map(str::trim).map(requirement).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_selector_becomes_node_affinity() {
        assert_eq!(
            requirements("zone!=a, gpu in (t4, v100),!spot"),
            [
                json!({"key": "zone", "operator": "NotIn", "values": ["a"]}),
                json!({"key": "gpu", "operator": "In", "values": ["t4", "v100"]}),
                json!({"key": "spot", "operator": "DoesNotExist"}),
            ]
        );
    }
}

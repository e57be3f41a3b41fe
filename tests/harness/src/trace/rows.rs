//! The rows that `stowage simulate --save-trace` writes, as nodes and pods.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::json;

use super::{Arrival, notation};
use crate::objects::{Node, Pod};
use crate::resources::{CPU, MEMORY, Resources};

/// The API server keeps higher ones for its own PriorityClasses.
const HIGHEST_PRIORITY: i32 = 1_000_000_000;
/// A trace with no `pods` column does not count slots, so they must never run out.
const AMPLE_SLOTS: u64 = 1_000_000;

pub type Row = HashMap<String, String>;

pub fn read_rows<T>(path: &Path, mut convert: impl FnMut(Row) -> Result<T>) -> Result<Vec<T>> {
    let convert = |row: csv::Result<Row>| {
        let mut row = row?;
        row.retain(|_, cell| !cell.is_empty());
        convert(row)
    };
    let rows: Result<_> = csv::Reader::from_path(path)?.deserialize().map(convert).collect();
    rows.with_context(|| format!("reading {}", path.display()))
}

pub fn required(row: &mut Row, column: &str) -> Result<String> {
    row.remove(column).with_context(|| format!("a row has no {column}"))
}

#[derive(Default)]
pub struct Reader {
    pub notes: BTreeSet<String>,
    pod_names: HashSet<String>,
}

impl Reader {
    pub fn note(&mut self, note: impl Into<String>) {
        self.notes.insert(note.into());
    }

    pub fn node(&mut self, mut row: Row) -> Result<Node> {
        let mut node =
            Node::bare(required(&mut row, "name")?).offers("pods", AMPLE_SLOTS).with(&json!({
                "metadata": {"labels": notation::labels(&take(&mut row, "labels"))},
                "spec": {"taints": notation::taints(&take(&mut row, "taints"))},
            }));
        self.set_resources(&mut node.allocatable, &row)?;
        Ok(node)
    }

    /// With the node that it is already on, if any.
    pub fn pod(&mut self, mut row: Row) -> Result<(Arrival, Option<String>)> {
        let mut seconds = |column| -> Result<_> {
            row.remove(column)
                .map(|cell| Ok(Duration::try_from_secs_f64(cell.parse()?)?))
                .transpose()
        };
        let (at, duration, patience) =
            (seconds("arrival")?.unwrap_or_default(), seconds("duration")?, seconds("patience")?);
        let limit = seconds("time_limit")?;
        let value = required(&mut row, "value")?;
        // These only go into the value, which the simulator has worked out.
        row.remove("priority_class");
        row.remove("claimed_value");
        // A replay has waits of its own.
        row.remove("recorded_wait");
        if row.remove("device_share").is_some() {
            self.note(
                "A pod that shares a GPU is given a whole one, so the simulator will differ.",
            );
        }
        let node = row.remove("node");
        let priority = row.remove("priority").map_or(Ok(0), |cell| cell.parse())?;
        if priority > HIGHEST_PRIORITY && node.is_none() {
            self.note("System priorities are lowered to 1,000,000,000.");
        }
        let tolerations = take(&mut row, "tolerations");
        let (tolerations, inexpressible) = notation::tolerations(&tolerations);
        for toleration in inexpressible {
            self.note(format!(
                "The toleration {toleration:?} is left out: only `=` and `in` are replayed."
            ));
        }
        let affinity = notation::affinity(&take(&mut row, "selector"), &take(&mut row, "affinity"));

        let mut pod = Pod::bare(self.usable_name(required(&mut row, "name")?))
            .value(&value)
            .priority(priority.min(HIGHEST_PRIORITY))
            .with(&json!({"metadata": {"labels": notation::labels(&take(&mut row, "labels"))}}))
            .spec(json!({"affinity": affinity, "tolerations": tolerations}));
        if let Some(namespace) = row.remove("namespace") {
            pod.namespace = namespace;
        }
        let gang_size = row.remove("gang_size").map_or(Ok(1), |cell| cell.parse())?;
        let gang = row.remove("gang");
        if let Some(gang) = &gang {
            self.note("kube-scheduler alone starts the members of a gang singly.");
            pod = pod.in_gang(gang, gang_size);
        }
        if let Some(label) = row.remove("gang_topology") {
            pod = pod.annotation("stowage.dev/gang-topology", &label);
        }
        self.set_resources(&mut pod.requests, &row)?;
        Ok((
            Arrival { pod, value: value.parse()?, at, duration, patience, limit, gang, gang_size },
            node,
        ))
    }

    /// The ledger knows pods by name alone, and the API server takes only some names.
    fn usable_name(&mut self, mut name: String) -> String {
        let mut number = self.pod_names.len();
        while !is_object_name(&name) || !self.pod_names.insert(name.clone()) {
            self.note("Pods whose names repeat or are not valid are named `renamed-N`, and have no simulated node to compare with.");
            number += 1;
            name = format!("renamed-{number}");
        }
        name
    }

    /// From the columns that are left once the named ones are taken.
    fn set_resources(&mut self, resources: &mut Resources, row: &Row) -> Result<()> {
        for (column, cell) in row {
            if is_resource(column) {
                resources.set(column, cell).with_context(|| format!("in column {column}"))?;
            } else {
                self.note(format!("The column {column:?} is left out."));
            }
        }
        Ok(())
    }
}

fn take(row: &mut Row, column: &str) -> String {
    row.remove(column).unwrap_or_default()
}

fn is_resource(column: &str) -> bool {
    [CPU, MEMORY, "pods", "ephemeral-storage"].contains(&column)
        || ["hugepages-", "attachable-volumes-"].iter().any(|start| column.starts_with(start))
        || column.contains('/')
}

fn is_object_name(name: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    let is_label = |part: &str| {
        part.starts_with(is_plain)
            && part.ends_with(is_plain)
            && part.chars().all(|c| is_plain(c) || c == '-')
    };
    name.len() <= 253 && name.split('.').all(is_label)
}

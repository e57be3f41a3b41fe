//! The nodes that `sinfo` or `scontrol show nodes` lists.

use std::{
    collections::{BTreeMap, HashMap},
    path::Path,
};

use super::tres::Tres;
use crate::trace::{
    Error,
    batch::{Host, host_list},
    limits::{MAX_NODES, at_most},
};

/// How each message on a list that cannot be read ends.
pub const LIST_NODES: &str = "list the nodes with `sinfo --Node --format '%N|%c|%m|%G|%P'`";

/// Nodes of one size, as Slurm prints them.
pub struct NodeRecord<'a> {
    pub names: &'a str,
    pub cpus: &'a str,
    /// In MiB.
    pub memory: &'a str,
    pub gres: &'a str,
    pub partitions: &'a str,
}

/// By name, as a node may be listed once for each of its partitions.
#[derive(Debug, Default)]
pub struct NodeList(BTreeMap<String, Host>);

impl NodeList {
    /// `None` unless the text is the output of `scontrol show nodes`, on one line for each or on many.
    pub fn from_scontrol(path: &Path, text: &str) -> Result<Option<Self>, Error> {
        let mut listed: Vec<(usize, HashMap<&str, &str>)> = Vec::new();
        for (nth, line) in text.lines().enumerate() {
            if line.trim_start().starts_with("NodeName=") {
                listed.push((nth + 1, HashMap::new()));
            }
            let Some((_, fields)) = listed.last_mut() else { continue };
            for (key, value) in line.split_whitespace().filter_map(|word| word.split_once('=')) {
                // Free text, such as a node's reason, comes after the fields that count.
                fields.entry(key).or_insert(value);
            }
        }
        let mut nodes = Self::default();
        for (line, fields) in &listed {
            let any = |keys: &[&str]| {
                keys.iter().find_map(|key| fields.get(key).copied()).unwrap_or_default()
            };
            let record = NodeRecord {
                names: any(&["NodeName"]),
                cpus: any(&["CPUEfctv", "CPUTot"]),
                memory: any(&["RealMemory"]),
                gres: any(&["Gres"]),
                partitions: any(&["Partitions"]),
            };
            nodes.add(&record).map_err(|cause| {
                Error::new(path, format_args!("{cause}; {LIST_NODES}")).on_line(line)
            })?;
        }
        Ok((!listed.is_empty()).then_some(nodes))
    }

    /// Fails with the cause.
    pub fn add(&mut self, record: &NodeRecord) -> Result<(), String> {
        let mut tres = Tres::default();
        let cpus = whole_number(record.cpus)
            .ok_or_else(|| format!("`{:.60}` is not a whole number of CPUs", record.cpus))?;
        tres.add("cpu", cpus.into());
        if record.memory.ends_with(char::is_alphabetic) {
            tres.mebibytes = Tres::parse(&format!("mem={}", record.memory))?.mebibytes;
        } else if !record.memory.is_empty() {
            let cause = || format!("`{:.60}` is not a whole number of MiB", record.memory);
            tres.mebibytes = whole_number(record.memory).ok_or_else(cause)?.into();
        }
        // The rest of an amount such as `24,000` lands here if commas part the cells.
        if record.gres.split(',').next().and_then(whole_number).is_some() {
            return Err(format!("`{:.60}` is not a GRES such as `gpu:4`", record.gres));
        }
        tres.add_gres(record.gres, 1)?;
        for name in host_list::expand(record.names)? {
            let host = self.0.entry(name).or_insert_with_key(|name| Host {
                name: name.clone(),
                size: tres.amounts(),
                models: tres.models().into_iter().collect(),
                ..Host::default()
            });
            // A star marks the default partition.
            host.partitions
                .extend(record.partitions.split(',').map(|it| it.trim_end_matches('*').into()));
        }
        at_most(MAX_NODES, "nodes", self.0.len()).map_err(|cause| cause.to_string())
    }

    pub fn into_hosts(self) -> Vec<Host> {
        self.0.into_values().collect()
    }
}

/// A number such as `24` or `24.0`. `24.000` is none, as the point may set thousands apart.
fn whole_number(text: &str) -> Option<u32> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    whole.parse().ok().filter(|_| fraction.len() != 3 && fraction.bytes().all(|it| it == b'0'))
}

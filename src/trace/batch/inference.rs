//! The nodes that a log implies, for when no file lists them.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    entry::{Amounts, BatchLog, CORES, Entry, GPUS, MEBIBYTES, SHARDS, most, sum},
    host::{Host, pool_of},
    load::Load,
};
use crate::{
    human::{count, whole},
    trace::{
        limits::{MAX_NODES, at_most},
        pool::Pool,
    },
};

/// A log that counts only processors says nothing of where a job's were. They are grouped into no
/// more nodes than this, so that a job of a thousand is not a gang of a thousand.
const MOST_GROUPS: u64 = 32;

const ADVICE: &str = "A pool that was seldom full comes out too small. If it is wrong, give the real ones with --nodes, as `scontrol show nodes` lists them or in the nodes.csv that --save-trace writes.";

impl BatchLog {
    /// Fails with the cause.
    pub fn pool(&self, notes: &mut Vec<String>) -> Result<Pool, String> {
        let (hosts, basis) = if !self.hosts.is_empty() {
            (
                self.named_hosts(),
                "those that jobs ran on, each with what it or a node like it carried for long and often",
            )
        } else if self.cores.is_some() {
            (self.like_hosts()?, "the processors that the log's header states, in groups")
        } else {
            (self.like_hosts()?, "as many like ones as the log kept busy for long and often")
        };
        if hosts.is_empty() && !self.entries.is_empty() {
            return Err("no job in it ran for any time, so it does not show the nodes: name their file with --nodes".into());
        }
        let [cores, _, gpus, _] = hosts.iter().map(|it| it.size).fold(Amounts::default(), sum);
        let gpus = if gpus > 0 { format!(" and {}", count(gpus, "GPU")) } else { String::new() };
        let note = format!(
            "The pool is inferred from the log: {} with {} cores{gpus} in all. They are {basis}. {ADVICE}",
            count(hosts.len(), "node"),
            whole(cores),
        );
        notes.extend((!hosts.is_empty()).then_some(note));
        pool_of(hosts)
    }

    /// For a log that names no nodes: enough like ones for each model of GPU, and for jobs with none.
    ///
    /// Jobs that name no model are taken to have run on the commonest, as far as no other had room.
    fn like_hosts(&self) -> Result<Vec<Host>, String> {
        let (with_gpus, plain): (Vec<&Entry>, Vec<&Entry>) =
            self.entries.iter().filter(|it| it.has_run()).partition(|it| it.has_gpus());
        let mut by_model: BTreeMap<Option<&String>, Vec<&Entry>> = BTreeMap::new();
        for &entry in &with_gpus {
            by_model.entry(entry.models.first()).or_default().push(entry);
        }
        let untyped = by_model.remove(&None).unwrap_or_default();
        let mut models = Vec::from_iter(by_model);
        models.sort_by_key(|(_, entries)| entries.len());
        let (commonest, typed) = models.pop().unwrap_or_default();

        let mut hosts: Vec<Host> = Vec::new();
        for (model, entries) in models {
            let sizes = like_sizes(&entries, carried(&entries))?;
            add_hosts(&mut hosts, sizes, model, &[&entries[..], &untyped].concat());
        }
        let elsewhere: u64 = hosts.iter().map(|it| it.size[GPUS]).fold(0, u64::saturating_add);
        let left = carried(&with_gpus)[GPUS].saturating_sub(elsewhere).max(carried(&typed)[GPUS]);
        let entries = [typed, untyped].concat();
        let mut all = carried(&entries);
        all[GPUS] = all[GPUS].min(left);
        add_hosts(&mut hosts, like_sizes(&entries, all)?, commonest, &entries);

        let all = carried(&plain);
        let sizes = if plain.iter().all(|it| it.nodes.is_none()) && !plain.is_empty() {
            self.groups_of_processors(all)
        } else {
            like_sizes(&plain, all)?
        };
        add_hosts(&mut hosts, sizes, None, &plain);
        Ok(hosts)
    }

    fn groups_of_processors(&self, [cores, memory, ..]: Amounts) -> Vec<Amounts> {
        let cores = self.cores.unwrap_or(cores);
        let real = self.nodes.map_or(1, |nodes| (cores / nodes).max(1));
        let each = real.saturating_mul(cores.div_ceil(real).div_ceil(MOST_GROUPS));
        let memory = memory.div_ceil((cores / each.max(1)).max(1));
        let machine = Entry { total: [cores, 0, 0, 0], ..Entry::default() };
        let groups = machine.parts([each, memory, 0, 0]).into_iter();
        groups.map(|[cores, ..]| [cores, memory, 0, 0]).collect()
    }
}

/// What the jobs took together for long and often, or the largest took alone.
fn carried(entries: &[&Entry]) -> Amounts {
    let sustained = Load::whole(entries.iter().copied()).sustained();
    entries.iter().map(|it| it.total).fold(sustained, most)
}

/// Nodes as large as the jobs' largest part, and as many as `all` their GPUs or else their cores need.
/// Those share the other resources, so that a job with much memory adds no GPUs. Fails with the cause.
fn like_sizes(entries: &[&Entry], all: Amounts) -> Result<Vec<Amounts>, String> {
    let mut size = entries.iter().map(|it| it.largest_part()).fold(Amounts::default(), most);
    let Some(main) = [GPUS, SHARDS, CORES, MEBIBYTES].into_iter().find(|&nth| size[nth] > 0) else {
        return Ok(Vec::new());
    };
    let members = |entry: &Entry| entry.nodes.unwrap_or(1);
    let needed_by = |entry: &&Entry| match size[main].checked_div(entry.largest_part()[main]) {
        Some(on_each) => members(entry).div_ceil(on_each),
        None => 1,
    };
    let nodes = entries.iter().map(needed_by).fold(all[main].div_ceil(size[main]), u64::max);
    at_most(MAX_NODES, "nodes", nodes as usize).map_err(|cause| cause.to_string())?;
    for entry in entries {
        let on_each = members(entry).div_ceil(nodes);
        size = most(size, entry.largest_part().map(|it| it.saturating_mul(on_each)));
    }
    Ok(vec![most(size, all.map(|it| it.div_ceil(nodes))); nodes as usize])
}

/// Adds a node of each size, in the partitions of these jobs.
fn add_hosts(hosts: &mut Vec<Host>, sizes: Vec<Amounts>, model: Option<&String>, jobs: &[&Entry]) {
    let partitions: BTreeSet<&String> = jobs.iter().map(|it| &it.partition).collect();
    for size in sizes {
        hosts.push(Host {
            name: format!("node-{}", hosts.len()),
            size,
            models: model.into_iter().cloned().collect(),
            partitions: partitions.iter().map(|&it| it.clone()).collect(),
        });
    }
}

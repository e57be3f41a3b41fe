//! The nodes that a log implies, for when no file lists them.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    entry::{Amounts, BatchLog, CORES, Entry, GPUS, SHARDS, most, sum},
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
/// A node that was often full at no more than this share of its namesakes' size is a smaller one.
const CLEARLY_SMALLER: f64 = 0.8;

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

    /// By node, the jobs that ran there.
    pub(super) fn visits(&self) -> Vec<Vec<&Entry>> {
        let mut visits = vec![Vec::new(); self.hosts.len()];
        for entry in &self.entries {
            entry.hosts.iter().for_each(|&host| visits[host].push(entry));
        }
        visits
    }

    /// A node's name without its number, which its namesakes share.
    pub(super) fn stem(&self, host: usize) -> &str {
        self.hosts[host].trim_end_matches(|it: char| it.is_ascii_digit())
    }

    /// The log does not show how a job was spread over several nodes. So a node is sized by the jobs
    /// that had only that one, and by the mean load of its family: the namesakes with about its GPUs.
    fn named_hosts(&self) -> Vec<Host> {
        let visits = self.visits();
        let alone = |host: usize| visits[host].iter().copied().filter(|it| it.hosts.len() == 1);
        let loads: Vec<Load> = (0..visits.len()).map(|host| Load::of(alone(host))).collect();
        let own: Vec<Amounts> = (0..visits.len())
            .map(|host| alone(host).map(|it| it.total).fold(loads[host].sustained(), most))
            .collect();
        let models: Vec<BTreeSet<String>> = visits.iter().map(|it| models_of(it)).collect();

        let mut families: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (host, visits) in visits.iter().enumerate().filter(|(_, visits)| !visits.is_empty()) {
            let gpus =
                visits.iter().map(|it| it.largest_part()[GPUS]).fold(own[host][GPUS], u64::max);
            let about = gpus.checked_sub(1).map(u64::checked_ilog2);
            families.entry((self.stem(host), &models[host], about)).or_default().push(host);
        }
        let mut sizes = own.clone();
        for family in families.values() {
            let is_within =
                |entry: &&Entry| entry.hosts.iter().all(|it| family.binary_search(it).is_ok());
            let first_here =
                |&host: &usize| visits[host].iter().copied().filter(move |it| it.hosts[0] == host);
            let within = || family.iter().flat_map(first_here).filter(is_within);
            let parts =
                within().map(Entry::largest_part).chain(family.iter().map(|&host| own[host]));
            let size = parts.fold(Load::of(within()).sustained(), most);
            let main = if size[GPUS] > 0 { GPUS } else { CORES };
            for &host in family {
                let is_smaller = own[host][main] as f64 <= CLEARLY_SMALLER * size[main] as f64
                    && loads[host].is_capped_at(main, own[host][main])
                    && visits[host].iter().all(|it| it.largest_part()[main] <= own[host][main]);
                sizes[host] = if is_smaller { own[host] } else { size };
            }
        }
        for entry in &self.entries {
            make_room_for(entry, &mut sizes);
        }

        let host = |nth: usize| Host {
            name: self.hosts[nth].clone(),
            size: sizes[nth],
            models: models[nth].clone(),
            partitions: visits[nth]
                .iter()
                .map(|it| &it.partition)
                .collect::<BTreeSet<_>>()
                .into_iter()
                .cloned()
                .collect(),
        };
        let mut hosts: Vec<Host> = families.into_values().flatten().map(host).collect();
        hosts.sort_by(|a, b| a.name.cmp(&b.name));
        hosts
    }

    /// For a log that names no nodes: enough like ones for each model of GPU.
    fn like_hosts(&self) -> Result<Vec<Host>, String> {
        let mut by_model: BTreeMap<Option<&String>, Vec<&Entry>> = BTreeMap::new();
        for entry in self.entries.iter().filter(|it| it.has_run()) {
            by_model.entry(entry.models.first()).or_default().push(entry);
        }
        let mut hosts = Vec::new();
        for (model, entries) in by_model {
            for size in self.like_sizes(&entries)? {
                let (name, models) =
                    (format!("node-{}", hosts.len()), model.cloned().into_iter().collect());
                hosts.push(Host { name, size, models, ..Host::default() });
            }
        }
        Ok(hosts)
    }

    fn like_sizes(&self, entries: &[&Entry]) -> Result<Vec<Amounts>, String> {
        let mut all = entries
            .iter()
            .map(|it| it.total)
            .fold(Load::of(entries.iter().copied()).sustained(), most);
        all[CORES] = self.cores.unwrap_or(all[CORES]);
        if all[GPUS] + all[SHARDS] == 0 && entries.iter().all(|it| it.nodes.is_none()) {
            let [cores, memory, ..] = all;
            let real = self.nodes.map_or(1, |nodes| (cores / nodes).max(1));
            let each = real.saturating_mul(cores.div_ceil(real).div_ceil(MOST_GROUPS));
            let memory = memory.div_ceil((cores / each.max(1)).max(1));
            let machine = Entry { total: [cores, 0, 0, 0], ..Entry::default() };
            let groups = machine.parts([each, memory, 0, 0]).into_iter();
            return Ok(groups.map(|[cores, ..]| [cores, memory, 0, 0]).collect());
        }
        let size = entries.iter().map(|it| it.largest_part()).fold(Amounts::default(), most);
        let needed = all.iter().zip(size).map(|(all, each)| all.div_ceil(each.max(1)));
        let nodes =
            needed.chain(entries.iter().filter_map(|it| it.nodes)).max().unwrap_or(0) as usize;
        at_most(MAX_NODES, "nodes", nodes).map_err(|cause| cause.to_string())?;
        Ok(vec![size; nodes])
    }
}

/// A job with several models on several nodes does not show which node has which.
fn models_of(visits: &[&Entry]) -> BTreeSet<String> {
    let telling = visits.iter().filter(|it| it.hosts.len() == 1 || it.models.len() == 1);
    telling.flat_map(|it| &it.models).collect::<BTreeSet<_>>().into_iter().cloned().collect()
}

/// Enlarges a job's nodes if together they could not have held it.
fn make_room_for(entry: &Entry, sizes: &mut [Amounts]) {
    let together = entry.hosts.iter().map(|&host| sizes[host]).fold(Amounts::default(), sum);
    for nth in (0..together.len()).filter(|&nth| together[nth] < entry.total[nth]) {
        for &host in &entry.hosts {
            sizes[host][nth] = sizes[host][nth].max(entry.largest_part()[nth]);
        }
    }
}

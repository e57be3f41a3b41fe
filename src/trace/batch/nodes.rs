//! The nodes that a log implies, for when no file lists them.

use std::{array, collections::HashMap};

use super::entry::{Amounts, BatchLog, Entry};
use crate::{
    engine::{Labels, Node, Time},
    human::{count, whole},
    trace::limits::{MAX_NODES, at_most},
};

/// A log that counts only processors says nothing of where a job's were. They are grouped into no
/// more nodes than this, so that a job of a thousand is not a gang of a thousand.
const MOST_GROUPS: u64 = 32;

const ADVICE: &str = "A pool that was seldom full comes out too small. If it is wrong, give the real ones with --nodes; --save-trace writes a file to start from.";

/// Each node with its capacity. Fails with the cause.
pub fn infer(log: &BatchLog, notes: &mut Vec<String>) -> Result<Vec<(Node, Amounts)>, String> {
    let (pool, basis) = if !log.hosts.is_empty() {
        (
            from_hosts(log),
            "those that jobs ran on, each with the most that was in use on any node like it",
        )
    } else if log.cores.is_some() {
        (alike(log)?, "the processors that the log's header states, in groups")
    } else {
        (alike(log)?, "as many like ones as the log's busiest moment needed")
    };
    let [cores, _, gpus] = pool.iter().fold([0; 3], |sum, it| add(sum, it.1));
    let gpus = if gpus > 0 { format!(" and {} GPUs", whole(gpus)) } else { String::new() };
    let note = format!(
        "The pool is inferred from the log: {} with {} cores{gpus} in all. They are {basis}. {ADVICE}",
        count(pool.len(), "node"),
        whole(cores),
    );
    notes.extend((!log.entries.is_empty()).then_some(note));
    Ok(pool)
}

/// The label of the nodes that are in a partition.
pub fn partition_label(partition: &str) -> String {
    let name = partition.replace(|it: char| !it.is_ascii_alphanumeric(), "-");
    format!("partition.slurm/{}", format!("{name:.63}").trim_matches('-'))
}

fn from_hosts(log: &BatchLog) -> Vec<(Node, Amounts)> {
    let mut visits: Vec<Vec<&Entry>> = vec![Vec::new(); log.hosts.len()];
    for entry in &log.entries {
        entry.hosts.iter().for_each(|&host| visits[host].push(entry));
    }
    let peaks: Vec<Amounts> = visits.iter().map(|it| peak_on_one_host(it)).collect();
    // A node that was never full is likely to be as large as its namesakes with about its GPUs.
    let family = |host: usize| {
        let stem = log.hosts[host].trim_end_matches(|it: char| it.is_ascii_digit());
        (stem, peaks[host][2].checked_sub(1).map(u64::checked_ilog2))
    };
    let mut sizes: HashMap<_, Amounts> = HashMap::new();
    for (host, &peak) in peaks.iter().enumerate() {
        let size = sizes.entry(family(host)).or_default();
        *size = most(*size, peak);
    }
    let node = |host: usize| {
        let mut partitions: Vec<&str> =
            visits[host].iter().map(|it| it.partition.as_str()).collect();
        partitions.sort_unstable();
        partitions.dedup();
        let keys = partitions.into_iter().map(partition_label).filter(|key| !key.ends_with('/'));
        let labels: Labels = keys.map(|key| (key, "true".into())).collect();
        (Node { name: log.hosts[host].clone(), labels, ..Node::default() }, sizes[&family(host)])
    };
    let mut nodes: Vec<(Node, Amounts)> = (0..log.hosts.len()).map(node).collect();
    nodes.sort_by(|a, b| a.0.name.cmp(&b.0.name));
    nodes
}

fn peak_on_one_host(entries: &[&Entry]) -> Amounts {
    // A total that does not divide evenly was spread in a way that the log does not show.
    let certain = |entry: &Entry| {
        let nodes = entry.hosts.len() as u64;
        entry.total.map(|all| if all % nodes == 0 { all / nodes } else { 0 })
    };
    entries.iter().copied().map(largest_part).fold(peak(entries, certain), most)
}

fn alike(log: &BatchLog) -> Result<Vec<(Node, Amounts)>, String> {
    let entries: Vec<&Entry> = log.entries.iter().collect();
    let mut all = peak(&entries, |entry| entry.total);
    all[0] = log.cores.unwrap_or(all[0]);
    let node = |(nth, size): (usize, Amounts)| {
        (Node { name: format!("node-{nth}"), ..Node::default() }, size)
    };

    if all[2] == 0 && entries.iter().all(|it| it.nodes.is_none()) {
        let real = log.nodes.map_or(1, |nodes| (all[0] / nodes).max(1));
        let each = real.saturating_mul(all[0].div_ceil(real).div_ceil(MOST_GROUPS));
        let size = [each, all[1].div_ceil((all[0] / each.max(1)).max(1)), 0];
        let machine = Entry { total: [all[0], 0, 0], ..Entry::default() };
        let groups = machine.parts(size).into_iter().map(|[cores, ..]| [cores, size[1], 0]);
        return Ok(groups.enumerate().map(node).collect());
    }
    let size = entries.iter().copied().map(largest_part).fold([0; 3], most);
    let needed = all.iter().zip(size).map(|(all, each)| all.div_ceil(each.max(1)));
    let nodes = needed.chain(entries.iter().filter_map(|it| it.nodes)).max().unwrap_or(0) as usize;
    at_most(MAX_NODES, "nodes", nodes).map_err(|cause| cause.to_string())?;
    Ok(std::iter::repeat_n(size, nodes).enumerate().map(node).collect())
}

fn largest_part(entry: &Entry) -> Amounts {
    entry.total.map(|all| all.div_ceil(entry.nodes.unwrap_or(1)))
}

/// By resource, the most that was in use at once.
fn peak(entries: &[&Entry], taken: impl Fn(&Entry) -> Amounts) -> Amounts {
    let mut changes: Vec<(Time, bool, Amounts)> = Vec::new();
    for entry in entries {
        let end = entry.duration.map_or(Time::MAX, |duration| entry.start() + duration);
        changes.extend([(entry.start(), true, taken(entry)), (end, false, taken(entry))]);
    }
    changes.sort_unstable();
    let (mut in_use, mut peak) = ([0_u64; 3], [0; 3]);
    for (_, is_start, amounts) in changes {
        in_use = if is_start {
            add(in_use, amounts)
        } else {
            array::from_fn(|nth| in_use[nth].saturating_sub(amounts[nth]))
        };
        peak = most(peak, in_use);
    }
    peak
}

fn add(one: Amounts, other: Amounts) -> Amounts {
    array::from_fn(|nth| one[nth].saturating_add(other[nth]))
}

fn most(one: Amounts, other: Amounts) -> Amounts {
    array::from_fn(|nth| one[nth].max(other[nth]))
}

//! The sizes of the nodes that a log names.
//!
//! A log does not show how a job was spread over several nodes, and a node that was seldom full does
//! not show its size. So nodes that seem alike are sized together, as a family.

use std::{
    array,
    collections::{BTreeMap, BTreeSet},
};

use super::{
    entry::{Amounts, BatchLog, CORES, Entry, GPUS, most, sum},
    host::Host,
    load::{Load, Share},
};

/// A node that was often full at no more than this share of its family's size is a smaller one.
const CLEARLY_SMALLER: f64 = 0.8;

/// What the log shows of a node besides its size. Only nodes of one kind can be a family.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Kind<'a> {
    /// Its name without its number.
    stem: &'a str,
    models: BTreeSet<&'a str>,
    pub partitions: BTreeSet<&'a str>,
    /// The resource that fills it: GPUs if it has any, and otherwise cores.
    main: usize,
}

/// A node that the log names.
pub struct Visited<'a> {
    pub kind: Kind<'a>,
    /// The jobs that ran on it.
    pub visits: Vec<&'a Entry>,
}

impl BatchLog {
    /// Each of [`Self::hosts`] with its jobs.
    pub(super) fn visited(&self) -> Vec<Visited<'_>> {
        let mut visits = vec![Vec::new(); self.hosts.len()];
        for entry in &self.entries {
            entry.hosts.iter().for_each(|&host| visits[host].push(entry));
        }
        self.hosts.iter().zip(visits).map(|(name, visits)| Visited::new(name, visits)).collect()
    }

    /// The nodes that jobs ran on, by name.
    pub(super) fn named_hosts(&self) -> Vec<Host> {
        let nodes = self.visited();
        let mut families: BTreeMap<_, (Amounts, Vec<usize>)> = BTreeMap::new();
        for group in self.groups(&nodes) {
            let size = group.size(&nodes);
            // Nodes of 3 or 4 GPUs may be alike, and so may those of 5 to 8.
            let about = size[GPUS].checked_next_power_of_two();
            let family = families.entry((&nodes[group.hosts[0]].kind, about)).or_default();
            family.0 = most(family.0, size);
            family.1.extend(group.hosts);
        }

        let mut sizes = vec![Amounts::default(); nodes.len()];
        for (size, family) in families.values() {
            let beside: Vec<Amounts> = family.iter().map(|&it| nodes[it].beside(*size)).collect();
            let size = beside.iter().copied().fold(*size, most);
            for (&host, beside) in family.iter().zip(beside) {
                sizes[host] = nodes[host].size_among(size, beside);
            }
        }
        for entry in &self.entries {
            make_room_for(entry, &mut sizes);
        }

        let owned = |names: &BTreeSet<&str>| names.iter().map(|&name| name.into()).collect();
        let host = |nth: usize| Host {
            name: self.hosts[nth].clone(),
            size: sizes[nth],
            models: owned(&nodes[nth].kind.models),
            partitions: owned(&nodes[nth].kind.partitions),
        };
        let mut hosts: Vec<Host> = families.into_values().flat_map(|it| it.1).map(host).collect();
        hosts.sort_by(|a, b| a.name.cmp(&b.name));
        hosts
    }

    /// Parts the nodes that ran anything into groups, each with its share of each job.
    fn groups<'a>(&'a self, nodes: &[Visited]) -> Vec<Group<'a>> {
        let mut leaders = Leaders((0..nodes.len()).collect());
        for entry in self.entries.iter().filter(|it| it.hosts.len() > 1) {
            let mut first_of_kind: BTreeMap<&Kind, usize> = BTreeMap::new();
            for &host in &entry.hosts {
                leaders.join(host, *first_of_kind.entry(&nodes[host].kind).or_insert(host));
            }
        }
        let mut groups: BTreeMap<usize, Group> = BTreeMap::new();
        for host in (0..nodes.len()).filter(|&host| !nodes[host].visits.is_empty()) {
            groups.entry(leaders.of(host)).or_default().hosts.push(host);
        }
        for entry in self.entries.iter().filter(|it| is_on_namesakes(it, nodes)) {
            let mut by_leader: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
            for &host in &entry.hosts {
                by_leader.entry(leaders.of(host)).or_default().push(host);
            }
            for (leader, hosts) in by_leader {
                groups.entry(leader).or_default().shares.push(Share { entry, hosts });
            }
        }
        groups.into_values().collect()
    }
}

impl<'a> Visited<'a> {
    fn new(name: &'a str, visits: Vec<&'a Entry>) -> Self {
        // A job with several models on several nodes does not show which node has which.
        let telling = visits.iter().filter(|it| it.hosts.len() == 1 || it.models.len() == 1);
        let kind = Kind {
            stem: name.trim_end_matches(|it: char| it.is_ascii_digit()),
            models: telling.flat_map(|it| &it.models).map(String::as_str).collect(),
            partitions: visits.iter().map(|it| it.partition.as_str()).collect(),
            main: if visits.iter().any(|it| it.total[GPUS] > 0) { GPUS } else { CORES },
        };
        Self { kind, visits }
    }

    /// The size that the jobs which had no other node prove.
    pub fn least_size(&self) -> Amounts {
        let alone = || self.visits.iter().copied().filter(|it| it.hosts.len() == 1);
        alone().map(|it| it.total).fold(Load::on_one_node(alone()).sustained(), most)
    }

    fn load(&self) -> Load {
        Load::on_one_node(self.visits.iter().copied())
    }

    /// The most that its jobs took together, while even parts of them fitted the main resource of this
    /// `size`. With less of the other resources, jobs that did share it could not.
    fn beside(&self, size: Amounts) -> Amounts {
        let main = self.kind.main;
        Load::on_one_node(self.visits.iter().copied().filter(|it| it.total[main] > 0))
            .peak_within(main, size[main])
    }

    /// The size of its `family`, but for the resources of which it was often full at much less. If the
    /// main resource is one of those, it keeps its own size in all.
    fn size_among(&self, family: Amounts, beside: Amounts) -> Amounts {
        let load = self.load();
        let (main, carried) = (self.kind.main, most(self.least_size(), load.sustained()));
        let mut own = most(carried, beside);
        own[main] = carried[main];
        let is_smaller = |nth: usize| {
            own[nth] > 0
                && own[nth] as f64 <= CLEARLY_SMALLER * family[nth] as f64
                && load.is_capped_at(nth, own[nth])
        };
        if is_smaller(main) {
            return own;
        }
        array::from_fn(|nth| if is_smaller(nth) { own[nth] } else { family[nth] })
    }
}

/// Nodes of one kind that jobs on several nodes link to each other, or a node with no such link.
#[derive(Default)]
struct Group<'a> {
    hosts: Vec<usize>,
    shares: Vec<Share<'a>>,
}

impl Group<'_> {
    /// The least that its largest node can have, however its jobs were spread.
    ///
    /// GPUs are mostly asked for by the node, and nodes mostly have a power of two. So even parts count
    /// for GPUs, unless they add up to more than the next such number or some job cannot be parted evenly.
    fn size(&self, nodes: &[Visited]) -> Amounts {
        let entries = || self.shares.iter().map(|share| share.entry);
        let within = self.shares.iter().filter(|it| it.hosts.len() == it.entry.hosts.len());
        let mut size = within
            .map(|share| share.entry.largest_part())
            .chain(self.hosts.iter().map(|&host| nodes[host].least_size()))
            .fold(Load::mean(&self.shares).sustained(), most);
        if size[GPUS] > 0 && entries().all(|it| it.total[GPUS] % it.hosts.len() as u64 == 0) {
            let even = self.hosts.iter().map(|&host| nodes[host].load().sustained()[GPUS]).max();
            if even <= size[GPUS].checked_next_power_of_two() {
                size[GPUS] = size[GPUS].max(even.unwrap_or(0));
            }
        }
        size
    }
}

/// For each node, another of its group. Following them ends at the node that stands for the group.
struct Leaders(Vec<usize>);

impl Leaders {
    fn of(&mut self, mut host: usize) -> usize {
        while self.0[host] != host {
            self.0[host] = self.0[self.0[host]];
            host = self.0[host];
        }
        host
    }

    fn join(&mut self, one: usize, other: usize) {
        let leader = self.of(one);
        self.0[leader] = self.of(other);
    }
}

/// Whether a job's nodes differ in no more than their partitions. Otherwise its parts are hardly even.
fn is_on_namesakes(entry: &Entry, nodes: &[Visited]) -> bool {
    entry.hosts.windows(2).all(|pair| {
        let (one, other) = (&nodes[pair[0]].kind, &nodes[pair[1]].kind);
        (one.stem, &one.models, one.main) == (other.stem, &other.models, other.main)
    })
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

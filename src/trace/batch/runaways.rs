//! Jobs whose end Slurm has missed, which stay in its database as running.
//!
//! A long job may well be real. So one counts as lost only if it has no end, and something besides
//! its length shows that it cannot have been running.

use std::{collections::BTreeMap, time::Duration};

use super::{
    entry::{Amounts, BatchLog, CORES, Entry, GPUS, most, sum},
    host::{resource_names, size_of},
    load::Load,
    named_hosts::{Kind, Visited},
};
use crate::{engine::Time, trace::pool::Pool};

const DAY: Duration = Duration::from_hours(24);
/// No cluster goes so long without maintenance.
const YEAR: Duration = Duration::from_hours(365 * 24);
/// Jobs queued for a node if one in so many of them waited for so long.
const QUEUED: (usize, Duration) = (10, Duration::from_mins(1));

const RUNAWAYS: &str = "Jobs skipped as Slurm seems to have lost them, which `sacctmgr show runawayjobs` would confirm";

/// By resource, what the other jobs left free on a node or in the pool. `None` if nothing shows that.
type Room = [Option<u64>; 4];

impl BatchLog {
    /// Drops the jobs that ran a day past their limit, or far longer than any other where there was no
    /// room for them. The period begins at the `origin`.
    pub(super) fn drop_runaways(&mut self, origin: Time, given: Option<&Pool>) {
        let ended = self.entries.iter().filter(|it| it.duration.is_some() && it.start() >= origin);
        let long = (2 * ended.map(length).max().unwrap_or_default()).max(DAY);
        let is_suspect = |entry: &Entry| entry.duration.is_none() && length(entry) > long;
        let (on_nodes, in_pool) = if self.entries.iter().any(is_suspect) {
            self.rooms(&is_suspect, given)
        } else {
            Default::default()
        };

        let lacks_room = |entry: &Entry| {
            let mut rooms: Vec<Room> = entry.hosts.iter().map(|&host| on_nodes[host]).collect();
            rooms.extend(entry.hosts.is_empty().then_some(in_pool));
            [CORES, GPUS].into_iter().filter(|&nth| entry.total[nth] > 0).any(|nth| {
                let free = || rooms.iter().map(|room| room[nth].unwrap_or(u64::MAX));
                free().any(|it| it == 0) || free().fold(0, u64::saturating_add) < entry.total[nth]
            })
        };
        let is_runaway = |entry: &Entry| {
            let is_overdue = entry.limit.is_some_and(|limit| length(entry) > limit + DAY);
            (entry.duration.is_none() && is_overdue)
                || (is_suspect(entry) && (length(entry) > YEAR || lacks_room(entry)))
        };
        let before = self.entries.len();
        self.entries.retain(|entry| !is_runaway(entry));
        self.count(RUNAWAYS, before - self.entries.len());
    }

    /// The room for the suspects on each of the log's nodes, and in the whole pool.
    fn rooms(&self, is_suspect: IsSuspect, given: Option<&Pool>) -> (Vec<Room>, Room) {
        let nodes = self.visited();
        let mut full: BTreeMap<&Kind, Amounts> = BTreeMap::new();
        for node in nodes.iter().filter(|node| !node.visits.iter().any(|it| is_suspect(it))) {
            let level = full.entry(&node.kind).or_default();
            *level = most(*level, full_at(&node.visits, Load::on_one_node));
        }

        let given = given.map(|pool| (pool, resource_names(pool)));
        let on_node = |(name, node): (&String, &Visited)| {
            let size = given.and_then(|(pool, names)| Some(size_of(pool.node(name)?, names)));
            let namesakes = full.get(&node.kind).copied().unwrap_or_default();
            room(&node.visits, is_suspect, Load::on_one_node, size, namesakes)
        };
        let whole_size = given.map(|(pool, names)| {
            pool.nodes.iter().map(|node| size_of(node, names)).fold(Amounts::default(), sum)
        });
        let all: Vec<&Entry> = self.entries.iter().filter(|it| it.has_run()).collect();
        (
            self.hosts.iter().zip(&nodes).map(on_node).collect(),
            room(&all, is_suspect, Load::whole, whole_size, Amounts::default()),
        )
    }
}

type IsSuspect<'a> = &'a dyn Fn(&Entry) -> bool;

fn length(entry: &Entry) -> Duration {
    entry.held.as_ref().map_or(Duration::ZERO, |held| held.end.since(held.start))
}

/// What the other `jobs` of a node or a pool left free once all its suspects had started.
///
/// If its `size` is not given, it is only known to have been full. That is when it carried what filled
/// its `namesakes`, or what filled it before the first suspect.
fn room<'a>(
    jobs: &[&'a Entry],
    is_suspect: IsSuspect,
    load: fn(Vec<&'a Entry>) -> Load,
    size: Option<Amounts>,
    namesakes: Amounts,
) -> Room {
    let starts = || jobs.iter().filter(|it| is_suspect(it)).map(|it| it.start());
    let Some((first, last)) = starts().min().zip(starts().max()) else { return Room::default() };
    let others = || jobs.iter().copied().filter(|it| !is_suspect(it));
    let beside = load(others().filter(|it| it.start() >= last).collect()).sustained();
    if let Some(size) = size {
        // A resource of which even the others took too much sets no limit.
        return std::array::from_fn(|nth| {
            size[nth].checked_sub(beside[nth]).filter(|_| beside[nth] > 0)
        });
    }
    let before: Vec<&Entry> = others().filter(|it| it.start() < first).collect();
    let full = most(namesakes, full_at(&before, load));
    std::array::from_fn(|nth| (1..=beside[nth]).contains(&full[nth]).then_some(0))
}

/// By resource, the amount that these jobs came up against again and again while others queued, or 0.
fn full_at<'a>(jobs: &[&'a Entry], load: fn(Vec<&'a Entry>) -> Load) -> Amounts {
    let queued = jobs.iter().filter(|it| it.wait >= Some(QUEUED.1)).count();
    if QUEUED.0 * queued < jobs.len() {
        return Amounts::default();
    }
    let load = load(jobs.to_vec());
    let carried = load.sustained();
    std::array::from_fn(|nth| if load.is_capped_at(nth, carried[nth]) { carried[nth] } else { 0 })
}

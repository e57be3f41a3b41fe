//! From the rows of Slurm's accounting to the log of a batch system.

use std::{collections::HashMap, time::Duration};

use super::{clocks, record::Record};
use crate::{
    engine::{MAX_GANG_SIZE, Time},
    trace::{
        batch::{BatchLog, Entry, host_list},
        limits::{MAX_NODES, MAX_PODS, at_most},
    },
};

/// What a run of no length is replayed with.
const SHORTEST_RUN: Duration = Duration::from_secs(1);
/// No job outlasts its limit by this much.
const OVERDUE: Duration = Duration::from_hours(24);
/// The most tasks of a cancelled array that are replayed, so that one row cannot swamp a trace.
const MOST_TASKS: usize = 10_000;

const STEPS: &str = "Job steps skipped, as they run within their job's allocation";
const NEVER_WAITED: &str = "Jobs skipped as they are still pending, or were cancelled while held";
const NO_REQUEST: &str = "Jobs skipped as they were cancelled while pending, and the export has no usable ReqTRES for them";
const GAVE_UP: &str = "Jobs that were cancelled while pending, which wait no longer than they did and run as long as their user's median job";
const SOME_TASKS: &str = "Cancelled arrays of which not all tasks are replayed, as they have over 10,000 or sacct cut their list short";
const NO_END: &str =
    "Jobs skipped as they are over, but have neither an End nor a credible Elapsed";
const OTHER_GRES: &str =
    "Jobs with generic resources other than GPUs and shards, which are left out";
const CLOCKS: &str = "Changes of the clocks that were undone";

#[derive(Debug, Default)]
pub struct Accounting {
    records: Vec<Record>,
    log: BatchLog,
    /// By name, each node's place in the log's list.
    places: HashMap<String, usize>,
}

impl Accounting {
    pub fn skip_step(&mut self) {
        self.log.count(STEPS, 1);
    }

    /// The places of the nodes in a job's `NodeList`. Fails with the cause.
    pub fn hosts(&mut self, list: &str) -> Result<Vec<usize>, String> {
        if matches!(list, "" | "None assigned") {
            return Ok(Vec::new());
        }
        let place = |name: String| {
            *self.places.entry(name).or_insert_with_key(|name| {
                self.log.hosts.push(name.clone());
                self.log.hosts.len() - 1
            })
        };
        let hosts = host_list::expand(list)?.into_iter().map(place).collect();
        at_most(MAX_NODES, "nodes", self.log.hosts.len()).map_err(|cause| cause.to_string())?;
        Ok(hosts)
    }

    /// Fails with the cause.
    pub fn add(&mut self, record: Record) -> Result<(), String> {
        if record.started().is_some() {
            record
                .submit
                .or(record.eligible)
                .ok_or("the job ran, but has no time of submission")?;
            at_most(MAX_GANG_SIZE, "nodes", record.tres.nodes as usize)
                .map_err(|it| it.to_string())?;
        }
        self.records.push(record);
        at_most(MAX_PODS, "jobs", self.records.len()).map_err(|cause| cause.to_string())
    }

    pub fn into_log(self) -> BatchLog {
        let Self { mut records, mut log, .. } = self;
        log.count(CLOCKS, clocks::undo_changes(&mut records));
        let mut resizings: HashMap<String, Vec<Time>> = HashMap::new();
        for record in records.iter().filter(|it| it.state == "RESIZING") {
            resizings.entry(record.id.clone()).or_default().extend(record.end);
        }
        let last_seen = |it: &Record| it.end.or(Some(it.start? + it.elapsed.unwrap_or_default()));
        let exported = records.iter().filter_map(last_seen).max().unwrap_or_default();
        let usual_runs = UsualRuns::of(&records);

        for record in records {
            log.count(OTHER_GRES, record.tres.has_other_gres.into());
            if let Some(start) = record.started() {
                if has_unknown_length(&record) {
                    log.count(NO_END, 1);
                    continue;
                }
                let resized = resizings.get(&record.id).map_or(&[][..], Vec::as_slice);
                log.entries.push(run(record, start, resized, exported));
                continue;
            }
            match gave_up(&record, &usual_runs) {
                Ok(entry) if log.entries.len() <= MAX_PODS => {
                    let Tasks { names, is_cut_short } = Tasks::of(&record.id);
                    log.count(GAVE_UP, names.len());
                    log.count(SOME_TASKS, is_cut_short.into());
                    log.entries
                        .extend(names.into_iter().map(|name| Entry { name, ..entry.clone() }));
                }
                Ok(_) => {}
                Err(why) => log.count(why, 1),
            }
        }
        BatchLog { is_export: true, ..log }
    }
}

/// Whether a job is over, and nothing shows for how long it ran. With no end, its `Elapsed` may have
/// gone on growing.
fn has_unknown_length(record: &Record) -> bool {
    let is_credible = |ran: Duration| record.limit.is_none_or(|limit| ran <= limit + OVERDUE);
    record.end.is_none() && !record.is_running() && !record.elapsed.is_some_and(is_credible)
}

/// `resized` has the moments at which its job changed in size.
fn run(record: Record, first_start: Time, resized: &[Time], exported: Time) -> Entry {
    let end =
        record.end.or(record.elapsed.map(|it| first_start + it)).filter(|_| !record.is_running());
    let is_within = |time: &Time| first_start < *time && end.is_none_or(|end| *time < end);
    // The row that follows a resizing may have the start and the run time of the whole job.
    let continued = resized.iter().copied().chain(record.eligible).filter(is_within).max();
    let start = continued.unwrap_or(first_start);
    let elapsed = record.elapsed.map(|it| it.saturating_sub(start.since(first_start)));
    let ran = end.map(|end| elapsed.unwrap_or(end.since(start)));
    // A run that was requeued has the time at which the next one became eligible.
    let arrival =
        [continued, record.eligible, record.submit].into_iter().flatten().find(|&it| it <= start);
    let arrival = arrival.unwrap_or(start);

    let was_suspended = record.state == "SUSPENDED"
        || end.zip(ran).is_some_and(|(end, ran)| start + ran + SHORTEST_RUN < end);
    // With no nodes named, a job of no length may as well have been cancelled at that moment.
    let may_not_have_run = ran == Some(Duration::ZERO) && record.hosts.is_empty();
    Entry {
        arrival,
        wait: Some(start.since(arrival)),
        duration: ran.map(|it| it.max(SHORTEST_RUN)),
        patience: may_not_have_run.then(|| start.since(arrival)),
        held: Some(start..end.unwrap_or(exported.max(start + SHORTEST_RUN)))
            .filter(|it| !it.is_empty() && !was_suspended),
        ..request(record)
    }
}

/// The job of a row that never started, or why it is no demand.
fn gave_up(record: &Record, usual_runs: &UsualRuns) -> Result<Entry, &'static str> {
    let waited =
        record.eligible.zip(record.end.or(record.start)).filter(|(since, until)| since <= until);
    let (arrival, end) =
        waited.filter(|_| record.is_cancelled() || record.state.is_empty()).ok_or(NEVER_WAITED)?;
    if record.tres.amounts() == [0; 4] || record.tres.nodes > MAX_GANG_SIZE as u64 {
        return Err(NO_REQUEST);
    }
    let usual = usual_runs.of_user(record.user.as_ref()).or(record.limit).unwrap_or(SHORTEST_RUN);
    Ok(Entry {
        arrival,
        duration: Some(record.limit.map_or(usual, |limit| limit.min(usual))),
        patience: Some(end.since(arrival)),
        partition: record.partition.split(',').next().unwrap_or_default().into(),
        ..request(record.clone())
    })
}

/// The tasks of an id such as `7_[2-9,20-40:2%3]` that could have run at once. Any other id is one.
struct Tasks {
    names: Vec<String>,
    /// Whether the array has more such tasks than these.
    is_cut_short: bool,
}

impl Tasks {
    fn of(id: &str) -> Self {
        let Some((job, list)) = id.split_once("_[") else {
            return Self { names: vec![id.into()], is_cut_short: false };
        };
        let list = list.trim_end_matches(']');
        let (list, throttle) = list.split_once('%').unwrap_or((list, ""));
        let at_once = throttle.parse().ok().filter(|&most| most > 0).unwrap_or(usize::MAX);
        let range = |text: &str| {
            let (range, step) = text.split_once(':').unwrap_or((text, "1"));
            let (from, to) = range.split_once('-').unwrap_or((range, range));
            let step = step.parse().ok().filter(|&step| step > 0)?;
            Some((from.parse::<u32>().ok()?..=to.parse().ok()?).step_by(step))
        };
        let numbers = list.split(',').filter_map(range).flatten().take(at_once.min(MOST_TASKS + 1));
        let mut names: Vec<String> = numbers.map(|number| format!("{job}_{number}")).collect();
        let is_cut_short = names.len() > MOST_TASKS
            || (names.len() < at_once && list.split(',').any(|it| range(it).is_none()));
        names.truncate(MOST_TASKS);
        if names.is_empty() {
            names.push(id.into());
        }
        Self { names, is_cut_short }
    }
}

/// An entry with no times.
fn request(record: Record) -> Entry {
    let Record { id, user, account, qos, partition, limit, tres, hosts, .. } = record;
    let owner = user.or(account.clone()).unwrap_or_else(|| "default".into());
    Entry {
        name: id,
        team: account,
        owner,
        class: qos,
        partition,
        limit,
        total: tres.amounts(),
        models: tres.models(),
        nodes: [hosts.len() as u64, tres.nodes].into_iter().find(|&it| it > 0),
        hosts,
        ..Entry::default()
    }
}

/// Median run times, which stand in for those of jobs that never ran.
struct UsualRuns(HashMap<Option<String>, Duration>);

impl UsualRuns {
    fn of(records: &[Record]) -> Self {
        let mut runs: HashMap<Option<&String>, Vec<Duration>> = HashMap::new();
        for record in records.iter().filter(|it| !it.is_running() && !has_unknown_length(it)) {
            let ran = record
                .started()
                .and_then(|start| record.elapsed.or(Some(record.end?.since(start))));
            for user in [None].into_iter().chain(record.user.as_ref().map(Some)) {
                runs.entry(user).or_default().extend(ran.filter(|it| !it.is_zero()));
            }
        }
        let median = |(user, mut runs): (Option<&String>, Vec<Duration>)| {
            runs.sort_unstable();
            Some((user.cloned(), *runs.get(runs.len() / 2)?))
        };
        Self(runs.into_iter().filter_map(median).collect())
    }

    /// That of all users, if this one has none.
    fn of_user(&self, user: Option<&String>) -> Option<Duration> {
        self.0.get(&user.cloned()).or(self.0.get(&None)).copied()
    }
}

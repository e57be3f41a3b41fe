//! The Standard Workload Format of the Parallel Workloads Archive, version 2.2.

use std::{
    collections::{HashMap, HashSet},
    path::Path,
    time::Duration,
};

use super::entry::{BatchLog, CORES, Entry};
use crate::{
    engine::Time,
    trace::{
        Error,
        limits::{MAX_PODS, at_most},
    },
};

const FIELDS: [&str; 18] = [
    "job number",
    "submit time",
    "wait time",
    "run time",
    "allocated processors",
    "average CPU time",
    "used memory",
    "requested processors",
    "requested time",
    "requested memory",
    "status",
    "user",
    "group",
    "executable",
    "queue",
    "partition",
    "preceding job",
    "think time",
];
/// Keeps sums of times and counts far from overflow.
const LARGEST: f64 = 1e10;
/// The statuses of a line for one part of a job that was swapped out or checkpointed.
const PARTIAL: [u64; 3] = [2, 3, 4];
const CANCELLED: u64 = 5;

const NEVER_RAN: &str = "Jobs skipped as they never ran, or have no run time or processors";
const IN_PARTS: &str = "Jobs that ran in several parts, replayed in one";

/// Whether the first line that is no comment is a long row of numbers.
pub fn describes(text: &str) -> bool {
    let first = text.lines().find(|line| is_data(line)).unwrap_or_default();
    first.split_whitespace().filter(|field| field.parse::<f64>().is_ok()).count() > FIELDS.len() / 2
}

pub fn read(path: &Path, text: &str) -> Result<BatchLog, Error> {
    let mut log = BatchLog {
        cores: stated(text, "MaxProcs"),
        nodes: stated(text, "MaxNodes"),
        ..BatchLog::default()
    };
    let (mut summed_up, mut in_parts): (HashSet<String>, Vec<Entry>) = Default::default();
    let mut places: HashMap<String, usize> = HashMap::new();
    for (index, line) in text.lines().enumerate().filter(|(_, line)| is_data(line)) {
        let faulty = |cause: String| Error::new(path, cause).on_line(index + 1);
        let [
            number,
            submitted,
            waited,
            ran,
            allocated,
            _,
            _,
            requested,
            limit,
            _,
            status,
            user,
            ..,
        ] = numbers(line).map_err(faulty)?;
        let (status, seconds) = (status.map(|it| it as u64), Duration::from_secs_f64);
        let name = number.ok_or_else(|| faulty("the job number is missing".into()))?.to_string();
        let is_part = status.is_some_and(|it| PARTIAL.contains(&it));
        if let Some(&place) = places.get(&name).filter(|_| is_part) {
            let so_far = in_parts[place].duration.unwrap_or_default();
            in_parts[place].duration = Some(so_far + seconds(ran.unwrap_or(0.0)));
            continue;
        }
        if is_part && summed_up.contains(&name) {
            continue;
        }
        let cores = [allocated, requested].into_iter().flatten().find(|&cores| cores >= 1.0);
        let ran = ran.filter(|&it| it > 0.0 || status != Some(CANCELLED));
        let Some((ran, cores)) = ran.zip(cores) else {
            log.count(NEVER_RAN, 1);
            continue;
        };
        let submitted = submitted.ok_or_else(|| faulty("the submit time is missing".into()))?;
        let entry = Entry {
            name: name.clone(),
            owner: user.map_or_else(|| "default".into(), |user| format!("user-{user}")),
            arrival: Time::from_seconds(submitted),
            wait: waited.map(seconds),
            // A run time of 0 is one of under half a second.
            duration: Some(seconds(ran.max(0.5))),
            limit: limit.filter(|&it| it > 0.0).map(seconds),
            total: [cores as u64, 0, 0, 0],
            ..Entry::default()
        };
        if is_part {
            places.insert(name, in_parts.len());
            in_parts.push(entry);
        } else {
            summed_up.insert(name);
            log.entries.push(entry);
        }
        at_most(MAX_PODS, "jobs", log.entries.len() + in_parts.len())
            .map_err(|cause| faulty(cause.to_string()))?;
    }
    // A log may have a line that sums such a job up, beside those of its parts.
    for entry in in_parts.into_iter().filter(|entry| !summed_up.contains(&entry.name)) {
        log.count(IN_PARTS, 1);
        log.entries.push(entry);
    }
    for entry in &mut log.entries {
        entry.held = entry.duration.map(|duration| entry.start()..entry.start() + duration);
    }
    // `MaxProcs` is only needed for nodes of several processors.
    let largest_job = log.entries.iter().map(|entry| entry.total[CORES]).max();
    log.cores = log.cores.or(log.nodes.filter(|&nodes| Some(nodes) >= largest_job));
    Ok(log)
}

fn is_data(line: &str) -> bool {
    !line.trim().is_empty() && !line.trim_start().starts_with(';')
}

/// A header comment such as `; MaxProcs: 128`.
fn stated(text: &str, label: &str) -> Option<u64> {
    text.lines().take_while(|line| !is_data(line)).find_map(|line| {
        let value =
            line.trim_start_matches([';', ' ', '\t']).strip_prefix(label)?.strip_prefix(':')?;
        value.split_whitespace().next()?.parse::<u32>().ok().filter(|&it| it > 0).map(u64::from)
    })
}

/// `None` for a negative number, by which the format says that it does not know.
fn numbers(line: &str) -> Result<[Option<f64>; FIELDS.len()], String> {
    let fields: Vec<&str> = line.split_whitespace().collect();
    // Some logs add fields of their own.
    if fields.len() < FIELDS.len() {
        return Err(format!(
            "the line has {} fields, and the format {}",
            fields.len(),
            FIELDS.len()
        ));
    }
    let mut numbers = [None; FIELDS.len()];
    for (nth, field) in fields.into_iter().take(FIELDS.len()).enumerate() {
        let is_memory = FIELDS[nth].ends_with("memory");
        let number =
            field.parse::<f64>().ok().filter(|it| is_memory || it.abs() < LARGEST).ok_or_else(
                || {
                    format!(
                        "`{field:.60}` in field {} ({}) is not a number below {LARGEST}",
                        nth + 1,
                        FIELDS[nth]
                    )
                },
            )?;
        numbers[nth] = (number >= 0.0).then_some(number.abs());
    }
    Ok(numbers)
}

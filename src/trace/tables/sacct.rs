//! The output of Slurm's `sacct --parsable2`.

use std::{collections::HashMap, path::Path, time::Duration};

use super::{
    cell::Cell,
    table::{Row, Table},
};
use crate::{
    engine::{MAX_GANG_SIZE, Time},
    trace::{
        Error,
        batch::{Amounts, BatchLog, Entry, host_list},
        limits::{MAX_NODES, MAX_PODS, at_most},
    },
};

pub const USUAL_FIELDS: [&str; 4] = ["JobID", "JobIDRaw", "Submit", "AllocTRES"];

const ADVICE: &str = "export with `sacct --allusers --parsable2 --starttime now-30days \
    --format JobID,User,Partition,QOS,Submit,Eligible,Start,End,Elapsed,Timelimit,State,AllocTRES,NodeList`";

/// In 1973. A smaller number is a time of day, or a spreadsheet's count of days.
const EARLIEST: Time = Time(100_000_000_000);

const STEPS: &str = "Job steps skipped, as they run within their job's allocation";
const NEVER_RAN: &str = "Jobs skipped as they were still pending or were cancelled before they started, which leaves their run time unknown";
const TYPED: &str = "Jobs with a type of GPU, which is not told apart from the other types";

/// A table of Stowage's own may have a `JobID` among its other columns.
pub fn describes(table: &Table) -> bool {
    table.column("name").is_none() && first_of(table, &["JobID", "JobIDRaw"]).is_some()
}

pub fn not_parsable(path: &Path) -> Error {
    Error::new(
        path,
        format_args!("this is sacct's table for people, which cuts values short; {ADVICE}"),
    )
    .on_line(1)
}

pub fn read(table: Table) -> Result<BatchLog, Error> {
    let table = table.unquoted("JobName");
    let mut reader =
        Reader { columns: Columns::of(&table)?, log: BatchLog::default(), places: HashMap::new() };
    table.each_row(|row| reader.take(row))?;
    Ok(reader.log)
}

struct Columns {
    id: usize,
    submit: usize,
    start: usize,
    eligible: Option<usize>,
    end: Option<usize>,
    elapsed: Option<usize>,
    limit: Option<usize>,
    limit_minutes: Option<usize>,
    state: Option<usize>,
    owner: Option<usize>,
    partition: Option<usize>,
    qos: Option<usize>,
    tres: [Option<usize>; 2],
    cores: Option<usize>,
    nodes: Option<usize>,
    node_list: Option<usize>,
}

impl Columns {
    fn of(table: &Table) -> Result<Self, Error> {
        let any = |names: &[&str]| first_of(table, names);
        let required = |names: &[&str]| {
            any(names).ok_or_else(|| {
                table.error(format_args!("there is no `{}` column; {ADVICE}", names[0]))
            })
        };
        required(&["End", "Elapsed", "ElapsedRaw"])?;
        required(&["AllocTRES", "ReqTRES", "AllocCPUS", "NCPUS", "ReqCPUS"])?;
        Ok(Self {
            id: required(&["JobID", "JobIDRaw"])?,
            submit: required(&["Submit", "Eligible"])?,
            start: required(&["Start"])?,
            eligible: any(&["Eligible"]),
            end: any(&["End"]),
            elapsed: any(&["ElapsedRaw", "Elapsed"]),
            limit: any(&["Timelimit"]),
            limit_minutes: any(&["TimelimitRaw"]),
            state: any(&["State"]),
            owner: any(&["User", "UID", "Account", "Group"]),
            partition: any(&["Partition"]),
            qos: any(&["QOS"]),
            tres: [any(&["AllocTRES"]), any(&["ReqTRES"])],
            cores: any(&["AllocCPUS", "NCPUS", "ReqCPUS"]),
            nodes: any(&["NNodes", "AllocNodes"]),
            node_list: any(&["NodeList"]),
        })
    }
}

fn first_of(table: &Table, names: &[&str]) -> Option<usize> {
    names.iter().find_map(|name| table.column(name))
}

struct Reader {
    columns: Columns,
    log: BatchLog,
    /// By name, each node's place in the log's list.
    places: HashMap<String, usize>,
}

impl Reader {
    fn take(&mut self, row: &Row) -> Result<(), Error> {
        let id = row.cell(self.columns.id);
        if id.text.contains('.') {
            self.log.count(STEPS);
        } else if let Some(entry) = self.entry(row)? {
            self.log.entries.push(entry);
        } else {
            self.log.count(NEVER_RAN);
        }
        at_most(MAX_PODS, "jobs", self.log.entries.len()).map_err(|cause| id.error(cause))
    }

    /// `None` if the job never ran.
    fn entry(&mut self, row: &Row) -> Result<Option<Entry>, Error> {
        let columns = &self.columns;
        let (state, node_list) = (row.cell(columns.state).text, row.cell(columns.node_list));
        let is = |states: &[&str]| states.iter().any(|it| state.starts_with(it));
        let (end, start) = (moment(row.cell(columns.end))?, moment(row.cell(columns.start))?);
        let Some(start) = start.filter(|_| node_list.text != "None assigned" && !is(&["PENDING"]))
        else {
            return Ok(None);
        };
        // Times are local, so `Elapsed` is the one that is right across a change of the clocks.
        let ran = row.cell(columns.elapsed).optional(span)?.or(end.map(|end| end.since(start)));
        // Older releases give a job that is cancelled in the queue that moment as its start.
        if is(&["CANCELLED", "DEADLINE", "REVOKED"]) && ran == Some(Duration::ZERO) {
            return Ok(None);
        }
        let is_running = is(&["RUNNING", "SUSPENDED"]) || (columns.end.is_some() && end.is_none());
        // Until it is eligible, a job waits for another job or for its owner, and not for room.
        let arrival = moment(row.cell(columns.eligible))?.or(moment(row.cell(columns.submit))?);
        let arrival =
            arrival.ok_or_else(|| row.error(columns.submit, "a job that ran has no such time"))?;
        let minutes = |cell: Cell| Ok(cell.duration()? * 60);
        let limit = row
            .cell(columns.limit)
            .time_limit(span)?
            .or(row.cell(columns.limit_minutes).time_limit(minutes)?);

        let tres = columns.tres.map(|it| row.cell(it)).into_iter().find(|it| !it.text.is_empty());
        let tres = tres.map(Tres::read).transpose()?.unwrap_or_default();
        let cores = row.cell(columns.cores).optional(|it| it.parsed(scaled))?.unwrap_or(0.0);
        let nodes = row.cell(columns.nodes).optional(|it| it.parsed(scaled))?.map(|it| it as u64);
        let mut entry = Entry {
            name: row.cell(columns.id).name()?,
            owner: row
                .cell(columns.owner)
                .optional(Cell::name)?
                .unwrap_or_else(|| "default".into()),
            class: row.cell(columns.qos).optional(Cell::name)?,
            partition: row.cell(columns.partition).text.into(),
            arrival,
            wait: Some(start.since(arrival)),
            duration: ran.filter(|_| !is_running).map(|it| it.max(Duration::from_secs(1))),
            limit,
            total: tres.amounts(cores as u64),
            nodes: None,
            hosts: Vec::new(),
        };
        let id = row.cell(columns.id);
        entry.hosts = node_list.optional(|it| self.hosts(it))?.unwrap_or_default();
        entry.nodes = [entry.hosts.len() as u64, tres.nodes, nodes.unwrap_or(0)]
            .into_iter()
            .find(|&it| it > 0);
        at_most(MAX_GANG_SIZE, "nodes", entry.nodes.unwrap_or(0) as usize)
            .map_err(|cause| id.error(cause))?;
        if tres.typed_gpus > 0 {
            self.log.count(TYPED);
        }
        Ok(Some(entry))
    }

    fn hosts(&mut self, list: Cell) -> Result<Vec<usize>, Error> {
        let place = |name: String| {
            *self.places.entry(name).or_insert_with_key(|name| {
                self.log.hosts.push(name.clone());
                self.log.hosts.len() - 1
            })
        };
        let hosts = list.parsed(host_list::expand)?.into_iter().map(place).collect();
        at_most(MAX_NODES, "nodes", self.log.hosts.len()).map_err(|cause| list.error(cause))?;
        Ok(hosts)
    }
}

/// A list of trackable resources, such as `cpu=8,gres/gpu=2,gres/gpu:a100=2,mem=64G,node=1`.
#[derive(Default)]
struct Tres {
    cores: u64,
    mebibytes: u64,
    nodes: u64,
    gpus: u64,
    /// A site may track the types, the total or both.
    typed_gpus: u64,
}

impl Tres {
    fn read(cell: Cell) -> Result<Self, Error> {
        let mut tres = Self::default();
        for item in cell.text.split(',') {
            let (name, amount) = item
                .trim()
                .split_once('=')
                .ok_or_else(|| cell.is_not("a list such as `cpu=8,mem=64G`"))?;
            let number = || scaled(amount).map_err(|cause| cell.error(cause));
            match name {
                "cpu" => tres.cores = number()? as u64,
                "node" => tres.nodes = number()? as u64,
                "gres/gpu" => tres.gpus = number()? as u64,
                "mem" if amount.ends_with(|it: char| it.is_ascii_digit()) => {
                    tres.mebibytes = number()? as u64;
                }
                "mem" => tres.mebibytes = (number()? / f64::from(1 << 20)) as u64,
                _ if name.starts_with("gres/gpu:") => {
                    tres.typed_gpus = tres.typed_gpus.saturating_add(number()? as u64);
                }
                _ => {}
            }
        }
        Ok(tres)
    }

    /// `cores` stands in if the list has none.
    fn amounts(&self, cores: u64) -> Amounts {
        [
            if self.cores > 0 { self.cores } else { cores },
            self.mebibytes,
            self.gpus.max(self.typed_gpus),
        ]
    }
}

/// Slurm's `K`, `M`, `G`, `T` and `P` are powers of 1,024.
fn scaled(text: &str) -> Result<f64, String> {
    let unit = (1..)
        .zip("KMGTP".chars())
        .find_map(|(power, unit)| Some((text.strip_suffix(unit)?, power)));
    let (number, power) = unit.unwrap_or((text, 0));
    let number = number
        .parse::<f64>()
        .ok()
        .map(|it| it * 1024_f64.powi(power))
        .filter(|it| (0.0..1e18).contains(it));
    number.ok_or_else(|| format!("`{text:.60}` is not an amount such as 8 or 64G"))
}

fn moment(cell: Cell) -> Result<Option<Time>, Error> {
    if ["Unknown", "None"].contains(&cell.text) {
        return Ok(None);
    }
    let time = cell.optional(Cell::moment)?.map(|(time, _)| time);
    if time.is_some_and(|it| it < EARLIEST) {
        return Err(cell.is_not("a time with a date, such as 2025-03-01T09:30:00"));
    }
    Ok(time)
}

/// To Slurm, `18:35` is minutes and seconds.
fn span(cell: Cell) -> Result<Duration, Error> {
    if cell.text.matches(':').count() == 1 && !cell.text.contains('-') {
        return Cell { text: &format!("0:{}", cell.text), ..cell }.duration();
    }
    cell.duration()
}

//! The table that Slurm's `sacct --parsable2` prints.

mod rows;

use std::{path::Path, time::Duration};

use super::{
    cell::Cell,
    header::Header,
    table::{Row, Table},
};
use crate::{
    engine::Time,
    trace::{
        Error,
        slurm::{Accounting, EXPORT, Record, Tres, scaled},
    },
};

const EXPECTED: [&str; 4] = ["JobID", "JobIDRaw", "Submit", "AllocTRES"];

/// In 1973. A smaller number is a time of day, or a spreadsheet's count of days.
const EARLIEST: Time = Time(100_000_000_000);

pub(super) fn header(text: &str) -> Option<Header<'_>> {
    Header::find(text, rows::is_header)
}

/// `None` unless the text is the output of `sacct`.
pub fn read(path: &Path, text: &str) -> Result<Option<Accounting>, Error> {
    let unusable = |what: &str, line: usize| {
        Err(Error::new(path, format_args!("{what}; {EXPORT}")).on_line(line))
    };
    let Some(header) = header(text) else {
        let first = text.lines().enumerate().find(|(_, line)| !line.trim().is_empty());
        return match first.filter(|(_, line)| looks_like_a_job(line)) {
            Some((nth, _)) => unusable(
                "these look like rows of sacct with no header, which --noheader leaves out",
                nth + 1,
            ),
            None => Ok(None),
        };
    };
    let is_underlined =
        text.lines().nth(header.lines_above + 1).is_some_and(|it| it.starts_with("---"));
    if header.delimiter == " "
        && (is_underlined || header.named().count() + 1 < header.headings.len())
    {
        return unusable(
            "this is sacct's table for people, which cuts values short",
            header.lines_above + 1,
        );
    }
    let plain = rows::as_plain_table(path, text, &header)?;
    let table = Table::find(path, &plain, &EXPECTED)?;
    let (columns, mut accounting) = (Columns::of(&table)?, Accounting::default());
    table.each_row(|row| {
        let id = row.cell(columns.id);
        // A list of tasks that is cut short ends in dots.
        if id.text.contains('.') && !id.text.contains("...") {
            accounting.skip_step();
            return Ok(());
        }
        let hosts = row.cell(columns.node_list).parsed(|list| accounting.hosts(list))?;
        accounting.add(Record { hosts, ..columns.record(row)? }).map_err(|cause| id.error(cause))
    })?;
    Ok(Some(accounting))
}

fn looks_like_a_job(line: &str) -> bool {
    let words = ["cpu=", "COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "RUNNING", "PENDING"];
    line.trim_start().starts_with(|it: char| it.is_ascii_digit())
        && words.iter().any(|word| line.contains(word))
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
    account: Option<usize>,
    partition: Option<usize>,
    qos: Option<usize>,
    /// What was allocated, and what was requested.
    tres: [Option<usize>; 2],
    gres: [Option<usize>; 2],
    cores: [Option<usize>; 2],
    nodes: [Option<usize>; 2],
    node_list: Option<usize>,
}

impl Columns {
    fn of(table: &Table) -> Result<Self, Error> {
        let any = |names: &[&str]| names.iter().find_map(|name| table.column(name));
        let required = |names: &[&str]| {
            any(names).ok_or_else(|| {
                table.error(format_args!("there is no `{}` column; {EXPORT}", names[0]))
            })
        };
        required(&["End", "Elapsed", "ElapsedRaw"])?;
        required(&[
            "AllocTRES",
            "ReqTRES",
            "AllocCPUS",
            "NCPUS",
            "ReqCPUS",
            "NNodes",
            "AllocNodes",
        ])?;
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
            account: any(&["Account"]),
            partition: any(&["Partition"]),
            qos: any(&["QOS"]),
            tres: [any(&["AllocTRES"]), any(&["ReqTRES"])],
            gres: [any(&["AllocGRES"]), any(&["ReqGRES"])],
            cores: [any(&["AllocCPUS", "NCPUS"]), any(&["ReqCPUS"])],
            nodes: [any(&["NNodes", "AllocNodes"]), any(&["ReqNodes"])],
            node_list: any(&["NodeList"]),
        })
    }

    /// All but its nodes.
    fn record(&self, row: &Row) -> Result<Record, Error> {
        let (end, start) = (moment(row.cell(self.end))?, moment(row.cell(self.start))?);
        let minutes = |cell: Cell| Ok(cell.duration()? * 60);
        let limit = row.cell(self.limit).time_limit(span)?;
        let state = row.cell(self.state).text.to_ascii_uppercase();
        let (submit, eligible) = (moment(row.cell(self.submit))?, row.cell(self.eligible));
        Ok(Record {
            id: row.cell(self.id).title()?,
            user: row.cell(self.owner).optional(Cell::name)?,
            account: row.cell(self.account).optional(Cell::name)?,
            qos: row.cell(self.qos).optional(Cell::name)?,
            partition: row.cell(self.partition).optional(Cell::name)?.unwrap_or_default(),
            submit,
            eligible: if eligible.text.is_empty() { submit } else { moment(eligible)? },
            start: start.filter(|_| row.cell(self.node_list).text != "None assigned"),
            end,
            elapsed: row.cell(self.elapsed).optional(span)?,
            limit: limit.or(row.cell(self.limit_minutes).time_limit(minutes)?),
            lacks_end: self.end.is_some() && end.is_none(),
            state,
            tres: self.tres(row)?,
            hosts: Vec::new(),
        })
    }

    /// What it was given, or else what it asked for.
    fn tres(&self, row: &Row) -> Result<Tres, Error> {
        let first_filled = |columns: [Option<usize>; 2]| {
            columns.map(|it| row.cell(it)).into_iter().find(|it| !matches!(it.text, "" | "0"))
        };
        let count = |columns: [Option<usize>; 2]| {
            first_filled(columns).map_or(Ok(0), |cell| cell.parsed(scaled).map(|it| it as u64))
        };
        let mut tres = match first_filled(self.tres) {
            Some(cell) => cell.parsed(Tres::parse)?,
            // The other columns would show a job that never ran without its GPUs.
            None if self.tres[0].is_some() && row.cell(self.cores[0]).text.is_empty() => {
                return Ok(Tres::default());
            }
            None => Tres::default(),
        };
        if tres.nodes == 0 {
            tres.nodes = count(self.nodes)?;
        }
        if tres.cores == 0 {
            // Where only nodes are counted, each stands for one core.
            let counts_cores = self.cores.iter().chain(&self.tres).any(Option::is_some);
            tres.cores = if counts_cores { count(self.cores)? } else { tres.nodes };
        }
        if let Some(cell) = first_filled(self.gres).filter(|_| tres.gpus() == 0) {
            let is_for_each_node =
                Some(cell.column) == self.gres[1] && !cell.text.starts_with("PER_JOB");
            let times = if is_for_each_node { tres.nodes.max(1) } else { 1 };
            cell.parsed(|list| tres.add_gres(list, times))?;
        }
        Ok(tres)
    }
}

fn moment(cell: Cell) -> Result<Option<Time>, Error> {
    if ["Unknown", "None"].iter().any(|word| cell.text.eq_ignore_ascii_case(word)) {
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

//! `stowage usage`: who has used which accelerators, for how long.

use std::str::FromStr;

use anyhow::{Result, anyhow};
use jiff::{Timestamp, civil::Date, tz::TimeZone};
use kube::api::ListParams;
use serde::Serialize;

use super::{
    connection::{Connection, Server, is_not_found},
    failure::misuse,
    liveness,
    output::{self, Format},
};
use crate::{
    engine::{Accelerator, Account, Time},
    human::{figure, printable, table},
    k8s::{
        condition::to_the_second,
        crd::{JobTime, PoolTime, UsageRecord, UsageRecordSpec},
        parse_long_duration,
        usage::{Totals, selector_from, start_of_day},
    },
    live::now,
    picture::Liveness,
    trace::spreadsheet_safe,
};

const EXAMPLES: &str = "\
Examples:
  stowage usage --since 30d
  stowage usage --since 2030-01-01 --until 2030-02-01 -o csv > january.csv";

/// Sum GPU-hours by team, namespace and model
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The first day that counts, by UTC, as a date or a time ago. Days count whole
    #[arg(long, value_name = "WHEN", default_value = "30d")]
    since: Day,
    /// The first day that no longer counts [default: up to now]
    #[arg(long, value_name = "WHEN")]
    until: Option<Day>,
    /// How to print the answer
    #[arg(short, long, value_name = "FORMAT", default_value = "table")]
    output: Layout,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Layout {
    #[value(alias = "text")]
    Table,
    Csv,
    Json,
    Yaml,
}

/// The start of a day.
#[derive(Debug, Clone, Copy)]
struct Day(Timestamp);

/// All amounts are in hours of one device.
#[derive(Debug, Serialize)]
struct Report {
    scheduler: Liveness,
    /// The first and the last moment that were counted.
    from: Option<Timestamp>,
    to: Option<Timestamp>,
    jobs: Vec<JobRow>,
    pool: Vec<PoolRow>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
struct JobRow {
    team: String,
    namespace: String,
    resource: String,
    model: String,
    gpu_hours: f64,
    #[serde(flatten)]
    parts: JobTime,
}

#[derive(Debug, Serialize)]
struct PoolRow {
    resource: String,
    model: String,
    #[serde(flatten)]
    parts: PoolTime,
}

impl FromStr for Day {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let date = text.parse::<Date>().and_then(|it| it.to_zoned(TimeZone::UTC));
        let time = date.map(|it| Time(it.timestamp().as_millisecond()));
        let time = time.or_else(|_| parse_long_duration(text).map(|ago| now().earlier_by(ago)));
        let time = time.map_err(|_| "give a date such as 2030-01-31, or a time ago such as 30d")?;
        Ok(Self(to_the_second(start_of_day(time))))
    }
}

impl Args {
    pub fn run(self) -> Result<()> {
        let period = self.since.0..self.until.map_or(Timestamp::MAX, |it| it.0);
        if period.is_empty() {
            return Err(misuse("--until must be a later day than --since"));
        }
        let report = self.connection.with(async |server| {
            let mut records = records_from(period.start, server).await?;
            records.retain(|it| period.contains(&it.from.0));
            Ok(Report::of(&records, liveness::check(server).await?.0))
        })?;
        if let Some(to) = report.to.filter(|_| report.scheduler == Liveness::NotRunning) {
            output::note(format_args!(
                "Stowage is not running. Nothing after {to} is counted here."
            ));
        }
        match self.output {
            Layout::Table => Format::Text.print(&report, Report::text),
            Layout::Csv => output::print(report.csv()?.trim_end()),
            Layout::Json => Format::Json.print(&report, Report::text),
            Layout::Yaml => Format::Yaml.print(&report, Report::text),
        }
    }
}

async fn records_from(start: Timestamp, server: &Server) -> Result<Vec<UsageRecordSpec>> {
    match server
        .list(&server.all::<UsageRecord>(), ListParams::default().labels(&selector_from(start)))
        .await
    {
        Err(error) if is_not_found(&error) => {
            Err(anyhow!("no usage is kept: {} knows no UsageRecord", server.address))
        }
        records => Ok(records?.into_iter().map(|it| it.spec).collect()),
    }
}

impl Report {
    fn of(records: &[UsageRecordSpec], scheduler: Liveness) -> Self {
        let Totals { jobs, pool } = Totals::of(records);
        let hours = |seconds: f64| (seconds.max(0.0) / 3600.0 * 1e6).round() / 1e6;
        let jobs = jobs.into_iter().map(|(account, time)| {
            let Account { team, namespace, accelerator: Accelerator { resource, model } } = account;
            JobRow {
                team,
                namespace,
                resource,
                model,
                gpu_hours: hours(time.total()),
                parts: time.map(hours),
            }
        });
        let pool = pool.into_iter().map(|(Accelerator { resource, model }, time)| PoolRow {
            resource,
            model,
            parts: time.map(hours),
        });
        Self {
            scheduler,
            from: records.iter().map(|it| it.from.0).min(),
            to: records.iter().map(|it| it.to.0).max(),
            jobs: jobs.collect(),
            pool: pool.collect(),
        }
    }

    fn text(&self) -> String {
        let Some((from, to)) = self.from.zip(self.to) else {
            return "No use of accelerators is recorded for that time.".into();
        };
        let kind = |resource: &str, model: &str| {
            printable(if model.is_empty() { resource } else { model }).into_owned()
        };
        let figures = |it: JobTime| [it.total(), it.guaranteed, it.borrowed, it.lost].map(figure);
        let mut jobs =
            table(["TEAM", "NAMESPACE", "MODEL", "GPU-HOURS", "GUARANTEED", "BORROWED", "LOST"]);
        let mut all = JobTime::default();
        for row in &self.jobs {
            let names = [
                printable(&row.team).into(),
                printable(&row.namespace).into(),
                kind(&row.resource, &row.model),
            ];
            jobs.add_row(names.into_iter().chain(figures(row.parts)));
            all.add(row.parts);
        }
        jobs.add_row(["Total", "", ""].map(String::from).into_iter().chain(figures(all)));
        let mut pool = table(["MODEL", "IDLE", "RESERVED", "UNMANAGED"]);
        for PoolRow { resource, model, parts } in &self.pool {
            pool.add_row(
                [kind(resource, model)]
                    .into_iter()
                    .chain([parts.idle, parts.reserved, parts.unmanaged].map(figure)),
            );
        }
        format!("GPU-hours from {from} to {to}\n\n{}\n\n{}", jobs.trim_fmt(), pool.trim_fmt())
    }

    /// The pool's rows have no team.
    fn csv(&self) -> Result<String> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record([
            "team",
            "namespace",
            "resource",
            "model",
            "gpu_hours",
            "guaranteed",
            "borrowed",
            "lost",
            "idle",
            "reserved",
            "unmanaged",
        ])?;
        let mut write = |names: [&str; 4], hours: [f64; 7]| {
            csv.write_record(
                names
                    .map(|it| spreadsheet_safe(it).into_owned())
                    .into_iter()
                    .chain(hours.map(|it| it.to_string())),
            )
        };
        for JobRow { team, namespace, resource, model, gpu_hours, parts } in &self.jobs {
            write(
                [team, namespace, resource, model],
                [*gpu_hours, parts.guaranteed, parts.borrowed, parts.lost, 0.0, 0.0, 0.0],
            )?;
        }
        for PoolRow { resource, model, parts } in &self.pool {
            write(
                ["", "", resource, model],
                [0.0, 0.0, 0.0, 0.0, parts.idle, parts.reserved, parts.unmanaged],
            )?;
        }
        Ok(String::from_utf8(csv.into_inner()?)?)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn days_are_summed_in_hours_and_a_name_is_no_formula() {
        let day = |date: &str| -> UsageRecordSpec {
            let job = json!({"team": "=red", "namespace": "ml", "resource": "gpu", "model": "L4", "guaranteed": 3600, "borrowed": 1800, "lost": 900});
            let pool = json!({"resource": "gpu", "model": "L4", "idle": 7200, "reserved": 3600, "unmanaged": 0});
            let (from, to) = (format!("{date}T00:00:00Z"), format!("{date}T12:00:00Z"));
            from_value(json!({"scheduler": "stowage", "from": from, "to": to, "jobs": [job], "pool": [pool]})).unwrap()
        };
        let report = Report::of(&[day("2030-01-01"), day("2030-01-02")], Liveness::Running);
        assert!(
            report
                .text()
                .starts_with("GPU-hours from 2030-01-01T00:00:00Z to 2030-01-02T12:00:00Z")
        );
        let rows: Vec<String> = report.csv().unwrap().lines().skip(1).map(Into::into).collect();
        assert_eq!(rows, ["'=red,ml,gpu,L4,3.5,2,1,0.5,0,0,0", ",,gpu,L4,0,0,0,0,4,2,0"]);
    }
}

//! The output of `sacct --json`, from Slurm 21.08 on.

use std::{path::Path, time::Duration};

use serde::{Deserialize, de::IgnoredAny};

use super::{
    accounting::Accounting,
    record::{EXPORT, Record},
    tres::Tres,
};
use crate::{engine::Time, trace::Error};

/// Slurm's numbers for "none" and "unlimited" are this one and above.
const NO_VALUE: f64 = 4_294_967_294.0;

/// `None` unless the text is JSON with a list of jobs.
pub fn read(path: &Path, text: &str) -> Result<Option<Accounting>, Error> {
    #[derive(Deserialize)]
    struct Export<Jobs> {
        jobs: Jobs,
    }
    let mut jobs = match serde_json::from_str::<Export<Vec<Job>>>(text) {
        Ok(export) => export.jobs,
        Err(cause)
            if serde_json::from_str::<Export<IgnoredAny>>(text).is_ok()
                || (cause.is_eof() && text.contains("\"job_id\"")) =>
        {
            let cause = cause.to_string().replacen(
                " at line ",
                &format!(", so it is no whole output of sacct; {EXPORT} at line "),
                1,
            );
            return Err(Error::of_parser(path, &cause));
        }
        Err(_) => return Ok(None),
    };
    // The components of a heterogeneous job must follow each other.
    jobs.sort_by_key(|job| (job.job_id, job.time.start.moment()));
    let mut accounting = Accounting::default();
    for job in jobs {
        let place = format!("job {}", job.job_id);
        (accounting.hosts(job.nodes.as_deref().unwrap_or_default()))
            .and_then(|hosts| accounting.add(job.into_record(hosts)))
            .map_err(|cause| Error::new(path, cause).at(place))?;
    }
    Ok(Some(accounting))
}

#[derive(Deserialize)]
#[expect(clippy::struct_field_names, reason = "the names are Slurm's")]
struct Job {
    job_id: u64,
    time: Times,
    tres: Resources,
    user: Option<String>,
    account: Option<String>,
    qos: Option<String>,
    partition: Option<String>,
    nodes: Option<String>,
    state: Option<State>,
    #[serde(default)]
    array: Part,
    #[serde(default)]
    het: Part,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Times {
    submission: Number,
    eligible: Option<Number>,
    start: Number,
    end: Number,
    elapsed: Number,
    /// In minutes.
    limit: Number,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Resources {
    allocated: Vec<Resource>,
    requested: Vec<Resource>,
}

#[derive(Deserialize)]
struct Resource {
    r#type: String,
    name: Option<String>,
    count: Option<f64>,
}

#[derive(Deserialize)]
struct State {
    current: Words,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Words {
    One(String),
    Several(Vec<String>),
}

/// A job's place in an array or in a heterogeneous job.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Part {
    job_id: Number,
    #[serde(alias = "job_offset")]
    task_id: Number,
    /// The tasks that never started.
    task: Option<String>,
}

/// Later releases wrap some numbers in an object.
#[derive(Default, Deserialize)]
#[serde(untagged)]
enum Number {
    Plain(f64),
    Wrapped {
        set: bool,
        number: f64,
    },
    #[default]
    Null,
}

impl Job {
    fn into_record(self, hosts: Vec<usize>) -> Record {
        let Self { job_id, time, tres, array, het, .. } = self;
        let state = match self.state.map(|it| it.current) {
            Some(Words::One(word)) => word,
            Some(Words::Several(words)) if words.iter().any(|it| it == "RESIZING") => {
                "RESIZING".into()
            }
            Some(Words::Several(words)) => words.into_iter().next().unwrap_or_default(),
            None => String::new(),
        };
        let mut amounts = Tres::default();
        for Resource { r#type, name, count } in
            if tres.allocated.is_empty() { tres.requested } else { tres.allocated }
        {
            let name = name.filter(|it| !it.is_empty()).map(|it| format!("{type}/{it}"));
            amounts.add(&name.unwrap_or(r#type), count.unwrap_or(0.0));
        }
        let named = |name: Option<String>| name.filter(|it| !it.is_empty());
        let (submit, end) = (time.submission.moment(), time.end.moment());
        Record {
            id: het.name('+').or_else(|| array.name('_')).unwrap_or_else(|| job_id.to_string()),
            user: named(self.user),
            account: named(self.account),
            qos: named(self.qos),
            partition: self.partition.unwrap_or_default(),
            lacks_end: end.is_none(),
            state,
            submit,
            eligible: time.eligible.map_or(submit, |it| it.moment()),
            start: time.start.moment().filter(|_| self.nodes.as_deref() != Some("None assigned")),
            end,
            elapsed: time.elapsed.value().map(Duration::from_secs),
            limit: time.limit.value().filter(|&it| it > 0).map(Duration::from_mins),
            tres: amounts,
            hosts,
        }
    }
}

impl Part {
    /// As `sacct` prints it in a table.
    fn name(&self, separator: char) -> Option<String> {
        let whole = self.job_id.value().filter(|&it| it > 0)?;
        let range = || self.task.as_ref().filter(|it| !it.is_empty()).map(|it| format!("[{it}]"));
        Some(format!(
            "{whole}{separator}{}",
            range().or(self.task_id.value().map(|it| it.to_string()))?
        ))
    }
}

impl Number {
    fn value(&self) -> Option<u64> {
        let (&Self::Plain(number) | &Self::Wrapped { set: true, number }) = self else {
            return None;
        };
        (0.0..NO_VALUE).contains(&number).then_some(number as u64)
    }

    fn moment(&self) -> Option<Time> {
        self.value()
            .filter(|&seconds| seconds > 0)
            .map(|seconds| Time(0) + Duration::from_secs(seconds))
    }
}

//! A trace as the two tables that [`read`](super::read) takes.

use std::{collections::BTreeSet, fs, io, path::Path, time::Duration};

use super::{Error, Job, Trace, columns::POD_FIELDS, spreadsheet_safe, write_atomically};
use crate::engine::{CPU, PODS, Resources, StatedValue};

impl Trace {
    /// Writes `nodes.csv` and `pods.csv`, making the folder if need be.
    pub fn save(&self, folder: &Path) -> Result<(), Error> {
        let offered = self.nodes.iter().map(|node| &node.allocatable);
        let requested = self.jobs.iter().map(|job| &*job.pod.requests);
        let mut resources: BTreeSet<&str> =
            offered.chain(requested).flat_map(|it| it.iter().map(|(name, _)| name)).collect();

        let nodes = self.nodes.iter().map(|it| (vec![text(&it.name)], &it.allocatable));
        let nodes = table(&["name"], &resources, nodes);
        // Every pod takes one slot, which goes without saying.
        resources.remove(PODS);
        let pods = self.jobs.iter().map(|job| (fields(job), &*job.pod.requests));
        let pods = table(&POD_FIELDS[..6], &resources, pods);

        for (name, bytes) in [("nodes.csv", nodes), ("pods.csv", pods)] {
            let path = folder.join(name);
            (fs::create_dir_all(folder).and_then(|()| write_atomically(&path, &bytes?)))
                .map_err(|cause| Error::new(&path, format_args!("cannot be written: {cause}")))?;
        }
        Ok(())
    }
}

fn fields(job: &Job) -> Vec<String> {
    let seconds = |it: Duration| (it.as_millis() as f64 / 1000.0).to_string();
    let value = match job.pod.stated_value {
        Some(StatedValue::Final(value)) => value.to_string(),
        _ => String::new(),
    };
    vec![
        text(&job.pod.name),
        job.arrival.seconds().to_string(),
        job.duration.map(seconds).unwrap_or_default(),
        job.patience.map(seconds).unwrap_or_default(),
        value,
        job.pod.priority.to_string(),
    ]
}

fn text(text: &str) -> String {
    spreadsheet_safe(text).into()
}

fn table<'a>(
    fields: &[&str],
    resources: &BTreeSet<&str>,
    rows: impl Iterator<Item = (Vec<String>, &'a Resources)>,
) -> io::Result<Vec<u8>> {
    let mut table = csv::Writer::from_writer(Vec::new());
    table.write_record(fields.iter().chain(resources))?;
    for (cells, amounts) in rows {
        let amount =
            |&name: &&str| format!("{}{}", amounts.get(name), if name == CPU { "m" } else { "" });
        table.write_record(cells.into_iter().chain(resources.iter().map(amount)))?;
    }
    table.into_inner().map_err(csv::IntoInnerError::into_error)
}

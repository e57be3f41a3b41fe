//! From two files to a trace.

use std::path::Path;

use super::{
    Error, Trace,
    columns::{NODE_FIELDS, POD_FIELDS, USUAL_RESOURCES},
    native,
    table::Table,
    text::read_noting,
};

pub fn read(nodes: &Path, pods: &Path) -> Result<Trace, Error> {
    let mut notes = Vec::new();
    let expected = [&NODE_FIELDS[..], &POD_FIELDS, &USUAL_RESOURCES].concat();
    let text = read_noting(nodes, &mut notes)?;
    let (nodes, offered) = native::nodes(&Table::find(nodes, &text, &expected)?, &mut notes)?;
    let offered: Vec<&str> = offered.iter().map(String::as_str).collect();
    let text = read_noting(pods, &mut notes)?;
    let mut jobs = native::jobs(&Table::find(pods, &text, &expected)?, &offered, &mut notes)?;
    jobs.sort_by_key(|job| job.arrival);
    Ok(Trace { nodes, jobs, notes, synthetic: false })
}

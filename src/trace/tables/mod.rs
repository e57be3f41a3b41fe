//! Traces as CSV.

mod cell;
mod columns;
mod native;
mod notation;
mod openb;
mod save;
mod table;

use std::path::Path;

use columns::{NODE_FIELDS, POD_FIELDS, USUAL_RESOURCES};
use table::Table;

use super::{Error, Job, pool::Pool};

pub fn pool(path: &Path, text: &str, notes: &mut Vec<String>) -> Result<Pool, Error> {
    let table = find(path, text)?;
    if openb::describes(&table) { openb::pool(&table) } else { native::pool(&table, notes) }
}

pub fn jobs(
    path: &Path,
    text: &str,
    pool: &Pool,
    notes: &mut Vec<String>,
) -> Result<Vec<Job>, Error> {
    let table = find(path, text)?;
    if openb::describes(&table) {
        openb::jobs(&table, pool, notes)
    } else {
        native::jobs(&table, pool, notes)
    }
}

fn find<'a>(path: &'a Path, text: &'a str) -> Result<Table<'a>, Error> {
    let expected =
        [&NODE_FIELDS[..], &POD_FIELDS, &USUAL_RESOURCES, &openb::COMMON_FIELDS].concat();
    Table::find(path, text, &expected)
}

//! Traces as CSV.

mod cell;
mod columns;
mod header;
mod native;
mod notation;
mod openb;
pub mod sacct;
mod save;
pub mod sinfo;
mod table;

use std::path::Path;

use columns::{NODE_FIELDS, POD_FIELDS, USUAL_RESOURCES};
pub use notation::parse_selector;
use table::Table;

use super::{Error, TracePod, pool::Pool};

pub fn pool(path: &Path, text: &str, notes: &mut Vec<String>) -> Result<Pool, Error> {
    let table = find(path, text)?;
    notes.extend(table.note_on_comments());
    if openb::describes(&table) { openb::pool(&table) } else { native::pool(&table, notes) }
}

pub fn jobs(
    path: &Path,
    text: &str,
    pool: &Pool,
    notes: &mut Vec<String>,
) -> Result<Vec<TracePod>, Error> {
    let table = find(path, text)?;
    notes.extend(table.note_on_comments());
    if openb::describes(&table) {
        openb::jobs(&table, pool, notes)
    } else {
        native::jobs(&table, pool, notes)
    }
}

/// A heading that marks a table of pods. An inventory of nodes might well have a `value` or a `node`.
pub fn pod_heading(path: &Path, text: &str) -> Option<&'static str> {
    if sacct::header(text).is_some() {
        return Some("JobID");
    }
    if sinfo::header(text).is_some() {
        return None;
    }
    let table = find(path, text).ok()?;
    let is_telling = |name: &&str| !NODE_FIELDS.contains(name) && !["value", "node"].contains(name);
    let mut telling = POD_FIELDS.into_iter().filter(is_telling).chain(["num_gpu"]);
    telling.find(|name| table.column(name).is_some())
}

fn find<'a>(path: &'a Path, text: &'a str) -> Result<Table<'a>, Error> {
    let expected =
        [&NODE_FIELDS[..], &POD_FIELDS, &USUAL_RESOURCES, &openb::COMMON_FIELDS].concat();
    Table::find(path, text, &expected)
}

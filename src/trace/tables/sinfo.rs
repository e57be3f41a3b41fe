//! The table of nodes that Slurm's `sinfo` prints.

use std::path::Path;

use super::{
    header::Header,
    table::{is_comment, same_heading, trimmed},
};
use crate::trace::{
    Error,
    slurm::{LIST_NODES, NodeList, NodeRecord},
};

const NAMES: [&str; 2] = ["NODELIST", "HOSTNAMES"];

pub(super) fn header(text: &str) -> Option<Header<'_>> {
    Header::find(text, |it| NAMES.iter().any(|name| it.has(name)) && !it.has("name"))
}

/// `None` unless the text is the output of `sinfo`.
pub fn read(path: &Path, text: &str) -> Result<Option<NodeList>, Error> {
    let Some(header) = header(text) else { return Ok(None) };
    let faulty = |cause: &str, nth: usize| {
        Error::new(path, format_args!("{cause}; {LIST_NODES}")).on_line(nth + 1)
    };
    let headings: Vec<&str> =
        if header.delimiter == " " { header.named().collect() } else { header.headings.clone() };
    let column = |names: &[&str]| {
        names.iter().find_map(|name| headings.iter().position(|it| same_heading(it, name)))
    };
    let columns = [&NAMES[..], &["CPUS", "CPUS(A/I/O/T)"], &["MEMORY"], &["GRES"], &["PARTITION"]]
        .map(column);
    if columns[1].is_none() {
        return Err(faulty("there is no `CPUS` column", header.lines_above));
    }

    let mut nodes = NodeList::default();
    for (nth, line) in text.lines().enumerate().skip(header.lines_above + 1) {
        let cells: Vec<&str> = match header.delimiter {
            " " => line.split_whitespace().collect(),
            delimiter => {
                split_outside_lists(line, delimiter, columns[3].unwrap_or(0), headings.len())
            }
        };
        if is_comment(line) || cells.iter().all(|it| it.is_empty()) || cells == headings {
            continue;
        }
        if columns.iter().flatten().any(|&column| column >= cells.len()) {
            return Err(faulty("the row has fewer cells than the header", nth));
        }
        let [names, cpus, memory, gres, partitions] =
            columns.map(|it| it.map_or("", |it| cells[it]));
        if cpus.ends_with('+') || memory.ends_with('+') {
            return Err(faulty("the row sums up nodes of several sizes", nth));
        }
        let cpus = cpus.rsplit('/').next().unwrap_or_default();
        nodes
            .add(&NodeRecord { names, cpus, memory, gres, partitions })
            .map_err(|cause| faulty(&cause, nth))?;
    }
    Ok(Some(nodes))
}

/// With commas as the delimiter, those beyond the `width` are in the list in the column `gres`.
fn split_outside_lists<'a>(
    line: &'a str,
    delimiter: &str,
    gres: usize,
    width: usize,
) -> Vec<&'a str> {
    let mut cells: Vec<&str> = line.splitn(gres + 1, delimiter).collect();
    let mut rest: Vec<&str> =
        cells.pop().unwrap_or_default().rsplitn(width - gres, delimiter).collect();
    rest.reverse();
    cells.into_iter().chain(rest).map(|it| trimmed(it).trim_matches('"')).collect()
}

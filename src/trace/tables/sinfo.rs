//! The table of nodes that Slurm's `sinfo` prints.

use std::{ops::Range, path::Path};

use super::{
    columns::{NODE_FIELDS, USUAL_RESOURCES},
    header::Header,
    openb,
    table::{ROW_OF_TOTALS, Table, is_comment, is_word_for_total, same_heading, trimmed},
};
use crate::trace::{
    Error,
    slurm::{LIST_NODES, NodeList, NodeRecord},
};

const NAMES: [&str; 2] = ["NODELIST", "HOSTNAMES"];
/// The width of a column of `sinfo --Format`, unless another is asked for.
const USUAL_WIDTH: usize = 20;

/// A comment is no header, and nor is a title above another table of nodes, whatever their words.
pub(super) fn header(text: &str) -> Option<Header<'_>> {
    let header = Header::find(text, |it| {
        NAMES.iter().any(|name| it.has(name))
            && !it.has("name")
            && !text.lines().nth(it.lines_above).is_some_and(is_comment)
    })?;
    let expected = [&NODE_FIELDS[..], &USUAL_RESOURCES, &openb::COMMON_FIELDS].concat();
    let is_title = Table::find(Path::new(""), text, &expected).is_ok_and(|table| {
        let known = expected.iter().filter(|name| table.column(name).is_some());
        table.header_line > header.lines_above + 1 && known.count() > 1
    });
    (!is_title).then_some(header)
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

    let heading_line = text.lines().nth(header.lines_above).unwrap_or_default();
    let gres_place = columns[3].and_then(|it| padded_place(heading_line, headings[it]));

    let (mut nodes, mut rows, mut all_cpus) = (NodeList::default(), 0, 0_u64);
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
        if gres_place.clone().is_some_and(|place| is_filled(line, place)) {
            return Err(faulty("the GRES fills its column, so sinfo may have cut it short", nth));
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
        // A node may be named `sum`, so a name in small letters must also add up.
        let count = cpus.parse().unwrap_or(0);
        if is_word_for_total(names.trim_end_matches(':'))
            && (names.contains(char::is_uppercase) || (rows > 1 && count >= all_cpus))
        {
            return Err(Error::new(path, ROW_OF_TOTALS).on_line(nth + 1));
        }
        (rows, all_cpus) = (rows + 1, all_cpus.saturating_add(count));
        nodes
            .add(&NodeRecord { names, cpus, memory, gres, partitions })
            .map_err(|cause| faulty(&cause, nth))?;
    }
    Ok(Some(nodes))
}

/// The bytes that a column takes in each line, if spaces pad it to a fixed width.
fn padded_place(heading_line: &str, heading: &str) -> Option<Range<usize>> {
    let start = heading_line.find(heading)?;
    let rest = &heading_line[start + heading.len()..];
    let padding = rest.len() - rest.trim_start_matches(' ').len();
    match padding {
        // An editor may have taken the spaces from the end of the line.
        0 if rest.is_empty() && heading_line.contains("  ") && start % USUAL_WIDTH == 0 => {
            Some(start..start + USUAL_WIDTH)
        }
        0 | 1 => None,
        _ => Some(start..start + heading.len() + padding),
    }
}

/// Whether a cell starts at this place and leaves no space in it. One that goes on to the end of the
/// line beyond the place was not cut.
fn is_filled(line: &str, place: Range<usize>) -> bool {
    let starts_there = line.get(..place.start).is_some_and(|it| it.is_empty() || it.ends_with(' '));
    let is_uncut = line.get(place.end..).is_some_and(|it| !it.is_empty() && !it.contains(' '));
    starts_there && !is_uncut && line.get(place).is_some_and(|cell| !cell.contains(' '))
}

/// Parts a line at the delimiters outside brackets and quotes. Those beyond the `width` are in the list
/// in the column `gres`.
fn split_outside_lists<'a>(
    line: &'a str,
    delimiter: &str,
    gres: usize,
    width: usize,
) -> Vec<&'a str> {
    let (mut cells, mut start, mut end) = (Vec::new(), 0, 0);
    let (mut is_in_brackets, mut is_in_quotes) = (false, false);
    for piece in line.split(delimiter) {
        end += piece.len();
        is_in_brackets =
            piece.rfind(['[', ']']).map_or(is_in_brackets, |at| &piece[at..=at] == "[");
        is_in_quotes ^= piece.matches('"').count() % 2 == 1;
        if !(is_in_brackets || is_in_quotes) || end == line.len() {
            cells.push(start..end);
            start = end + delimiter.len();
        }
        end += delimiter.len();
    }
    let surplus = cells.len().saturating_sub(width);
    if surplus > 0 {
        cells[gres].end = cells[gres + surplus].end;
        cells.drain(gres + 1..=gres + surplus);
    }
    cells.into_iter().map(|cell| trimmed(&line[cell]).trim_matches('"')).collect()
}

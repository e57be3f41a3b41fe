//! Finding the table in a CSV file: its delimiter, its header and its rows.

use std::{cell::OnceCell, fmt::Display, path::Path};

use csv::{ReaderBuilder, StringRecord};

use super::cell::{self, Cell, DecimalMark, Surroundings};
use crate::{
    human::{count, nearest},
    trace::{
        Error,
        limits::{MAX_COLUMNS, MAX_PODS, at_most},
    },
};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How many lines of title may stand above the header.
const MAX_TITLE_LINES: usize = 20;
/// How spreadsheets name a last row of sums. No Kubernetes name has a capital.
const TOTALS: [&str; 8] =
    ["Total", "TOTAL", "Totals", "Grand Total", "Subtotal", "Sum", "Summe", "Gesamt"];

pub struct Table<'a> {
    path: &'a Path,
    pub headings: Vec<String>,
    header_line: usize,
    delimiter: u8,
    /// The text from the header on.
    text: &'a str,
    decimal_mark: OnceCell<DecimalMark>,
}

pub struct Row<'a> {
    table: &'a Table<'a>,
    line: usize,
    cells: &'a StringRecord,
}

impl<'a> Table<'a> {
    /// The header is the line near the top with the most of the expected headings.
    pub fn find(path: &'a Path, text: &'a str, expected: &[&str]) -> Result<Self, Error> {
        let mut best = None;
        let (mut best_score, mut offset) = ((0, 0), 0);
        for (index, line) in text.split_inclusive('\n').enumerate().take(MAX_TITLE_LINES + 1) {
            for delimiter in DELIMITERS {
                let headings = headings(line, delimiter);
                let is_expected = |it: &&String| expected.iter().any(|name| same_heading(it, name));
                let resembles = |it: &&String| nearest(it, expected).is_some();
                let score = (
                    headings.iter().filter(is_expected).count(),
                    headings.iter().filter(resembles).count(),
                );
                if score > best_score {
                    best_score = score;
                    best = Some(Self {
                        path,
                        headings,
                        header_line: index + 1,
                        delimiter,
                        text: &text[offset..],
                        decimal_mark: OnceCell::new(),
                    });
                }
            }
            offset += line.len();
        }
        let table = best.ok_or_else(|| match text.trim() {
            "" => Error::new(path, "the file is empty"),
            _ => Error::new(
                path,
                "found no CSV header such as `name,cpu,memory`; from kubectl, use `-o yaml`",
            )
            .on_line(1),
        })?;
        table.check_header()?;
        let rows = table.text.lines().skip(1).filter(|line| !line.is_empty()).count();
        at_most(MAX_PODS, "rows", rows).map_err(|cause| Error::new(path, cause))?;
        Ok(table)
    }

    fn check_header(&self) -> Result<(), Error> {
        at_most(MAX_COLUMNS, "columns", self.headings.len()).map_err(|cause| self.error(cause))?;
        let repeats = |&(column, heading): &(usize, &str)| self.column(heading) != Some(column);
        match self.named_columns().find(repeats) {
            Some((column, _)) => Err(self.heading_error(column, "this heading appears twice")),
            None => Ok(()),
        }
    }

    pub fn named_columns(&self) -> impl Iterator<Item = (usize, &str)> {
        self.headings.iter().map(String::as_str).enumerate().filter(|(_, it)| !it.is_empty())
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        self.headings.iter().position(|heading| same_heading(heading, name))
    }

    pub fn required_column(&self, name: &str) -> Result<usize, Error> {
        self.column(name).ok_or_else(|| self.error(format_args!("there is no `{name}` column")))
    }

    /// Visits the rows that hold anything, but for comments and repeats of the header.
    pub fn each_row(&self, mut visit: impl FnMut(&Row) -> Result<(), Error>) -> Result<(), Error> {
        let mut reader = reader(self.text, self.delimiter);
        let mut cells = StringRecord::new();
        while reader.read_record(&mut cells).map_err(|cause| Error::new(self.path, cause))? {
            let row = Row { table: self, line: self.line_of(&cells), cells: &cells };
            if !row.is_filler() {
                row.check_shape()?;
                row.check_is_no_total()?;
                visit(&row)?;
            }
        }
        Ok(())
    }

    fn line_of(&self, cells: &StringRecord) -> usize {
        let Some(start) = cells.position() else { return self.header_line };
        // A record's position is that of the empty lines before it.
        let skipped = self.text.bytes().skip(start.byte() as usize).take_while(|&it| it == b'\n');
        self.header_line + start.line() as usize - 1 + skipped.count()
    }

    /// Settles whether `1,250` is a thousand or so, or little more than one.
    fn decimal_mark(&self) -> DecimalMark {
        *self.decimal_mark.get_or_init(|| {
            let rows = || reader(self.text, self.delimiter).into_records().flatten();
            let shown = rows().find_map(|row| row.iter().find_map(cell::decimal_mark_shown));
            let has_commas = || rows().any(|row| row.iter().any(cell::is_number_with_comma));
            // Semicolons are chosen where the comma is taken.
            let implied = || (self.delimiter == b';' && has_commas()).then_some(DecimalMark::Comma);
            shown.or_else(implied).unwrap_or(DecimalMark::Point)
        })
    }

    pub fn error(&self, cause: impl Display) -> Error {
        Error::new(self.path, cause).on_line(self.header_line)
    }

    pub fn heading_error(&self, column: usize, cause: impl Display) -> Error {
        self.error(cause).at(self.describe(column))
    }

    fn describe(&self, column: usize) -> String {
        match self.headings.get(column).filter(|it| !it.is_empty()) {
            Some(heading) => format!("column {} ({heading:.60})", column + 1),
            None => format!("column {}", column + 1),
        }
    }
}

impl<'a> Row<'a> {
    /// A column that the table lacks reads as empty.
    pub fn cell(&'a self, column: impl Into<Option<usize>>) -> Cell<'a> {
        let column = column.into();
        let text = column.and_then(|column| self.cells.get(column)).map_or("", trimmed);
        Cell { row: self, column: column.unwrap_or(0), text }
    }

    pub fn error(&self, column: usize, cause: impl Display) -> Error {
        Error::new(self.table.path, cause).on_line(self.line).at(self.table.describe(column))
    }

    fn is_filler(&self) -> bool {
        let cells = || self.cells.iter().map(trimmed);
        let is_comment = self.cells.len() < self.table.headings.len()
            && cells().next().is_some_and(|first| first.starts_with('#'));
        is_comment
            || self.line == self.table.header_line
            || cells().all(str::is_empty)
            || cells().zip(&self.table.headings).all(|(cell, heading)| cell == heading)
    }

    fn check_is_no_total(&self) -> Result<(), Error> {
        let column = self.cells.iter().position(|it| !trimmed(it).is_empty()).unwrap_or(0);
        if TOTALS.contains(&self.cell(column).text.trim_end_matches(':')) {
            return Err(self.error(column, "this looks like a row of totals: remove it"));
        }
        Ok(())
    }

    /// A row of another length than the header has lost or gained a delimiter, or was cut off.
    fn check_shape(&self) -> Result<(), Error> {
        let swallows_rows = |cell: &str| {
            let delimiters = |line: &str| line.matches(char::from(self.table.delimiter)).count();
            cell.lines().skip(1).any(|line| delimiters(line) + 1 >= self.table.headings.len())
        };
        if self.cells.as_slice().contains('\n')
            && let Some(column) = self.cells.iter().position(swallows_rows)
        {
            return Err(self.error(column, "a quotation mark is not closed"));
        }
        let (found, expected) = (self.cells.len(), self.table.headings.len());
        let stray = (expected..found).find(|&column| !self.cell(column).text.is_empty());
        let Some(column) = stray.or((found < expected).then_some(found)) else { return Ok(()) };
        let hint = if found > expected { "; quote any cell that holds the delimiter" } else { "" };
        let found = count(found, "cell");
        Err(self.error(column, format_args!("the row has {found}, the header {expected}{hint}")))
    }
}

impl Surroundings for Row<'_> {
    fn locate(&self, column: usize, cause: &dyn Display) -> Error {
        self.error(column, cause)
    }

    fn has_commas(&self) -> bool {
        self.table.delimiter == b','
    }

    fn decimal_mark(&self) -> DecimalMark {
        self.table.decimal_mark()
    }
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

fn headings(line: &str, delimiter: u8) -> Vec<String> {
    // Enough for any header, and a bound on the work that one endless line can cause.
    let line = &line[..line.floor_char_boundary(1 << 16)];
    let cells = reader(line, delimiter).into_records().flatten().next().unwrap_or_default();
    let mut headings: Vec<String> = cells.iter().map(|it| trimmed(it).into()).collect();
    while headings.pop_if(|last| last.is_empty()).is_some() {}
    headings
}

/// Without the spaces around it, visible or not, nor quotes that came after a space.
fn trimmed(cell: &str) -> &str {
    let bare =
        cell.trim_matches(|it: char| it.is_whitespace() || matches!(it, '\u{feff}' | '\u{200b}'));
    let inside = bare.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inside.filter(|_| cell.starts_with(' ')).unwrap_or(bare)
}

/// `Priority Class`, `priorityClass` and `priority_class` are one heading.
pub fn same_heading(one: &str, other: &str) -> bool {
    fn letters(text: &str) -> impl Iterator<Item = u8> {
        text.bytes().filter(|it| !b" _-".contains(it)).map(|it| it.to_ascii_lowercase())
    }
    letters(one).eq(letters(other))
}

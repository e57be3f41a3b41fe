//! Finding the table in a CSV file: its delimiter, its header and its rows.

use std::{cell::OnceCell, fmt::Display, path::Path};

use csv::{ReaderBuilder, StringRecord};

use super::cell::{self, Cell, DecimalMark, Surroundings};
use crate::{
    human::{count, nearest, whole},
    k8s::quantity::Quantity,
    trace::{
        Error,
        limits::{MAX_COLUMNS, at_most},
    },
};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How many lines of title may stand above the header.
pub const MAX_TITLE_LINES: usize = 20;
/// How spreadsheets name a last row of sums.
const TOTALS: [&str; 8] =
    ["Total", "TOTAL", "Totals", "Grand Total", "Subtotal", "Sum", "Summe", "Gesamt"];
pub const ROW_OF_TOTALS: &str = "this looks like a row of totals: remove it";

pub struct Table<'a> {
    path: &'a Path,
    pub headings: Vec<String>,
    pub header_line: usize,
    delimiter: u8,
    /// The text from the header on.
    text: &'a str,
    decimal_mark: OnceCell<Option<DecimalMark>>,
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
                "found no CSV header such as `name,cpu,memory` in UTF-8; from kubectl, use `-o yaml`",
            )
            .on_line(1),
        })?;
        table.check_header()?;
        Ok(table)
    }

    /// A comment that would make a whole row may be a name that starts with `#`.
    pub fn note_on_comments(&self) -> Option<String> {
        let is_row =
            |line: &str| line.split(char::from(self.delimiter)).count() >= self.headings.len();
        let mut rows =
            self.text.lines().enumerate().skip(1).filter(|it| is_comment(it.1) && is_row(it.1));
        let (first, _) = rows.next()?;
        let cause = format!(
            "rows that start with `#` are skipped as comments: {}.",
            whole(rows.count() + 1)
        );
        Some(Error::new(self.path, cause).on_line(self.header_line + first).to_string())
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
        let (mut reader, mut cells) = (self.reader(), StringRecord::new());
        let mut has_met_total = false;
        while reader.read_record(&mut cells).map_err(|cause| Error::new(self.path, cause))? {
            let row = Row { table: self, line: self.line_of(&cells), cells: &cells };
            if !row.is_filler() {
                row.check_shape()?;
                row.check_is_no_total(&mut has_met_total)?;
                visit(&row)?;
            }
        }
        Ok(())
    }

    fn reader(&self) -> csv::Reader<&[u8]> {
        reader(self.delimiter).from_reader(self.text.as_bytes())
    }

    fn line_of(&self, cells: &StringRecord) -> usize {
        let Some(start) = cells.position() else { return self.header_line };
        // A record's position is that of the empty lines before it.
        let skipped = self.text.bytes().skip(start.byte() as usize).take_while(|&it| it == b'\n');
        self.header_line + start.line() as usize - 1 + skipped.count()
    }

    /// Settles whether `1,250` is a thousand or so, or little more than one.
    fn decimal_mark(&self) -> Option<DecimalMark> {
        *self.decimal_mark.get_or_init(|| {
            let rows = || self.reader().into_records().flatten();
            let shown = rows().find_map(|row| row.iter().find_map(cell::decimal_mark_shown));
            let has_commas = || rows().any(|row| row.iter().any(cell::is_number_with_comma));
            shown.or_else(|| match self.delimiter {
                // Semicolons are chosen where the comma is taken, and a point may then group.
                b';' => has_commas().then_some(DecimalMark::Comma),
                _ => Some(DecimalMark::Point),
            })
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
    /// A column that the table lacks reads as empty, and so does kubectl's `<none>`.
    pub fn cell(&'a self, column: impl Into<Option<usize>>) -> Cell<'a> {
        let column = column.into();
        let text = column.and_then(|column| self.cells.get(column)).map_or("", trimmed);
        let text = if text == "<none>" { "" } else { text };
        Cell { row: self, column: column.unwrap_or(0), text }
    }

    pub fn error(&self, column: usize, cause: impl Display) -> Error {
        Error::new(self.table.path, cause).on_line(self.line).at(self.table.describe(column))
    }

    fn is_filler(&self) -> bool {
        let cells = || self.cells.iter().map(trimmed);
        // A whole row whose first cell is quoted has a name that starts with `#`.
        let start = self.cells.position().map_or(0, |it| it.byte() as usize);
        let is_short = self.cells.len() < self.table.headings.len();
        (is_short && cells().next().is_some_and(is_comment))
            || self.table.text.get(start..).is_some_and(is_comment)
            || self.line == self.table.header_line
            || cells().all(str::is_empty)
            || cells().zip(&self.table.headings).all(|(cell, heading)| cell == heading)
    }

    /// No Kubernetes name has a capital, but a pod may well be named `sum`. The first such row is
    /// refused only if it does add up, as `has_met_total` keeps track of.
    fn check_is_no_total(&self, has_met_total: &mut bool) -> Result<(), Error> {
        let column = self.cells.iter().position(|it| !trimmed(it).is_empty()).unwrap_or(0);
        let name = self.cell(column).text.trim_end_matches(':');
        if is_word_for_total(name)
            && (name.contains(char::is_uppercase)
                || (!std::mem::replace(has_met_total, true) && self.sums_the_rows_above()))
        {
            return Err(self.error(column, ROW_OF_TOTALS));
        }
        Ok(())
    }

    fn sums_the_rows_above(&self) -> bool {
        let amount = |cell: &str| trimmed(cell).parse::<Quantity>().unwrap_or_default();
        let (mut sums, mut rows) = (vec![Quantity::default(); self.cells.len()], 0);
        for cells in self.table.reader().into_records().flatten() {
            let row = Row { table: self.table, line: self.table.line_of(&cells), cells: &cells };
            if row.line >= self.line {
                break;
            } else if !row.is_filler() {
                rows += 1;
                sums.iter_mut().zip(&cells).for_each(|(sum, cell)| *sum = *sum + amount(cell));
            }
        }
        let stated = self.cells.iter().map(amount).zip(sums);
        let mut stated = stated.filter(|(own, _)| *own > Quantity::default()).peekable();
        rows > 1 && stated.peek().is_some() && stated.all(|(own, sum)| own == sum)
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

    fn decimal_mark(&self) -> Option<DecimalMark> {
        self.table.decimal_mark()
    }
}

pub fn reader(delimiter: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true);
    builder
}

pub fn is_word_for_total(name: &str) -> bool {
    TOTALS.iter().any(|total| total.eq_ignore_ascii_case(name))
}

pub fn is_comment(line: &str) -> bool {
    line.trim_start_matches([' ', '\n']).starts_with('#')
}

fn headings(line: &str, delimiter: u8) -> Vec<String> {
    // Enough for any header, and a bound on the work that one endless line can cause.
    let line = &line[..line.floor_char_boundary(1 << 16)];
    let records = reader(delimiter).from_reader(line.as_bytes()).into_records();
    let cells = records.flatten().next().unwrap_or_default();
    let mut headings: Vec<String> = cells.iter().map(|it| trimmed(it).into()).collect();
    while headings.pop_if(|last| last.is_empty()).is_some() {}
    headings
}

/// Without the spaces around it, visible or not, nor quotes that came after a space.
pub fn trimmed(cell: &str) -> &str {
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

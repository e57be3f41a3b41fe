//! Parting the rows that `sacct` prints into their cells.
//!
//! It quotes nothing, so a job's name, comment or command line may hold the delimiter or a line
//! end. Such a row is parted in the one way that gives every other column a cell of its usual form.

use std::{collections::HashSet, ops::Range, path::Path};

use crate::trace::{
    Error,
    slurm::EXPORT,
    tables::{
        header::Header,
        table::{is_comment, reader, same_heading, trimmed},
    },
};

/// The most delimiters that the cells of one row may hold, which bounds the search.
const MOST_STRAYS: usize = 512;

/// What a column's cells look like.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Form {
    /// Anything at all. No such column is read.
    Text,
    JobId,
    Moment,
    Span,
    Count,
    State,
    Tres,
    Gres,
    Names,
    Name,
    /// What follows a delimiter that ends the header.
    Nothing,
    /// A column that is not read, and is not known to hold the delimiter.
    Other,
}

const FORMS: [(Form, &[&str]); 10] = [
    (
        Form::Text,
        &[
            "JobName",
            "Comment",
            "AdminComment",
            "SystemComment",
            "Constraints",
            "SubmitLine",
            "WorkDir",
            "Extra",
            "Container",
            "WCKey",
            "McsLabel",
            "StdIn",
            "StdOut",
            "StdErr",
            "Licenses",
            "Flags",
        ],
    ),
    (Form::JobId, &["JobID", "JobIDRaw"]),
    (Form::Moment, &["Submit", "Eligible", "Start", "End"]),
    (Form::Span, &["Elapsed", "ElapsedRaw", "Timelimit", "TimelimitRaw", "Suspended"]),
    (
        Form::Count,
        &["AllocCPUS", "NCPUS", "ReqCPUS", "NNodes", "AllocNodes", "UID", "GID", "Priority"],
    ),
    (Form::State, &["State"]),
    (Form::Tres, &["AllocTRES", "ReqTRES"]),
    (Form::Gres, &["AllocGRES", "ReqGRES"]),
    (Form::Names, &["NodeList", "Partition"]),
    (Form::Name, &["User", "Account", "Group", "QOS"]),
];

/// Whether these are headings of `sacct`. A table of Stowage's own may have a `JobID` among others.
pub fn is_header(header: &Header) -> bool {
    let known = || header.named().map(Form::of).filter(|&form| form != Form::Other);
    !header.has("name") && known().any(|form| form == Form::JobId) && known().count() > 1
}

/// The text as a plain table with bars between its cells, and with each row on the line that it had.
pub fn as_plain_table(path: &Path, text: &str, header: &Header) -> Result<String, Error> {
    let layout = Layout::of(header);
    let mut table = "\n".repeat(header.lines_above);
    let (mut rest, mut line) = (text, header.lines_above + 1);
    for _ in 0..header.lines_above {
        rest = &rest[first_line(rest).len()..];
    }
    let heading_line = first_line(rest).trim_end();
    while !rest.is_empty() {
        let row = layout.first_row(rest);
        rest = &rest[row.len()..];
        let cells = match row.trim_end() {
            same if same == heading_line => header.headings.iter().map(|&it| it.into()).collect(),
            comment if layout.is_comment(comment) => Vec::new(),
            _ => layout.cells(row.trim_end_matches('\n')).map_err(|cause| {
                Error::new(path, format_args!("{cause}; {EXPORT}")).on_line(line)
            })?,
        };
        for (nth, cell) in cells.iter().enumerate() {
            table.extend((nth > 0).then_some('|'));
            if cell.contains(['|', '"']) {
                table.extend(["\"", &cell.replace('"', "\"\""), "\""]);
            } else {
                table.push_str(cell);
            }
        }
        let lines = row.lines().count();
        table.extend(std::iter::repeat_n('\n', lines));
        line += lines;
    }
    Ok(table)
}

fn first_line(text: &str) -> &str {
    text.split_inclusive('\n').next().unwrap_or_default()
}

struct Layout<'a> {
    delimiter: &'a str,
    forms: Vec<Form>,
    /// How many cells a whole row has at least.
    width: usize,
}

impl<'a> Layout<'a> {
    fn of(header: &Header<'a>) -> Self {
        let forms: Vec<Form> = header.headings.iter().map(|heading| Form::of(heading)).collect();
        let width =
            forms.iter().rposition(|&form| form != Form::Nothing).map_or(0, |last| last + 1);
        Self { delimiter: header.delimiter, forms, width }
    }

    /// A whole row that starts with `#` in a column of free text is a job with such a name.
    fn is_comment(&self, line: &str) -> bool {
        let is_whole = || line.matches(self.delimiter).count() + 1 >= self.width;
        is_comment(line) && !(self.forms.first() == Some(&Form::Text) && is_whole())
    }

    /// A line, and those after it that go on with one of its cells.
    fn first_row<'t>(&self, text: &'t str) -> &'t str {
        let delimiters = |line: &str| line.matches(self.delimiter).count();
        let mut lines = text.split_inclusive('\n');
        let first = lines.next().unwrap_or_default();
        let (mut length, mut cells) = (first.len(), delimiters(first) + 1);
        if !self.forms.contains(&Form::Text) || first.trim().is_empty() || self.is_comment(first) {
            return first;
        }
        let ends_in_text = self.forms[..self.width].last() == Some(&Form::Text);
        for line in lines {
            let (is_whole, is_next_whole) =
                (cells >= self.width, delimiters(line) + 1 >= self.width);
            let is_over = is_whole && (is_next_whole || !ends_in_text);
            if is_over || ((is_whole || is_next_whole) && self.begins_a_row(line)) {
                break;
            }
            (length, cells) = (length + line.len(), cells + delimiters(line));
        }
        &text[..length]
    }

    fn begins_a_row(&self, line: &str) -> bool {
        let mut cells =
            line.split(self.delimiter).zip(&self.forms).take_while(|it| *it.1 != Form::Text);
        line.contains(self.delimiter) && cells.all(|(cell, form)| form.takes(cell, self.delimiter))
    }

    /// Those of free text are left empty. Fails with the cause.
    fn cells(&self, row: &str) -> Result<Vec<String>, String> {
        let read = |(nth, cell): (usize, &str)| match self.forms.get(nth) {
            Some(Form::Text) => String::new(),
            _ => trimmed(cell).into(),
        };
        // A spreadsheet has been at it, and quotes what needs it.
        if let &[delimiter] = self.delimiter.as_bytes()
            && row.contains('"')
            && let Some(Ok(cells)) =
                reader(delimiter).from_reader(row.as_bytes()).into_records().next()
            && (self.width..=self.forms.len()).contains(&cells.len())
        {
            return Ok(cells.iter().enumerate().map(read).collect());
        }
        let pieces: Vec<&str> = row.split(self.delimiter).collect();
        let filled =
            pieces.iter().rposition(|it| !trimmed(it).is_empty()).map_or(0, |last| last + 1);
        let is_plain = pieces.len() <= self.forms.len() || filled == 0;
        let parted =
            |is_greedy| (!is_plain).then(|| Search::new(self, row, is_greedy)?.cells()).flatten();
        let read_all =
            |cells: Vec<&str>| cells.into_iter().enumerate().map(read).collect::<Vec<_>>();
        let is_read = |nth: &usize| self.forms[*nth] != Form::Other;
        match [false, true].map(|is_greedy| parted(is_greedy).map(read_all)) {
            [Some(one), Some(other)]
                if (0..one.len()).filter(is_read).all(|nth| one[nth] == other[nth]) =>
            {
                Ok(one)
            }
            [Some(_), _] => Err(format!(
                "several cells may hold a `{}`, so the row can be read in more than one way",
                self.delimiter
            )),
            _ if filled <= self.width => Ok(read_all(pieces)),
            _ => Err(format!(
                "the row has {} cells, and the header {}",
                pieces.len(),
                self.forms.len()
            )),
        }
    }
}

/// Gives out a row's pieces to the columns, from left to right.
struct Search<'a> {
    layout: &'a Layout<'a>,
    row: &'a str,
    pieces: Vec<Range<usize>>,
    /// Whether a column takes as many pieces as it can, or as few.
    is_greedy: bool,
    /// Pairs of a column and its first piece from which there is no way on.
    dead_ends: HashSet<(usize, usize)>,
}

impl<'a> Search<'a> {
    fn new(layout: &'a Layout<'a>, row: &'a str, is_greedy: bool) -> Option<Self> {
        let place = |start: &mut usize, piece: &str| {
            let range = *start..*start + piece.len();
            *start = range.end + layout.delimiter.len();
            Some(range)
        };
        let pieces: Vec<Range<usize>> = row.split(layout.delimiter).scan(0, place).collect();
        (pieces.len() <= layout.forms.len() + MOST_STRAYS).then(|| Self {
            layout,
            row,
            pieces,
            is_greedy,
            dead_ends: HashSet::new(),
        })
    }

    fn cells(mut self) -> Option<Vec<&'a str>> {
        let mut cells = self.backwards_from(0, 0)?;
        cells.reverse();
        Some(cells)
    }

    /// The cells from this column on, last first.
    fn backwards_from(&mut self, column: usize, first: usize) -> Option<Vec<&'a str>> {
        let Layout { forms, delimiter, .. } = self.layout;
        let Some(form) = forms.get(column) else {
            return (first == self.pieces.len()).then(Vec::new);
        };
        if !self.dead_ends.insert((column, first)) {
            return None;
        }
        let spare = (self.pieces.len() - first) - (forms.len() - column);
        (0..=spare).find_map(|nth| {
            let last = first + if self.is_greedy { spare - nth } else { nth };
            let cell = &self.row[self.pieces[first].start..self.pieces[last].end];
            let mut cells = form
                .takes(cell, delimiter)
                .then(|| self.backwards_from(column + 1, last + 1))??;
            cells.push(cell);
            Some(cells)
        })
    }
}

impl Form {
    fn of(heading: &str) -> Self {
        let listed =
            FORMS.iter().find(|(_, names)| names.iter().any(|name| same_heading(heading, name)));
        match listed {
            Some(&(form, _)) => form,
            None if heading.starts_with("TRESUsage") => Self::Text,
            None if heading.is_empty() => Self::Nothing,
            None => Self::Other,
        }
    }

    fn takes(self, cell: &str, delimiter: &str) -> bool {
        let is_one_piece = || !cell.contains(delimiter);
        let cell = trimmed(cell);
        let has_only =
            |marks: &str| cell.chars().all(|it| it.is_alphanumeric() || marks.contains(it));
        let is_figure = cell.starts_with(|it: char| it.is_ascii_digit());
        let is_one_of = |words: &[&str]| words.iter().any(|word| cell.eq_ignore_ascii_case(word));
        let has_whole_ranges = || cell.matches('[').count() == cell.matches(']').count();
        match self {
            Self::Text => true,
            Self::JobId => {
                is_figure
                    && has_only("_+.[]-,%:")
                    && has_whole_ranges()
                    && (is_one_piece() || cell.ends_with(']'))
            }
            Self::Moment => {
                is_one_of(&["", "Unknown", "None"])
                    || (is_figure && (9..=25).contains(&cell.len()) && has_only("-:/.+ "))
            }
            Self::Span => {
                is_one_of(&["", "UNLIMITED", "Partition_Limit", "INVALID"])
                    || (is_figure && cell.len() < 15 && has_only("-:"))
            }
            Self::Count => (cell.is_empty() || is_figure) && has_only(".") && is_one_piece(),
            Self::State => {
                let (word, by) = cell.split_once(" by ").unwrap_or((cell, "0"));
                word.len() > 3
                    && word.chars().all(|it| it.is_ascii_alphabetic() || it == '_')
                    && by.parse::<i64>().is_ok()
            }
            Self::Tres => {
                let mut names = HashSet::new();
                let is_new =
                    |item| str::split_once(item, '=').is_some_and(|(name, _)| names.insert(name));
                cell.is_empty() || (has_only("=,/:._-") && cell.split(',').all(is_new))
            }
            Self::Gres => {
                cell.is_empty()
                    || (has_only(":,()/._-") && cell.split(',').all(|it| it.contains(':')))
            }
            Self::Names => {
                cell.is_empty()
                    || cell == "None assigned"
                    || (has_only("[],._-")
                        && has_whole_ranges()
                        && !cell.split(',').any(str::is_empty))
            }
            Self::Name => is_one_piece() && !cell.contains(' '),
            Self::Nothing => cell.is_empty() && is_one_piece(),
            Self::Other => is_one_piece(),
        }
    }
}

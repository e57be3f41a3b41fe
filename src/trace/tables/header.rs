//! The header of what Slurm's commands print, which may have any text as its delimiter.

use std::{cmp::Reverse, collections::BTreeMap};

use super::table::{MAX_TITLE_LINES, same_heading, trimmed};
use crate::trace::limits::MAX_COLUMNS;

/// Enough for any header, and a bound on the work that one endless line can cause.
const LONGEST_HEADER: usize = 1 << 13;

#[derive(Debug)]
pub struct Header<'a> {
    /// How many lines stand above it.
    pub lines_above: usize,
    pub delimiter: &'a str,
    pub headings: Vec<&'a str>,
}

impl<'a> Header<'a> {
    /// The first line near the top that `is_wanted`, when parted by something that is in it.
    pub fn find(text: &'a str, is_wanted: impl Fn(&Self) -> bool) -> Option<Self> {
        let lines = text.lines().enumerate().take(MAX_TITLE_LINES + 1);
        lines.filter(|(_, line)| line.len() <= LONGEST_HEADER).find_map(|(lines_above, line)| {
            let parted_by = |delimiter: &'a str| {
                let headings = line.split(delimiter).map(|it| trimmed(it).trim_matches('"'));
                Self { lines_above, delimiter, headings: headings.collect() }
            };
            let headers = separators(line).into_iter().map(parted_by);
            headers.filter(|it| it.named().count() <= MAX_COLUMNS).find(&is_wanted)
        })
    }

    pub fn named(&self) -> impl Iterator<Item = &'a str> {
        self.headings.iter().copied().filter(|heading| !heading.is_empty())
    }

    pub fn has(&self, name: &str) -> bool {
        self.named().any(|heading| same_heading(heading, name))
    }
}

/// What stands between the line's words, without quotes and padding. The commonest comes first.
fn separators(line: &str) -> Vec<&str> {
    let mut counts: BTreeMap<&str, usize> = BTreeMap::new();
    for run in line.split(char::is_alphanumeric).filter(|run| !run.is_empty()) {
        let bare = run.trim_matches([' ', '"']);
        *counts.entry(if bare.is_empty() { " " } else { bare }).or_default() += 1;
    }
    let mut separators: Vec<&str> = counts.keys().copied().collect();
    separators.sort_by_key(|it| Reverse(counts[it]));
    separators
}

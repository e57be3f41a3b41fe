use std::{
    fmt,
    path::{Path, PathBuf},
};

use crate::human::printable;

/// What is wrong with a file, and where.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub struct Error {
    path: PathBuf,
    /// Such as `line 3`, from the widest to the narrowest.
    place: Vec<String>,
    cause: String,
}

impl Error {
    pub fn new(path: &Path, cause: impl fmt::Display) -> Self {
        Self { path: path.into(), place: Vec::new(), cause: cause.to_string() }
    }

    /// The JSON and YAML parsers end a message with its places, innermost first. Here that one leads.
    pub fn of_parser(path: &Path, message: &str) -> Self {
        match message.split(" at line ").collect::<Vec<_>>()[..] {
            [cause, place, ..] => Self::new(path, cause).on_line(place),
            _ => Self::new(path, message),
        }
    }

    pub(super) fn at(mut self, place: impl fmt::Display) -> Self {
        self.place.push(place.to_string());
        self
    }

    pub fn on_line(self, line: impl fmt::Display) -> Self {
        self.at(format_args!("line {line}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if is_standard_input(&self.path) {
            f.write_str("standard input")?;
        } else {
            f.write_str(&printable(&self.path.to_string_lossy()))?;
        }
        for place in &self.place {
            write!(f, ", {}", printable(place))?;
        }
        write!(f, ": {}", printable(&self.cause))
    }
}

pub fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

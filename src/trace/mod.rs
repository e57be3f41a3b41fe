//! A pool and the pods that come to it, and the files that hold them.

mod draw;
mod error;
pub mod human;
mod limits;
mod objects;
mod output;
mod pool;
mod read;
mod recording;
mod shared;
mod spelling;
mod tables;
#[cfg(test)]
mod tests;
mod text;

use std::time::Duration;

pub use error::Error;
pub use output::{printable, spreadsheet_safe, write_atomically};
pub use read::read;
pub use recording::Recording;
pub use spelling::{nearest, suggestion};
pub use text::read_text;

use crate::engine::{Node, Pod, Time};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Trace {
    pub nodes: Vec<Node>,
    /// In order of arrival.
    pub jobs: Vec<Job>,
    /// What was assumed or skipped in making it, for the user to read.
    pub notes: Vec<String>,
    pub synthetic: bool,
}

/// A pod, and what a scheduler cannot know about it.
#[derive(Debug, Clone, PartialEq)]
pub struct Job {
    /// It is waiting, or else bound: then it takes its room from the start, whoever schedules.
    pub pod: Pod,
    pub arrival: Time,
    /// `None` runs for ever.
    pub duration: Option<Duration>,
    /// How long it waits before its owner deletes it. `None` waits for ever.
    pub patience: Option<Duration>,
}

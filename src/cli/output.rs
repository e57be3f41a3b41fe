//! Printing that survives a closed pipe, which `println!` does not.

use std::{
    fmt::Display,
    io::{self, Write},
};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
    Yaml,
}

impl Format {
    /// Prints `data`, or for people what `text` makes of it.
    pub fn print<T: Serialize>(self, data: &T, text: impl FnOnce(&T) -> String) -> Result<()> {
        print(self.render(data, text)?)
    }

    pub fn render<T: Serialize>(self, data: &T, text: impl FnOnce(&T) -> String) -> Result<String> {
        let rendered = match self {
            Self::Text => text(data),
            Self::Json => serde_json::to_string_pretty(data)?,
            Self::Yaml => serde_saphyr::to_string(data)?,
        };
        Ok(rendered.trim_end().into())
    }
}

/// A line on standard output.
pub fn print(text: impl Display) -> Result<()> {
    Ok(writeln!(io::stdout(), "{text}")?)
}

/// A line on standard error. If that fails there is nobody left to tell.
pub fn note(text: impl Display) {
    writeln!(io::stderr(), "{text}").ok();
}

/// It shows only on a terminal.
pub fn progress_bar(verb: &'static str, steps: usize) -> Result<ProgressBar> {
    Ok(ProgressBar::new(steps as u64)
        .with_style(ProgressStyle::with_template("{msg} {wide_bar} {percent}%, {eta} left")?)
        .with_message(verb)
        .with_finish(ProgressFinish::AndClear))
}

//! Labelled lines, as `kubectl describe` prints them.

use std::fmt::{self, Display};

use crate::human::printable;

/// What is added may come from the cluster, and is made printable here.
#[derive(Default)]
pub struct Fields(Vec<(&'static str, String)>);

impl Fields {
    pub fn add(&mut self, label: &'static str, text: impl Display) {
        self.0.push((label, printable(&text.to_string()).into()));
    }

    /// Adds each of the texts, of which there may be none, with the label on the first.
    pub fn add_all(&mut self, label: &'static str, texts: impl IntoIterator<Item: Display>) {
        for (nth, text) in texts.into_iter().enumerate() {
            self.add(if nth == 0 { label } else { "" }, text);
        }
    }
}

impl Display for Fields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = self.0.iter().map(|(label, _)| label.len() + 3).max().unwrap_or(0);
        self.0.iter().try_for_each(|(label, text)| {
            let colon = if label.is_empty() { "" } else { ":" };
            writeln!(f, "{:width$}{text}", format!("{label}{colon}"))
        })
    }
}

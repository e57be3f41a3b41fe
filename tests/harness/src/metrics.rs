//! One scrape of a `/metrics` page.

use anyhow::{Context, Result};

pub struct Metrics(pub String);

impl Metrics {
    /// The sum of the series of this name that have all these labels, given as `verb="filter"`.
    pub fn sum(&self, name: &str, labels: &[&str]) -> Result<f64> {
        self.0
            .lines()
            .filter_map(|line| line.rsplit_once(' '))
            .filter(|(series, _)| series.split('{').next() == Some(name))
            .filter(|(series, _)| labels.iter().all(|label| series.contains(label)))
            .filter_map(|(_, value)| value.parse::<f64>().ok())
            .reduce(|sum, value| sum + value)
            .with_context(|| format!("there is no metric {name} {labels:?}"))
    }

    pub fn filter_calls(&self) -> Result<f64> {
        self.sum("stowage_request_duration_seconds_count", &[r#"verb="filter""#])
    }
}

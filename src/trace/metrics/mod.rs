//! A pool's history, rebuilt from the series of kube-state-metrics.

mod collect;
mod gangs;
mod names;
mod query;
mod rebuild;

pub use collect::{MetricHistory, Series};
pub use query::Metric;

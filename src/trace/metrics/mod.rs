//! A pool's history, rebuilt from the series of kube-state-metrics.

mod clusters;
mod collect;
mod gangs;
mod names;
mod pool;
mod query;
mod rebuild;
mod series;

pub use collect::MetricHistory;
pub use query::{Metric, Query};
pub use series::Series;

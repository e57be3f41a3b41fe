//! A pool and the pods that come to it, and the files that hold them.

mod batch;
mod claims;
mod draw;
mod error;
mod escape;
mod limits;
mod metrics;
mod model;
mod objects;
mod oddities;
mod pool;
mod ray;
mod read;
mod recording;
mod resample;
mod shares;
mod slurm;
mod swapped;
mod tables;
#[cfg(test)]
mod tests;
mod text;
mod write;

pub use error::{Error, is_standard_input};
pub use escape::spreadsheet_safe;
pub use metrics::{Metric, MetricHistory, Query, Series};
pub use model::{BURST, GPU, MODEL_LABEL, Trace, TracePod};
pub use read::{Reading, read, read_manifests, read_with};
pub use recording::Recording;
pub use shares::shared_devices;
pub use tables::parse_selector;
pub use text::read_text;
pub use write::write_atomically;

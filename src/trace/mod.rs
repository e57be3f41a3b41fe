//! A pool and the pods that come to it, and the files that hold them.

mod claims;
mod draw;
mod error;
mod escape;
mod limits;
mod model;
mod objects;
mod pool;
mod read;
mod recording;
mod shares;
mod swapped;
mod tables;
#[cfg(test)]
mod tests;
mod text;
mod write;

pub use error::{Error, is_standard_input};
pub use escape::spreadsheet_safe;
pub use model::{Job, Trace};
pub use read::{read, read_ignoring};
pub use recording::Recording;
pub use shares::shared_devices;
pub use text::read_text;
pub use write::write_atomically;

//! What a step may read: shared borrows of the engine's state, and the time. Nothing is copied.

mod bars;
mod demand;
mod pool;
mod shared;
mod windows;

pub use pool::PoolView;
pub use shared::View;

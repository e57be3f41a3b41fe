//! The `stowage` binary, run as users run it. Tests that need a cluster are in `tests/harness`.

mod checkpointing;
mod connection;
mod experiment;
mod guarantee;
mod history;
mod pooling;
mod released;
mod report;
mod reservations;
mod shell;
mod simulate;
mod support;

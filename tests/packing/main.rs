//! Evidence that `stowage::packing` is the algorithm that was proved.
//!
//! These tests use the public API alone. The comparison of the pooled offline problem with a plain
//! one needs more, and is in `src/packing/reference.rs`.

mod errors;
mod expectations;
mod formulas;
mod instances;
mod lower_bound;
mod offline;
mod ratios;
mod rules;
mod runs;

//! Stowage is a Kubernetes scheduler extender that packs full pools by value, without evictions.
//!
//! As a library it offers [`packing`], the online algorithms, which need no cluster.

mod cli;
mod controller;
mod engine;
mod experiment;
mod extender;
mod human;
mod k8s;
mod live;
pub mod packing;
mod policy_file;
mod simulate;
mod trace;

/// The binary's entry point, and no part of the library's API.
#[doc(hidden)]
pub use cli::main;

#[cfg(feature = "probe")]
#[doc(hidden)]
#[allow(clippy::missing_errors_doc, clippy::must_use_candidate, reason = "it is no API")]
pub mod probe;

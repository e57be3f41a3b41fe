//! Stowage is a Kubernetes scheduler extender for pools that are often full.
//!
//! As a library it offers [`packing`], the online algorithms, which need no cluster.

#![cfg_attr(
    not(feature = "cli"),
    allow(dead_code, unused_imports, reason = "only the program and the tests call the engine")
)]

mod engine;
pub mod packing;

#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod console;
#[cfg(feature = "cli")]
mod controller;
#[cfg(feature = "cli")]
mod experiment;
#[cfg(feature = "cli")]
mod extender;
#[cfg(feature = "cli")]
mod human;
#[cfg(feature = "cli")]
mod k8s;
#[cfg(feature = "cli")]
mod live;
#[cfg(feature = "cli")]
mod picture;
#[cfg(feature = "cli")]
mod policy_file;
#[cfg(feature = "cli")]
mod simulate;
#[cfg(feature = "cli")]
mod trace;

/// The binary's entry point, and no part of the library's API.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main;

#[cfg(feature = "probe")]
#[doc(hidden)]
#[allow(clippy::missing_errors_doc, clippy::must_use_candidate, reason = "it is no API")]
pub mod probe;

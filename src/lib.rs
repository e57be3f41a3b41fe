//! Stowage is a Kubernetes scheduler extender that packs full pools by value, without evictions.
//!
//! As a library it offers [`packing`], the online algorithms, which need no cluster.

mod engine;
mod k8s;
pub mod packing;
mod trace;

//! A stand-in for the kubelet, in two halves.
//!
//! Workload pods only pretend to run ([`workloads`]). The chart's Deployment really does, as
//! local processes ([`deployment`], [`replica`], [`container`]), so that a wrong flag, a wrong
//! probe or a missing permission in the chart fails a test. So do its [`hooks`].

pub mod container;
pub mod deployment;
pub mod hooks;
pub mod manifest;
pub mod replica;
pub mod workloads;

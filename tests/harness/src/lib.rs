//! A real Kubernetes control plane on loopback, with Stowage's chart running in it.
//!
//! ```text
//! tests, demo, faults, bench ──▶ Cluster ──▶ etcd, kube-apiserver ◀── helm, kubectl, controllers
//!                                  │              ▲         ▲
//!                    ledger ◀── pod watch         │       proxy (optional)
//!                                  ▼              │         │
//!                          kubelet stand-in ──▶ kube-scheduler, stowage serve
//! ```
//!
//! It knows Stowage only as users do, through its binary and the API server, and shares no code
//! with it.

pub mod baseline;
pub mod bench;
pub mod browser;
pub mod client;
pub mod cluster;
pub mod control_plane;
pub mod demo;
pub mod devices;
pub mod faults;
pub mod generate;
pub mod kubelet;
pub mod kueue;
pub mod ledger;
pub mod metrics;
pub mod objects;
pub mod peers;
pub mod pod_watch;
pub mod proxy;
pub mod replay;
pub mod resources;
pub mod sandbox;
pub mod storage;
pub mod stories;
pub mod tools;
pub mod trace;
pub mod wait;

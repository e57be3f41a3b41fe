//! Stowage on a real control plane. Each test starts a cluster of its own, and leaves its logs
//! in `target/cluster/logs/<test>`.

mod api_faults;
mod binding;
mod chart;
mod commands;
mod devices;
mod draining;
mod epochs;
mod eviction;
mod extender;
mod failing_nodes;
mod failover;
mod gang_affinity;
mod gang_faults;
mod gang_kinds;
mod gangs;
mod gates;
mod guarantees;
mod history;
mod holds;
mod kueue;
mod messages;
mod monitoring;
mod pausing;
mod placement;
mod preemption;
mod refusals;
mod released;
mod retries;
mod stock;
mod stories;
mod support;
mod teams;
mod tenants;
mod time;
mod topology;

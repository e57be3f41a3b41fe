//! Tests of the engine against an in-memory fake of the API server and kube-scheduler.

mod adaptive;
mod calendar;
mod epochs;
mod evictions;
mod failing_nodes;
mod fairness;
mod faults;
mod gang_room;
mod gangs;
mod gates;
mod guarantees;
mod handoff;
mod lookahead;
mod pausing;
mod policies;
mod promises;
mod retries;
mod rig;
mod spec;
mod story;
mod taking_back;
mod teams;
mod tenants;
mod time;
mod topology;
mod windows;

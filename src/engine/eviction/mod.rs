//! Making room for a job that fits nowhere, at the cost of jobs that run. It only reads.
//!
//! ```text
//!          victims chosen                  the capacity is free
//! Queued ──────────────────▶ Evicting ──────────────────────────▶ booked, and woken
//!    ▲                          │
//!    └──────────────────────────┘ an eviction is refused, a victim is stuck, or the node changes
//! ```
//!
//! Meanwhile a placeholder for each of the job's pods takes its capacity, which overdraws the node
//! until the victims have gone. Pods that are ending cost nothing as victims, so a new leader finds
//! the same nodes again and evicts no more.

mod cheapest;
mod clearing;
mod cost;
mod displace;
mod follow_up;
mod grounds;
mod moves;
mod round;
mod victims;

pub use clearing::clear;
pub use displace::{outranked_bookings, take_placeholders};
pub use follow_up::follow_up;
pub use grounds::Claim;
pub use moves::follow as follow_move;
pub use round::Round;

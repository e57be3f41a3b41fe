//! Dynamic resource allocation, turned into the engine's layouts, requests and allocations.
//!
//! ```text
//! slices ──────────────────────┐
//! classes, taint rules ─▶ selection ─▶ supply ─▶ a layout for each node
//!                          ▲                 └──┐
//! claims ─▶ demand ────────┘                    ├─▶ a pod's requests
//!    └────────────────────────────▶ inventory ──┴─▶ each claim's allocation
//! ```

#[cfg(test)]
mod conformance;
mod demand;
#[cfg(test)]
pub mod fixtures;
mod inventory;
mod kinds;
mod program;
mod selection;
mod selector;
mod slices;
mod supply;
#[cfg(test)]
mod tests;

pub use inventory::{IdleClaim, Inventory, Obstacle};
pub use kinds::DeviceObject;

pub use super::object::devices::{
    DeviceClassObject, ResourceClaimObject, SliceObject, TaintRuleObject, TemplateObject,
};

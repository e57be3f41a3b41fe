//! What the engine is told: nodes, pods and policies, as plain data.

mod placement;
mod pod;
mod policy;
mod resources;
mod selector;
mod time;
mod value;

pub use placement::{CORDON, Node, NodeTerm, Placement, Taint, Toleration};
pub use pod::{Kind, Pod, PodId, PodState, Progress, StatedValue};
pub use policy::{Method, Mode, NodeFactor, Policy};
pub use resources::{CPU, MEMORY, PODS, Resources, is_bytes, is_extended, quantity, unit_of};
pub use selector::{Labels, Requirement, Selector, Test};
pub use time::Time;
pub use value::{MAX_VALUE, Pricing, Valuation};

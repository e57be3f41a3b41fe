//! The scheduling gate that the chart's `holdBehindGates` sets on each new pod.

use serde_json::{Value, json};

/// The rest of the name is the scheduler's, so that each installation has a gate of its own.
pub const PREFIX: &str = "stowage.dev/";

pub fn name(scheduler_name: &str) -> String {
    format!("{PREFIX}{scheduler_name}")
}

/// The strategic merge patch that removes this gate and no other. The UID keeps it off a later pod
/// of the same name.
pub fn removal(gate: &str, uid: &str) -> Value {
    json!({
        "metadata": {"uid": uid},
        "spec": {"schedulingGates": [{"name": gate, "$patch": "delete"}]},
    })
}

//! The condition `stowage.dev/Guaranteed`, which says whether a running pod can be taken back.

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::engine::Standing;

pub const GUARANTEED: &str = "stowage.dev/Guaranteed";

/// The condition's status, reason and message.
pub fn words(standing: Standing) -> [&'static str; 3] {
    match standing {
        Standing::Guaranteed => [
            "True",
            "Guaranteed",
            "It runs within its team's guarantee, so no other team can take its place",
        ],
        Standing::Borrowed => [
            "False",
            "Borrowed",
            "It runs on idle capacity, which a job within its own team's guarantee can take back",
        ],
    }
}

pub fn from_status(status: &str) -> Option<Standing> {
    [Standing::Guaranteed, Standing::Borrowed].into_iter().find(|&it| words(it)[0] == status)
}

/// The strategic merge patch for `pods/status`. The UID keeps it off a later pod of the same name.
pub fn patch(uid: &str, standing: Option<Standing>, now: Timestamp) -> Value {
    let condition = match standing.map(words) {
        Some([status, reason, message]) => {
            json!({"type": GUARANTEED, "status": status, "reason": reason, "message": message, "lastTransitionTime": format!("{now:.0}")})
        }
        None => json!({"type": GUARANTEED, "$patch": "delete"}),
    };
    json!({"metadata": {"uid": uid}, "status": {"conditions": [condition]}})
}

//! Windows: nodes that are set aside for a time, for maintenance or for some teams.

use std::time::Duration;

use super::{Node, Selector, TeamId, Time};

/// GKE's label for the Unix time of a node's next maintenance.
const GKE_MAINTENANCE: &str = "cloud.google.com/scheduled-maintenance-time";
/// That window ends with the label, and at the latest after this long.
const GKE_TAKES: Duration = Duration::from_hours(24);

/// A `NodeReservation` that has been checked.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct NodeWindow {
    pub name: String,
    /// Of two that want a node at the same time, the older has it.
    pub created: Time,
    pub selector: Selector,
    /// How many of the nodes that match it needs. If unset, it has all.
    pub count: Option<usize>,
    pub start: Time,
    pub end: Time,
    /// Who may run there meanwhile. With none, it is for maintenance.
    pub teams: Vec<TeamId>,
    /// Whether jobs that cannot be paused are evicted for it.
    pub evicts: bool,
    /// The nodes that it is known to have, which it keeps as long as they serve.
    pub chosen: Vec<String>,
}

/// What decides whether a job may start on a node that has a window ahead.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stay {
    /// Unset if no window is for its team, so that one search serves all such teams.
    pub team: Option<TeamId>,
    /// When its time limit will have ended it.
    pub ends_by: Time,
    pub is_pausable: bool,
}

impl Stay {
    /// That of a job of which nothing is known.
    pub const ENDLESS: Self = Self { team: None, ends_by: Time::MAX, is_pausable: false };
}

impl NodeWindow {
    /// The maintenance that a node's label announces.
    pub fn of_label(node: &Node) -> Option<Self> {
        let start = Time(node.labels.get(GKE_MAINTENANCE)?.parse::<i64>().ok()?.checked_mul(1000)?);
        let (name, end) = (GKE_MAINTENANCE.into(), start + GKE_TAKES);
        Some(Self { name, start, end, chosen: [node.name.clone()].into(), ..Self::default() })
    }
}

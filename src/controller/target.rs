use crate::engine::PodId;

/// What a write changes. Of several writes to one target, only the last matters.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Condition(PodId),
    Standing(PodId),
    Gate(PodId),
    ScaleUp(PodId),
    /// With its reason.
    Warning(PodId, &'static str),
    Explanation(PodId),
    Estimate(PodId),
    /// With its namespace and name.
    Claim(String, String),
    Status(String),
    Reservation(String),
    DefaultPolicy,
}

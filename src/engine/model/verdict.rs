//! What kube-scheduler asks, and what the engine answers.

/// The answer to "may this pod start, and where?".
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    /// Stowage has no opinion: every offered node passes.
    Pass,
    /// These nodes pass, best first. Capacity is booked on the first.
    Place(Vec<String>),
    /// No node passes. A status update follows when that changes.
    Hold,
}

/// The nodes that kube-scheduler found feasible.
#[derive(Debug, Clone, Copy)]
pub enum Offer<'a> {
    /// Every node that the pod's own rules allow.
    Any,
    Only(&'a [&'a str]),
}

impl Offer<'_> {
    /// kube-scheduler never stops searching before it has found this many nodes.
    pub const SMALLEST_SAMPLE: usize = 100;

    /// Whether the offer may be partial.
    pub fn may_be_a_sample(self) -> bool {
        matches!(self, Self::Only(names) if names.len() >= Self::SMALLEST_SAMPLE)
    }
}

/// The answer to "may this pod be bound now?".
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Permit {
    Granted,
    /// Other members of the pod's gang have yet to reach the bind verb.
    Pending,
    /// The pod's gang does not start.
    Denied,
}

//! Who may start on a node that is reserved.

use super::{
    claim::{Candidate, ReservedNode},
    column::NodeId,
    nodes::Cluster,
    scenario::Scenario,
};
use crate::engine::model::Resources;

impl Cluster {
    /// Whether the job may start on the node, as far as reservations go.
    pub fn admits(&self, node: NodeId, candidate: &Candidate) -> bool {
        self.claim(node).is_none_or(|claim| {
            claim.yields_to(candidate)
                || (!candidate.is_gang && self.can_spare(node, &candidate.class.requests, claim))
        })
    }

    /// Whether the claim can be met beside these requests, once the awaited pods have ended.
    fn can_spare(&self, node: NodeId, requests: &Resources, claim: &ReservedNode) -> bool {
        let then = Scenario::After(&claim.awaited);
        // The pod gets the first devices that are free now, and not those that would suit the claim.
        let leaves_devices = || {
            let grants = self.trial(node, Scenario::NOW)?.take(requests)?;
            let mut later = self.trial(node, then)?;
            later.insist(&grants);
            later.take(&claim.requests)
        };
        self.listed_places(node, requests, then, &[(&claim.requests, 1)]) > 0
            && (!self.uses_devices(node, requests) || leaves_devices().is_some())
    }
}

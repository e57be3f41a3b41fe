//! When a node should have room, by how long its pods are expected to run.

use super::nodes::{Cluster, NodeId, Tenant};
use crate::engine::model::{Resources, Time};

#[derive(Debug, Clone, Default)]
pub struct Opening<'a> {
    /// In seconds.
    pub wait: f64,
    /// The share of the room that is free already, summed over those seconds.
    pub idle: f64,
    /// The pods that have to end first, each with the seconds that it has left.
    pub awaited: Vec<(f64, &'a Tenant)>,
}

impl Cluster {
    /// For so many `pods` with these requests. `None` if too little on the node is expected to end.
    pub fn opening(
        &self,
        node: NodeId,
        requests: &Resources,
        pods: u64,
        now: Time,
    ) -> Option<Opening<'_>> {
        // Each resource that is short, what is needed of it, and what is missing.
        let mut short: Vec<(&str, u64, u64)> = Vec::new();
        for (name, amount) in requests.iter() {
            let (amount, free) = (amount.saturating_mul(pods), self.column(name)?.free(node));
            short.extend((amount > free).then(|| (name, amount, amount - free)));
        }
        let mut opening = Opening::default();
        if short.is_empty() {
            return Some(opening);
        }
        let transients = self.tenants(node).iter().filter(|tenant| tenant.transient);
        opening.awaited.extend(transients.map(|tenant| (tenant.run.seconds_left(now), tenant)));
        opening.awaited.sort_by(|a, b| a.0.total_cmp(&b.0));
        opening.awaited.retain(|&(left, tenant)| {
            if short.iter().all(|(name, ..)| tenant.requests.get(name) == 0) {
                return false;
            }
            let lacking = short.iter().map(|&(_, needed, missing)| missing as f64 / needed as f64);
            // Either may end last, so the later of two uncertain ends is later than both guesses.
            let doubt = 1.0 - tenant.run.trust(now);
            let (sooner, later) = (left.min(opening.wait), left.max(opening.wait));
            let wait = later + doubt * sooner.powi(2) / (sooner + later).max(f64::MIN_POSITIVE);
            opening.idle += (1.0 - lacking.fold(0.0, f64::max)) * (wait - opening.wait);
            opening.wait = wait;
            short.retain_mut(|(name, _, missing)| {
                *missing = missing.saturating_sub(tenant.requests.get(name));
                *missing > 0
            });
            true
        });
        short.is_empty().then_some(opening)
    }
}

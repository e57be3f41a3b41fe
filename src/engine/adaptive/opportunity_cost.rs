//! The opportunity cost, which a pod's value must cover for it to start. It is the greater of
//!
//! - the *shadow price* of its requests, which guards capacity for demand within the horizon, and
//! - the *risk* that a better pod comes for one of the slots it takes before another is freed,
//!   which guards the last few slots of each shape.
//!
//! Both count only demand of the pod's own priority or above.

use std::sync::Arc;

use super::{
    applicant::{Applicant, Taking},
    demand::{Bid, MAX_SHAPES, PerShape},
    plan::Plan,
    slots::dot,
};
use crate::engine::{
    model::PodClass,
    tuning::{BLUR, RISK_PER_SPARE_SLOT},
};

/// The most pieces that a slot counts as broken into, or a tiny pod's charge would have no bound.
const MOST_PIECES: f64 = 16.0;

#[derive(Debug)]
pub(super) struct OpportunityCost<'a> {
    plan: &'a Plan,
    pod: &'a Applicant,
    /// The price of the pod's request on each node class.
    prices: Vec<f64>,
    prices_in_a_rest: Option<Vec<f64>>,
    /// The risk of taking one slot, for each shape.
    risks: PerShape,
}

impl<'a> OpportunityCost<'a> {
    /// Returns `None` if all demand fits, or if there is none that this pod has to respect.
    pub fn new(plan: &'a Plan, pod: &'a Applicant) -> Option<Self> {
        let prices = plan.prices.get(pod.level).filter(|_| plan.is_short())?;
        let costs = |request: &[f64]| prices.costs(request).map(|it| (1.0 - BLUR) * it).collect();
        let (prices, prices_in_a_rest) =
            (costs(&pod.request), pod.request_in_a_rest.as_deref().map(costs));
        let mut cost = Self { plan, pod, prices, prices_in_a_rest, risks: [0.0; MAX_SHAPES] };
        for bid in cost.rivals() {
            cost.risks[bid.shape] += cost.risk_to(bid);
        }
        Some(cost)
    }

    /// The cost on one node. A pod that should end soon uses the capacity briefly, and pays a part.
    pub fn of(&self, taking: &Taking) -> f64 {
        let long = self.plan.outlook.long_run_seconds;
        let part = self.pod.seconds.filter(|&it| it < long).map_or(1.0, |it| it / long);
        part * self.price(taking).max(self.risk(taking))
    }

    /// The pod class whose demand has most to lose if the pod starts on this node.
    pub fn chief_rival(&self, taking: &Taking) -> Option<&'a Arc<PodClass>> {
        let is_for_risk = self.risk(taking) > self.price(taking);
        let stake = |bid: &Bid| {
            let per_slot =
                if is_for_risk { self.risk_to(bid) } else { (bid.worth * bid.pods) as f32 };
            per_slot * taking.at_stake()[bid.shape]
        };
        self.rivals().max_by(|a, b| stake(a).total_cmp(&stake(b))).map(|bid| &bid.example)
    }

    fn rivals(&self) -> impl Iterator<Item = &'a Bid> + use<'a> {
        let level = self.pod.level;
        self.plan.demand.bids.iter().filter(move |bid| bid.level >= level)
    }

    fn price(&self, taking: &Taking) -> f64 {
        let prices = self.prices_in_a_rest.as_ref().filter(|_| taking.is_in_a_rest);
        taking.node_class.map_or(0.0, |node_class| prices.unwrap_or(&self.prices)[node_class])
    }

    fn risk(&self, taking: &Taking) -> f64 {
        dot(taking.at_stake(), &self.risks)
    }

    /// The expected loss to this bid's future arrivals if one of their slots is taken.
    fn risk_to(&self, rival: &Bid) -> f32 {
        let times_larger = self.plan.supply.size(&rival.request) / self.pod.size;
        // What a small pod leaves of a large slot goes to low-value pods, and earns it nothing.
        let gain = (rival.worth - self.pod.worth * times_larger.min(1.0)).max(0.0);
        // The slot is gone for about a horizon for each piece into which it is broken.
        let horizons = times_larger.clamp(1.0, MOST_PIECES) - 0.5;
        let spare = self.plan.slots.total()[rival.shape].max(1.0);
        (rival.arrivals * horizons * gain) as f32 * RISK_PER_SPARE_SLOT.powi(spare as i32)
    }
}

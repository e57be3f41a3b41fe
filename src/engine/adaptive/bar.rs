//! What a pod's value must cover for it to start. It is the greater of
//!
//! - the *price* of what it asks for, which guards room for the demand within the horizon, and
//! - the *risk* that a better pod comes for one of the slots it takes before another is freed,
//!   which guards the last few slots of each shape.
//!
//! Both count only demand of the pod's own priority or above.

use std::sync::Arc;

use super::{
    applicant::{Applicant, Taking},
    demand::Bid,
    plan::Plan,
    slots::{PerShape, dot},
};
use crate::engine::model::Kind;

#[derive(Debug)]
pub(super) struct Bar<'a> {
    plan: &'a Plan,
    pod: &'a Applicant,
    /// By class.
    prices: Vec<f64>,
    /// By shape, for each slot taken.
    risks: PerShape,
}

impl<'a> Bar<'a> {
    /// `None` if there is room for all the demand, or none that this pod has to respect.
    pub fn new(plan: &'a Plan, pod: &'a Applicant) -> Option<Self> {
        let prices = plan.prices.get(pod.level).filter(|_| plan.is_short())?;
        let prices = prices.costs(&pod.request).map(|price| plan.leniency() * price).collect();
        let risks = plan.risk.per_slot(pod, plan.slots.total());
        Some(Self { plan, pod, prices, risks })
    }

    pub fn height(&self, taking: &Taking) -> f64 {
        self.price(taking).max(self.risk(taking))
    }

    /// The demand that has most to lose.
    pub fn chief_rival(&self, taking: &Taking) -> Option<&'a Arc<Kind>> {
        let (Plan { risk, slots, demand, .. }, taken) = (self.plan, self.at_stake(taking));
        if self.risk(taking) > self.price(taking) {
            return risk.chief_rival(self.pod, taken, slots.total()).map(|rival| &rival.example);
        }
        let stake = |bid: &Bid| bid.worth * bid.pods * f64::from(taken[bid.shape]);
        let bids = demand.bids.iter().filter(|bid| bid.level >= self.pod.level);
        bids.map(|bid| (stake(bid), bid)).max_by(|a, b| a.0.total_cmp(&b.0)).map(|it| &it.1.example)
    }

    fn price(&self, taking: &Taking) -> f64 {
        taking.class.map_or(0.0, |class| self.prices[class])
    }

    fn risk(&self, taking: &Taking) -> f64 {
        dot(self.at_stake(taking), &self.risks)
    }

    /// A node that is reserved counts as the whole node that it will be.
    fn at_stake<'t>(&'t self, taking: &'t Taking) -> &'t PerShape {
        let model = self.plan.supply.model_of(taking.node).filter(|_| taking.is_reserved);
        model.map_or(&taking.slots, |model| &self.plan.supply.needs_whole[model])
    }
}

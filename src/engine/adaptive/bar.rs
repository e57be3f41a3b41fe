//! What a pod's value must cover for it to start. It is the greater of
//!
//! - the *price* of what it asks for, which guards room for the demand within the horizon, and
//! - the *risk* that a better pod comes for one of the slots it takes before another is freed,
//!   which guards the last few slots of each shape.
//!
//! Both count only demand of the pod's own priority or above.

use super::{
    demand::Bid,
    plan::Plan,
    rule::{Applicant, Taking},
    slots::{PerShape, dot},
};

#[derive(Debug)]
pub(super) struct Bar<'a> {
    plan: &'a Plan,
    level: usize,
    /// By class.
    prices: Vec<f64>,
    /// By shape, for each slot taken.
    risks: PerShape,
}

impl<'a> Bar<'a> {
    /// Merging blurs values, so a pod that reaches this share of the price counts as meeting it.
    pub const LENIENCY: f64 = 0.997;

    /// `None` if there is room for all the demand, or none that this pod has to respect.
    pub fn new(plan: &'a Plan, pod: &Applicant) -> Option<Self> {
        let prices = plan.prices.get(pod.level).filter(|_| plan.is_short())?;
        let prices = prices.costs(&pod.request).map(|price| Self::LENIENCY * price).collect();
        let risks = plan.rivals.risks(pod, plan.slots.total());
        Some(Self { plan, level: pod.level, prices, risks })
    }

    pub fn height(&self, taking: &Taking) -> f64 {
        let price = taking.class.map_or(0.0, |class| self.prices[class]);
        price.max(dot(self.at_stake(taking), &self.risks))
    }

    /// The demand that has most to lose.
    pub fn chief_rival(&self, taking: &Taking) -> Option<&'a Bid> {
        let stake = |bid: &Bid| bid.worth * bid.pods * f64::from(self.at_stake(taking)[bid.shape]);
        let rivals = self.plan.demand.bids.iter().filter(|bid| bid.level >= self.level);
        rivals.map(|bid| (stake(bid), bid)).max_by(|a, b| a.0.total_cmp(&b.0)).map(|it| it.1)
    }

    /// A node that is being drained counts as the whole node that it will be.
    fn at_stake<'t>(&'t self, taking: &'t Taking) -> &'t PerShape {
        let model = self.plan.supply.model_of(taking.node).filter(|_| taking.is_drained);
        model.map_or(&taking.slots, |model| &self.plan.supply.needs_whole[model])
    }
}

//! What a pod's value must cover for it to start. It is the greater of
//!
//! - the *price* of what it asks for, which guards room for the demand within the horizon, and
//! - the *risk* that a better pod comes for one of the slots it takes before another is freed,
//!   which guards the last few slots of each shape.
//!
//! Both count only demand of the pod's own priority or above.

use super::{
    demand::{Bid, MAX_SHAPES},
    plan::Plan,
    rule::{Applicant, Taking},
    slots::{PerShape, dot},
};

/// Arrivals and ends race for slots, so each spare one cuts the risk by about this factor.
const RISK_PER_SPARE_SLOT: f64 = 0.25;
/// The share of the horizon's arrivals that a slot is at risk from.
const EXPOSURE: f64 = 0.5;
/// Only a pod that is this much better for its size is worth idling a slot for.
const MARGIN: f64 = 1.2;
/// A slot that is broken up takes longer to come back, the more pieces it is in, up to this many.
const MOST_PIECES: f64 = 16.0;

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
        let mut bar = Self { plan, level: pod.level, prices, risks: [0.0; MAX_SHAPES] };
        let own_size = plan.size(&pod.request).max(f64::MIN_POSITIVE);
        for rival in bar.rivals() {
            let times_larger = plan.size(&rival.request) / own_size;
            // What a small pod leaves of a large slot goes to pods of little value, and earns it nothing.
            let gain = (rival.worth - MARGIN * pod.worth * times_larger.min(1.0)).max(0.0);
            let spare = plan.slots.total()[rival.shape].max(1.0);
            let chance = EXPOSURE * RISK_PER_SPARE_SLOT.powf(spare.into());
            let arrivals =
                plan.outlook.arrivals * rival.share * times_larger.clamp(1.0, MOST_PIECES);
            bar.risks[rival.shape] += (chance * arrivals * gain) as f32;
        }
        Some(bar)
    }

    pub fn height(&self, taking: &Taking) -> f64 {
        let price = taking.class.map_or(0.0, |class| self.prices[class]);
        price.max(dot(self.at_stake(taking), &self.risks))
    }

    /// The demand that has most to lose.
    pub fn chief_rival(&self, taking: &Taking) -> Option<&'a Bid> {
        let stake = |bid: &Bid| bid.worth * bid.pods * f64::from(self.at_stake(taking)[bid.shape]);
        self.rivals().max_by(|a, b| stake(a).total_cmp(&stake(b)))
    }

    fn rivals(&self) -> impl Iterator<Item = &'a Bid> + use<'a> {
        let level = self.level;
        self.plan.demand.bids.iter().filter(move |bid| bid.level >= level)
    }

    /// A node that is being drained counts as the whole node that it will be.
    fn at_stake<'t>(&'t self, taking: &'t Taking) -> &'t PerShape {
        let model = self.plan.supply.model_of(taking.node).filter(|_| taking.is_drained);
        model.map_or(&taking.slots, |model| &self.plan.supply.needs_whole[model])
    }
}

//! What is lost if a better pod comes for a slot that has just been taken.

use super::{
    demand::{Demand, MAX_SHAPES},
    rule::Applicant,
    slots::PerShape,
    supply::Supply,
};
use crate::engine::forecast::Outlook;

/// Arrivals and ends race for slots, so each spare one cuts the risk by about this factor.
const RISK_PER_SPARE_SLOT: f32 = 0.2;
/// The share of the horizon's arrivals that a slot is at risk from.
const EXPOSURE: f64 = 0.5;
/// Only a pod that is this much better for its size is worth idling a slot for.
const MARGIN: f64 = 1.2;
/// A slot that is broken up is gone for this many horizons more with each further piece.
const DELAY_PER_PIECE: f64 = 2.0;
const MOST_PIECES: f64 = 16.0;
/// The pod that would just be left out is worth about this share of the average, for its size.
const MARGINAL_POD: f64 = 0.6;

/// The pods that may come.
#[derive(Debug)]
pub struct Rivals {
    rivals: Vec<Rival>,
    /// The marginal pod's worth over its size. `None` unless pods end often enough to wait for one.
    going_rate: Option<f64>,
}

#[derive(Debug)]
struct Rival {
    shape: usize,
    level: usize,
    size: f64,
    worth: f64,
    arrivals: f64,
}

impl Rivals {
    pub fn of(demand: &Demand, supply: &Supply, outlook: Outlook) -> Self {
        let rivals: Vec<Rival> = (demand.bids.iter())
            .map(|bid| Rival {
                shape: bid.shape,
                level: bid.level,
                size: supply.size(&bid.request),
                worth: bid.worth,
                arrivals: bid.share * outlook.arrivals,
            })
            .collect();
        let total =
            |of: fn(&Rival) -> f64| rivals.iter().map(|it| it.arrivals * of(it)).sum::<f64>();
        let rate = MARGINAL_POD * total(|it| it.worth) / total(|it| it.size);
        Self { going_rate: (outlook.has_turnover() && rate > 0.0).then_some(rate), rivals }
    }

    /// By shape, for each slot that the pod takes while there are so many `spare`.
    pub(super) fn risks(&self, pod: &Applicant, spare: &PerShape) -> PerShape {
        // A valuable pod that is kept off a large slot soon gets a small one, at the expense of the
        // marginal pod. So it is that pod's worth, and not its own, which is set against the risk.
        let leverage = self.going_rate.map_or(1.0, |rate| (pod.worth / (rate * pod.size)).max(1.0));
        let mut stakes = [0.0; MAX_SHAPES];
        for rival in self.rivals.iter().filter(|rival| rival.level >= pod.level) {
            let times_larger = rival.size / pod.size;
            // What a small pod leaves of a large slot goes to pods of little value, and earns it nothing.
            let gain = (rival.worth - MARGIN * pod.worth * times_larger.min(1.0)).max(0.0);
            let further_pieces = times_larger.clamp(1.0, MOST_PIECES) - 1.0;
            let horizons = 1.0 + DELAY_PER_PIECE * further_pieces * leverage;
            stakes[rival.shape] += (EXPOSURE * rival.arrivals * horizons * gain) as f32;
        }
        std::array::from_fn(|shape| {
            stakes[shape] * RISK_PER_SPARE_SLOT.powi(spare[shape].clamp(1.0, 32.0) as i32)
        })
    }
}

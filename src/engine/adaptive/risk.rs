//! What is lost if a better pod comes for a slot that has just been taken.

use super::{applicant::Applicant, demand::MAX_SHAPES, rivals::Rival, slots::PerShape};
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
const MARGINAL_POD: f64 = 0.5;

#[derive(Debug)]
pub struct Risk {
    rivals: Vec<Rival>,
    /// The marginal pod's worth over its size. `None` unless pods end often enough to wait for one.
    going_rate: Option<f64>,
}

impl Risk {
    pub fn new(rivals: Vec<Rival>, outlook: Outlook) -> Self {
        let total =
            |of: fn(&Rival) -> f64| rivals.iter().map(|it| it.arrivals * of(it)).sum::<f64>();
        let rate = MARGINAL_POD * total(|it| it.worth) / total(|it| it.size);
        Self { going_rate: (outlook.has_turnover() && rate > 0.0).then_some(rate), rivals }
    }

    /// By shape, for each slot that the pod takes while there are so many `spare`.
    pub(super) fn per_slot(&self, pod: &Applicant, spare: &PerShape) -> PerShape {
        let mut stakes = [0.0; MAX_SHAPES];
        self.stakes(pod).for_each(|(rival, stake)| stakes[rival.shape] += stake);
        std::array::from_fn(|shape| stakes[shape] * chance(spare[shape]))
    }

    /// The rival that has most to lose if the pod takes these slots.
    pub(super) fn chief_rival(
        &self,
        pod: &Applicant,
        taken: &PerShape,
        spare: &PerShape,
    ) -> Option<&Rival> {
        let weights: PerShape = std::array::from_fn(|shape| taken[shape] * chance(spare[shape]));
        let risks = self.stakes(pod).map(|(rival, stake)| (rival, stake * weights[rival.shape]));
        risks.max_by(|a, b| a.1.total_cmp(&b.1)).map(|it| it.0)
    }

    /// What each rival would lose with its last slot.
    fn stakes(&self, pod: &Applicant) -> impl Iterator<Item = (&Rival, f32)> {
        // A valuable pod that is kept off a large slot soon gets a small one, at the expense of the
        // marginal pod. So it is that pod's worth, and not its own, which is set against the risk.
        let leverage = self.going_rate.map_or(1.0, |rate| (pod.worth / (rate * pod.size)).max(1.0));
        self.rivals.iter().filter(|rival| threatens(rival, pod)).map(move |rival| {
            let times_larger = rival.size / pod.size;
            // What a small pod leaves of a large slot goes to pods of little value, and earns it nothing.
            let gain = (rival.worth - MARGIN * pod.worth * times_larger.min(1.0)).max(0.0);
            let further_pieces = times_larger.clamp(1.0, MOST_PIECES) - 1.0;
            let horizons = 1.0 + DELAY_PER_PIECE * further_pieces * leverage;
            (rival, (EXPOSURE * rival.arrivals * horizons * gain) as f32)
        })
    }
}

/// A guess draws on pods of every priority, so it holds only a pod that it would clearly outrank.
fn threatens(rival: &Rival, pod: &Applicant) -> bool {
    if rival.is_supposed {
        rival.level > pod.level && rival.worth * pod.size > MARGIN * pod.worth * rival.size
    } else {
        rival.level >= pod.level
    }
}

fn chance(spare_slots: f32) -> f32 {
    RISK_PER_SPARE_SLOT.powi(spare_slots.clamp(1.0, 32.0) as i32)
}

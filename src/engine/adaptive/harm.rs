//! What starting a pod on a node costs all other demand, whatever its priority. It decides where a
//! pod goes, and never whether.

use super::{
    applicant::{Applicant, Taking},
    demand::MAX_SHAPES,
    plan::Plan,
    slots::{PerShape, dot},
};
use crate::engine::{cluster::Need, tuning::PROLONGING};

/// In pods of average value. Best fit only breaks ties, and a reservation is undone only as a last resort.
const BEST_FIT: f64 = 1e-4;
const UNDOING_A_RESERVATION: f64 = 1e6;

#[derive(Debug)]
pub(super) struct Harm<'a> {
    plan: &'a Plan,
    /// By class.
    prices: Vec<f64>,
    /// By shape. An average pod does about the harm of its own value.
    per_slot: PerShape,
    /// By model.
    per_whole_node: Vec<f64>,
    mean_worth: f64,
    /// How long the pod should run.
    seconds: f64,
}

impl<'a> Harm<'a> {
    pub fn new(plan: &'a Plan, pod: &Applicant, seconds: f64) -> Self {
        let shapes = || plan.demand.shapes.iter().zip(plan.slots.total());
        let mean_worth = shapes().map(|(shape, _)| shape.importance).sum::<f64>().max(1e-9);
        let slots = shapes().map(|(shape, &slots)| shape.importance * f64::from(slots));
        let mean_slots = (slots.sum::<f64>() / mean_worth) as f32;
        let mut per_slot = [0.0; MAX_SHAPES];
        for (harm, (shape, slots)) in per_slot.iter_mut().zip(shapes()) {
            let scarcity = mean_slots.max(1.0) / slots.max(1.0);
            // Harm rises a little faster than scarcity, as its power of 1.5.
            *harm = shape.importance as f32 * scarcity * scarcity.sqrt();
        }
        // A pod that is as large as a shape serves the node as well as that would.
        let mut per_larger = per_slot;
        for (harm, shape) in per_larger.iter_mut().zip(&plan.demand.shapes) {
            *harm *= (1.0 - pod.size / plan.supply.size(&shape.request)).max(0.0) as f32;
        }
        Self {
            plan,
            prices: plan.prices.iter().take(1).flat_map(|it| it.costs(&pod.request)).collect(),
            per_whole_node: plan.supply.needs_whole.iter().map(|it| dot(it, &per_larger)).collect(),
            per_slot,
            mean_worth,
            seconds,
        }
    }

    fn price(&self, class: Option<usize>) -> f64 {
        class.and_then(|class| self.prices.get(class)).copied().unwrap_or(0.0)
    }

    pub fn of(&self, taking: &Taking, need: &Need) -> f64 {
        let reservation = if taking.is_reserved { UNDOING_A_RESERVATION } else { 0.0 };
        self.price(taking.class)
            + dot(&taking.slots, &self.per_slot)
            + self.prolonging(taking)
            + self.mean_worth * (BEST_FIT * need.leftover(taking.node) + reservation)
    }

    /// A pod that outlasts the others on its node keeps that from becoming whole again.
    fn prolonging(&self, taking: &Taking) -> f64 {
        let whole =
            self.plan.supply.model_of(taking.node).map_or(0.0, |it| self.per_whole_node[it]);
        PROLONGING * whole * self.seconds / (self.seconds + taking.busy_for).max(1.0)
    }
}

//! The fragmentation cost: the slots that starting a pod on a node takes from all other demand,
//! whatever its priority. It decides where a pod goes, and never whether it starts.

use super::{
    applicant::{Applicant, Taking},
    demand::{MAX_SHAPES, PerShape},
    plan::Plan,
    slots::dot,
};
use crate::engine::{
    cluster::Need,
    tuning::{PROLONGING, STRANDING},
};

/// Cost weights, in pods of mean value. Best fit only breaks ties, and reserved nodes come last.
const BEST_FIT: f64 = 1e-4;
const RESERVED: f64 = 1e6;

#[derive(Debug)]
pub(super) struct Fragmentation<'a> {
    plan: &'a Plan,
    /// The cost of one slot of each shape, scaled so that an average pod costs about its own value.
    per_slot: PerShape,
    /// The cost of losing one empty node, for each node model.
    per_whole_node: Vec<f64>,
    mean_worth: f64,
    seconds: Option<f64>,
}

impl<'a> Fragmentation<'a> {
    pub fn new(plan: &'a Plan, pod: &Applicant) -> Self {
        let shapes = || plan.demand.shapes.iter().zip(plan.slots.total());
        let mean_worth = shapes().map(|(shape, _)| shape.importance).sum::<f64>().max(1e-9);
        let slots = shapes().map(|(shape, &slots)| shape.importance * f64::from(slots));
        let mean_slots = (slots.sum::<f64>() / mean_worth) as f32;
        let mut per_slot = [0.0; MAX_SHAPES];
        for (cost, (shape, slots)) in per_slot.iter_mut().zip(shapes()) {
            let scarcity = mean_slots.max(1.0) / slots.max(1.0);
            *cost = shape.importance as f32 * scarcity;
        }
        // Only larger shapes count: a pod as large as a shape uses the node just as well.
        let mut per_larger = per_slot;
        for (cost, shape) in per_larger.iter_mut().zip(&plan.demand.shapes) {
            *cost *= (1.0 - pod.size / plan.supply.size(&shape.request)).max(0.0) as f32;
        }
        let per_whole_node =
            plan.supply.needs_whole.iter().map(|it| dot(it, &per_larger)).collect();
        Self { plan, per_slot, per_whole_node, mean_worth, seconds: pod.seconds }
    }

    pub fn of(&self, taking: &Taking, need: &Need) -> f64 {
        let reserved = if taking.slots_once_empty.is_some() { RESERVED } else { 0.0 };
        dot(&taking.slots, &self.per_slot)
            + self.prolonging(taking).unwrap_or(0.0)
            + self.mean_worth
                * (STRANDING * taking.stranded + BEST_FIT * need.leftover(taking.node) + reserved)
    }

    /// The cost of outlasting the other pods on the node, which keeps the node from emptying.
    fn prolonging(&self, taking: &Taking) -> Option<f64> {
        let whole = self.per_whole_node[self.plan.supply.model_of(taking.node)?];
        self.seconds.map(|seconds| PROLONGING * whole * seconds / (seconds + taking.busy_for))
    }
}

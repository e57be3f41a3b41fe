//! Adaptive: one plan, and one rule for holding. `docs/algorithms.md` tells it in prose.
//!
//! ```text
//! forecast + waiting pods ─▶ demand ─┐
//!                                    ├─▶ LP ─▶ prices ─┐
//! free room + expected ends ─▶ supply┘                 ├─▶ rule: start where value ≥ cost
//!                    slots left for each common shape ─┘
//! ```

mod applicant;
mod demand;
mod fragmentation;
mod merge;
mod opportunity_cost;
mod plan;
mod prices;
mod representatives;
mod rule;
mod sharing;
mod slots;
mod snapshot;
mod supply;

use std::{cell::RefCell, sync::Arc};

pub use plan::Plan;
pub use rule::PlacementQuery;
pub use snapshot::Snapshot;

use super::{
    cluster::{Cluster, NodeId},
    evaluation::{Evaluation, best_fit},
    forecast::{Forecast, Outlook},
    model::{Outbid, PodClass, Time},
    scope::Scope,
    tuning::DRIFT,
};

#[derive(Debug, Default)]
pub struct Adaptive {
    /// Its slots and representatives are caches of the cluster, which each evaluation brings up to date.
    plan: RefCell<Option<Plan>>,
    /// How things stood when the latest solve began. `None` calls for a new one.
    basis: Option<Basis>,
    solving: bool,
}

/// The few numbers that tell when a plan is out of date.
#[derive(Debug, Clone, Copy)]
pub struct Basis {
    pub outlook: Outlook,
    pub placed: usize,
    pub waiting: usize,
    /// Rises with every change of capacity and every arrival.
    pub events: u64,
}

impl Adaptive {
    pub fn invalidate(&mut self) {
        self.basis = None;
    }

    pub fn needs_plan(&self, now: &Basis) -> bool {
        if self.solving || (now.waiting == 0 && now.outlook.arrivals == 0.0) {
            return false;
        }
        let Some(then) = self.basis else { return true };
        // Ends undo mistakes, so the more pods end, the longer a plan will do.
        let drift = DRIFT + now.outlook.ending;
        let room = self.plan.borrow().as_ref().map_or(0.0, Plan::room_in_pods);
        let moved = now.placed.abs_diff(then.placed).max((now.events - then.events) as usize);
        let demand = |basis: &Basis| basis.outlook.arrivals + basis.waiting as f64;
        // A small sample changes with every pod, however much capacity there is.
        moved as f64 > drift * room
            || (demand(now) - demand(&then)).abs() > (drift * demand(&then)).max(0.5)
            || (now.outlook.arrivals == 0.0) != (then.outlook.arrivals == 0.0)
    }

    /// Starts a solve, whose result must be given to [`Self::adopt`].
    pub fn snapshot(
        &mut self,
        basis: Basis,
        waiting: Vec<(Arc<PodClass>, usize)>,
        forecast: &Forecast,
        scope: &Scope,
        cluster: &Cluster,
        now: Time,
    ) -> Snapshot {
        self.basis = Some(basis);
        self.solving = true;
        Snapshot {
            scope: scope.clone(),
            room: snapshot::Room::of(scope, cluster),
            waiting,
            arrivals: forecast.by_class(now),
            outlook: basis.outlook,
        }
    }

    /// Takes the result of a solve. If that has failed, the last plan stays.
    pub fn adopt(&mut self, plan: Option<Plan>) {
        self.solving = false;
        self.plan = RefCell::new(plan.or(self.plan.take()));
    }

    /// The lowest and the highest priority that the plan sees in demand.
    pub fn priorities(&self) -> Option<(i32, i32)> {
        let plan = self.plan.borrow();
        let levels = plan.as_ref()?.priorities();
        Some((*levels.first()?, *levels.last()?))
    }

    /// Whether the plan sees more demand than capacity.
    pub fn is_short(&self) -> bool {
        self.plan.borrow().as_ref().is_some_and(Plan::is_short)
    }

    /// Whether the pod may start, and where. Best fit decides while there is no plan.
    pub fn judge(&self, query: PlacementQuery, scope: &Scope, cluster: &Cluster) -> Evaluation {
        let Some(plan) = &mut *self.plan.borrow_mut() else {
            return best_fit(query.need, query.fitting);
        };
        plan.slots.catch_up(&plan.dimensions, cluster);
        rule::judge(plan, query, scope, cluster)
    }

    /// Whether a gang whose members, by class, would start on these nodes is to be held.
    pub fn appraise(
        &self,
        assignment: &[(&PodClass, &[NodeId])],
        seconds: Option<f64>,
        scope: &Scope,
        cluster: &Cluster,
        now: Time,
    ) -> Option<Outbid> {
        rule::appraise(self.plan.borrow().as_ref()?, assignment, seconds, scope, cluster, now)
    }
}

//! Adaptive: one plan, and one rule for holding. `docs/algorithms.md` tells it in prose.
//!
//! ```text
//! forecast + waiting pods ─▶ demand ─┐
//!                                    ├─▶ LP ─▶ prices ─┐
//! free room + expected ends ─▶ supply┘                 ├─▶ rule: start where value ≥ bar
//!                    slots left for each common shape ─┘
//! ```

mod applicant;
mod bar;
mod demand;
mod harm;
mod merge;
mod order;
mod plan;
mod prices;
mod reservation;
mod reservations;
mod risk;
mod rivals;
mod rule;
mod slots;
mod snapshot;
mod supply;

use std::sync::Arc;

pub use order::Urgency;
pub use plan::Plan;
pub use reservation::{JobId, Proposal, Reservation, Seat, Terms, pays_after};
pub use reservations::Reservations;
pub use rule::Question;
pub use snapshot::Snapshot;

use super::{
    cluster::{Cluster, NodeId},
    forecast::{Forecast, Outlook},
    judgement::{Judgement, best_fit},
    model::{Kind, Outbid, Time},
    scope::Scope,
};

/// The plan is solved again once things have moved by this share of the pods that it has room for.
const DRIFT: f64 = 0.04;
/// Ends undo mistakes, so this much of the share of pods that end is added to that.
const FORGIVENESS: f64 = 0.6;
/// Arrivals and ends that cancel out still change the mix, only more slowly.
const CHURN: f64 = 0.1;

#[derive(Debug, Default)]
pub struct Adaptive {
    plan: Option<Plan>,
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
    /// Rises with every change of room and every arrival.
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
        let drift = DRIFT + FORGIVENESS * now.outlook.ending;
        let tolerance = (drift * self.plan.as_ref().map_or(0.0, Plan::room_in_pods)).max(1.0);
        let demand = |basis: &Basis| basis.outlook.arrivals + basis.waiting as f64;
        let moved =
            now.placed.abs_diff(then.placed) as f64 + CHURN * (now.events - then.events) as f64;
        // A small sample changes with every pod, however much room there is.
        moved >= tolerance
            || (demand(now) - demand(&then)).abs() > (0.15 * demand(&then)).max(0.5)
            || (now.outlook.arrivals == 0.0) != (then.outlook.arrivals == 0.0)
    }

    /// Starts a solve, whose result must be given to [`Self::adopt`].
    pub fn snapshot(
        &mut self,
        basis: Basis,
        waiting: Vec<(Arc<Kind>, usize)>,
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
            recent: forecast.recent().cloned().collect(),
            window: forecast.telling(now),
            outlook: basis.outlook,
        }
    }

    /// With `None` the solve failed, and the last plan stays.
    pub fn adopt(&mut self, plan: Option<Plan>) {
        self.solving = false;
        self.plan = plan.or(self.plan.take());
    }

    pub fn plan(&self) -> Option<&Plan> {
        self.plan.as_ref()
    }

    /// Best fit stands in while there is no plan.
    pub fn judge(&mut self, question: Question, scope: &Scope, cluster: &Cluster) -> Judgement {
        let Some(plan) = &mut self.plan else { return best_fit(question.need, question.fitting) };
        plan.slots.catch_up(&plan.dimensions, cluster);
        rule::judge(plan, question, scope, cluster)
    }

    /// Whether a gang whose members, by kind, would start on these nodes is to be held.
    pub fn appraise(
        &self,
        seats: &[(&Kind, &[NodeId])],
        scope: &Scope,
        cluster: &Cluster,
    ) -> Option<Outbid> {
        rule::appraise(self.plan.as_ref()?, seats, scope, cluster)
    }

    /// Whether the plan would admit this kind to this node, were the node empty.
    pub fn is_worth_emptying(&self, kind: &Kind, node: NodeId, scope: &Scope) -> bool {
        self.plan.as_ref().is_none_or(|plan| rule::would_admit(plan, kind, node, scope))
    }
}

//! Shadow prices of capacity: the dual of the LP that packs the most valuable demand into supply.
//!
//! A pod is in that LP's solution when its value covers the price of its requests. Unlike the
//! solution itself, prices also apply to pod classes that the plan has never seen.

use std::time::Duration;

use good_lp::{Expression, ProblemVariables, Solution, SolverModel, Variable, microlp, variable};

use super::{
    demand::Bid,
    supply::{NodeClass, Supply},
};
use crate::{
    engine::model::Policy,
    packing::{self, Unsolved},
};

/// A margin added to all capacity, so that exhausted capacity gets the lowest price that fits.
const SLIVER: f64 = 1e-3;

#[derive(Debug)]
pub struct Prices {
    /// The price of one of a resource's own units, by node class and dimension.
    of_room: Vec<Vec<f64>>,
    /// Whether some of the demand is left out.
    pub short: bool,
}

impl Prices {
    pub fn free(supply: &Supply) -> Self {
        Self {
            of_room: vec![vec![0.0; supply.capacity.len()]; supply.node_classes.len()],
            short: false,
        }
    }

    fn cost(&self, node_class: usize, request: &[f64]) -> f64 {
        self.of_room[node_class].iter().zip(request).map(|(price, amount)| price * amount).sum()
    }

    /// The price of a request on each node class.
    pub fn costs(&self, request: &[f64]) -> impl Iterator<Item = f64> {
        (0..self.of_room.len()).map(|node_class| self.cost(node_class, request))
    }

    pub fn solve(
        bids: &[&Bid],
        supply: &Supply,
        policy: &Policy,
        time_limit: Option<Duration>,
    ) -> Result<Self, Unsolved> {
        if policy.node_factors.is_empty() && all_fit(bids, &supply.node_classes) {
            return Ok(Self::free(supply));
        }
        // The solver's tolerances are absolute, so each resource is counted in its largest request.
        let units: Vec<f64> = (0..supply.capacity.len())
            .map(|d| bids.iter().map(|bid| bid.request[d]).fold(1.0, f64::max))
            .collect();
        let mut variables = ProblemVariables::new();
        let mut objective = Expression::default();
        let mut price_on = |amount: f64| -> Variable {
            let price = variables.add(variable().min(0));
            objective.add_mul(amount, price);
            price
        };
        let of_room: Vec<Vec<Variable>> = (supply.node_classes.iter())
            .map(|node_class| {
                node_class
                    .room
                    .iter()
                    .zip(&units)
                    .map(|(room, unit)| price_on(room / unit + SLIVER))
                    .collect()
            })
            .collect();
        let mut surpluses = Vec::new();
        let mut limits = Vec::new();
        for bid in bids {
            let surplus = price_on(bid.pods);
            let node_classes = supply.node_classes.iter().zip(&of_room);
            let places: Vec<_> = node_classes.filter(|it| it.0.slots[bid.shape] > 0.0).collect();
            if !places.is_empty() {
                surpluses.push((surplus, bid.worth));
            }
            for (node_class, prices) in places {
                let mut paid = Expression::from(surplus);
                for ((&price, amount), unit) in prices.iter().zip(&bid.request).zip(&units) {
                    paid.add_mul(amount / unit, price);
                }
                // Where capacity is too fragmented for the shape, its slots run out first.
                let slots = f64::from(node_class.slots[bid.shape]);
                if slots < pooled_fit(&node_class.room, &bid.request).min(bid.pods).floor() {
                    paid.add_mul(1.0, price_on(slots));
                }
                limits.push(
                    paid.geq(bid.worth * policy.factor(bid.example.factors & node_class.factors)),
                );
            }
        }

        let model = variables.minimise(objective).using(microlp).with_all(limits);
        let solution = packing::solve(model, time_limit)?;
        let per_unit = |prices: &Vec<Variable>| {
            prices
                .iter()
                .zip(&units)
                .map(|(&price, unit)| solution.value(price).max(0.0) / unit)
                .collect()
        };
        Ok(Self {
            of_room: of_room.iter().map(per_unit).collect(),
            short: surpluses.len() < bids.len()
                || surpluses.iter().any(|&(surplus, worth)| solution.value(surplus) < 1e-3 * worth),
        })
    }
}

/// How many such requests would fit if the capacity were all on one node.
pub fn pooled_fit(room: &[f64], request: &[f64]) -> f64 {
    room.iter()
        .zip(request)
        .filter(|it| *it.1 > 0.0)
        .map(|(room, amount)| room / amount)
        .fold(f64::MAX, f64::min)
}

/// Whether all bids fit when each is spread over the node classes in proportion to their capacity.
/// If so, every price is zero and the solver is not needed.
fn all_fit(bids: &[&Bid], node_classes: &[NodeClass]) -> bool {
    let mut left: Vec<Vec<f64>> =
        node_classes.iter().map(|node_class| node_class.room.clone()).collect();
    bids.iter().all(|bid| {
        let fitting: Vec<f64> = (node_classes.iter().zip(&left))
            .map(|(node_class, room)| {
                pooled_fit(room, &bid.request).min(node_class.slots[bid.shape].into())
            })
            .collect();
        let share = bid.pods / fitting.iter().sum::<f64>();
        for (room, fitting) in left.iter_mut().zip(fitting) {
            room.iter_mut()
                .zip(&bid.request)
                .for_each(|(room, amount)| *room -= share * fitting * amount);
        }
        share <= 1.0
    })
}

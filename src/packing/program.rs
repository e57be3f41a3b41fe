//! The pooled LP, which has the optimum of the plain one with far fewer variables.
//!
//! ```text
//! kind ──bid──▶ shape ──flow──▶ class
//! ```
//!
//! A *bid* is one option of one kind of item, and earns the profit. Bids that take the same room
//! in the same classes of bins share a *shape*, whose flows take that room. So items that differ
//! only in profit add one variable each, and not one for every class.

use std::{ptr, time::Duration};

use good_lp::{
    Expression, ProblemVariables, Solution as _, SolverModel, Variable, microlp, variable,
};
use ordered_float::OrderedFloat;

use super::{Error, instance::Choice, solve};

#[derive(Debug)]
pub(super) struct Program<'a> {
    pub classes: Vec<Class<'a>>,
    pub shapes: Vec<Shape<'a>>,
    /// Those of one kind are adjacent.
    pub bids: Vec<Bid<'a>>,
}

#[derive(Debug)]
pub(super) struct Class<'a> {
    pub capacity: &'a [u64],
    pub bins: usize,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Shape<'a> {
    pub weight: &'a [u64],
    /// It fits an empty bin of each.
    pub classes: Vec<usize>,
}

#[derive(Debug)]
pub(super) struct Bid<'a> {
    pub kind: &'a [Choice],
    /// How many items the kind has.
    pub count: usize,
    pub option: usize,
    pub shape: usize,
}

impl Bid<'_> {
    fn profit(&self) -> f64 {
        self.kind[self.option].profit.0
    }
}

#[derive(Debug, PartialEq)]
pub(super) struct Solution {
    /// How many items each bid packs.
    taken: Vec<f64>,
    /// For each shape, the proportions in which it goes to its classes.
    flows: Vec<Vec<f64>>,
}

/// The LP's x for one item and one of its options, summed over the bins of a class.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Share {
    pub option: usize,
    pub class: usize,
    pub x: f64,
}

impl Program<'_> {
    pub fn solve(&self, time_limit: Option<Duration>) -> Result<Solution, Error> {
        if self.is_one_knapsack() { Ok(self.fill_by_density()) } else { self.simplex(time_limit) }
    }

    pub fn profit(&self, solution: &Solution) -> f64 {
        let earned = self.bids.iter().zip(&solution.taken).map(|(bid, taken)| bid.profit() * taken);
        earned.fold(0.0, |sum, profit| sum + profit)
    }

    /// Where the solution puts one item. Those of a kind are all treated alike.
    pub fn shares(&self, solution: &Solution, kind: &[Choice]) -> Vec<Share> {
        let mut shares = Vec::new();
        for (bid, taken) in self.bids.iter().zip(&solution.taken).filter(|it| it.0.kind == kind) {
            let flows = &solution.flows[bid.shape];
            let total: f64 = flows.iter().sum();
            let used = self.shapes[bid.shape].classes.iter().zip(flows).filter(|it| *it.1 > 0.0);
            shares.extend(used.map(|(&class, flow)| Share {
                option: bid.option,
                class,
                x: taken / bid.count as f64 * flow / total,
            }));
        }
        shares
    }

    /// Whether there is one dimension, and each item has one option that suits the same bins.
    fn is_one_knapsack(&self) -> bool {
        let alike =
            |shape: &Shape| shape.weight.len() == 1 && shape.classes == self.shapes[0].classes;
        self.shapes.iter().all(alike) && self.bids.chunk_by(same_kind).all(|bids| bids.len() == 1)
    }

    fn fill_by_density(&self) -> Solution {
        let room_in = |&class: &usize| {
            let Class { capacity, bins } = self.classes[class];
            // Only weightless items suit a bin of no capacity, and they too need a flow.
            capacity[0].max(1) as f64 * bins as f64
        };
        let rooms: Vec<f64> =
            self.shapes.iter().take(1).flat_map(|it| &it.classes).map(room_in).collect();
        let weight = |bid: &Bid| self.shapes[bid.shape].weight[0] as f64;
        let mut densest_first: Vec<(usize, &Bid)> = self.bids.iter().enumerate().collect();
        densest_first.sort_by_key(|(_, bid)| OrderedFloat(-bid.profit() / weight(bid)));

        let mut room: f64 = rooms.iter().sum();
        let mut taken = vec![0.0; self.bids.len()];
        for (index, bid) in densest_first {
            let (count, weight) = (bid.count as f64, weight(bid));
            taken[index] = if count * weight <= room { count } else { room / weight };
            room = (room - count * weight).max(0.0);
        }
        Solution { taken, flows: vec![rooms; self.shapes.len()] }
    }

    fn simplex(&self, time_limit: Option<Duration>) -> Result<Solution, Error> {
        let mut variables = ProblemVariables::new();
        let mut limits = Vec::new();

        // The solver's tolerances are absolute, so profits and weights are scaled to at most 1.
        let top_profit = self.bids.iter().map(Bid::profit).fold(0.0, f64::max);
        let mut objective = Expression::default();
        let mut demands = vec![Expression::default(); self.shapes.len()];
        let mut taken: Vec<Variable> = Vec::with_capacity(self.bids.len());
        for bids in self.bids.chunk_by(same_kind) {
            let (first, count) = (taken.len(), bids[0].count as f64);
            for bid in bids {
                let amount = variables.add(variable().min(0).max(count));
                objective.add_mul(bid.profit() / top_profit, amount);
                demands[bid.shape] += amount;
                taken.push(amount);
            }
            if bids.len() > 1 {
                limits.push(taken[first..].iter().sum::<Expression>().leq(count));
            }
        }

        let no_load = |class: &Class| vec![Expression::default(); class.capacity.len()];
        let mut loads: Vec<Vec<Expression>> = self.classes.iter().map(no_load).collect();
        let mut flows: Vec<Vec<Expression>> = Vec::with_capacity(self.shapes.len());
        for (shape, demand) in self.shapes.iter().zip(demands) {
            let of_shape = if shape.classes.len() == 1 {
                vec![demand]
            } else {
                let parts = variables.add_vector(variable().min(0), shape.classes.len());
                limits.push(demand.leq(parts.iter().sum::<Expression>()));
                parts.into_iter().map(Expression::from).collect()
            };
            for (&class, flow) in shape.classes.iter().zip(&of_shape) {
                let sizes = shape.weight.iter().zip(self.classes[class].capacity);
                for (load, (&weight, &capacity)) in loads[class].iter_mut().zip(sizes) {
                    if weight > 0 {
                        load.add_mul(weight as f64 / capacity as f64, flow);
                    }
                }
            }
            flows.push(of_shape);
        }
        for (class, loads) in self.classes.iter().zip(loads) {
            limits.extend(loads.into_iter().map(|load| load.leq(class.bins as f64)));
        }

        let model = variables.maximise(objective).using(microlp).with_all(limits);
        let solved = solve(model, time_limit).map_err(|cause| Error::Solver(cause.to_string()))?;
        let values =
            |flows: Vec<Expression>| flows.iter().map(|it| solved.eval(it).max(0.0)).collect();
        Ok(Solution {
            taken: taken.into_iter().map(|amount| solved.value(amount).max(0.0)).collect(),
            flows: flows.into_iter().map(values).collect(),
        })
    }
}

fn same_kind(a: &Bid, b: &Bid) -> bool {
    ptr::eq(a.kind, b.kind)
}

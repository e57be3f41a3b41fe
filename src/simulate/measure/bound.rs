//! The value that no scheduler can pass when no pod ends.
//!
//! Any prices on room give a bound: what all the room costs, plus what each pod is worth beyond the
//! cost of its cheapest place. The LP's dual finds the prices with the least bound. Where there are
//! too many kinds of pod or node, it is solved on merged ones, and the bound is a little looser.

use std::collections::{BTreeMap, BTreeSet};

use fixedbitset::FixedBitSet;
use good_lp::{Expression, ProblemVariables, Solution, SolverModel, Variable, microlp, variable};

use crate::{
    packing,
    simulate::{
        Basis,
        workload::{
            Workload,
            shape::{deduct, fits},
        },
    },
};

const MOST_CLASSES: usize = 32;
const MOST_BIDS: usize = 512;
/// How many sets of nodes, of those that pods are tied to, tell nodes apart.
const MOST_OPTIONS: usize = 16;

/// Like nodes, pooled.
struct Class {
    nodes: FixedBitSet,
    /// One node for each combination of node factors.
    examples: Vec<usize>,
    room: Vec<f64>,
    /// By resource, the most that one node has.
    largest: Vec<u64>,
}

/// Like pods, pooled.
struct Bid {
    pods: f64,
    request: Vec<f64>,
    /// By class, and 0 where it cannot run.
    values: Vec<f64>,
}

pub fn lp_bound(workload: &Workload) -> Option<f64> {
    if workload.basis != Basis::ValuePlaced {
        return None;
    }
    let classes = classes(workload);
    let bids = bids(workload, &classes);
    let prices = prices(&merged(&bids), &classes)?;
    let cost = |prices: &[f64], amounts: &[f64]| -> f64 {
        prices.iter().zip(amounts).map(|(price, amount)| price * amount).sum()
    };
    let surplus = |bid: &Bid| {
        let gains =
            bid.values.iter().zip(&prices).map(|(value, it)| value - cost(it, &bid.request));
        bid.pods * gains.fold(0.0, f64::max)
    };
    let rent: f64 = prices.iter().zip(&classes).map(|(it, class)| cost(it, &class.room)).sum();
    Some(rent + bids.iter().map(surplus).sum::<f64>())
}

fn classes(workload: &Workload) -> Vec<Class> {
    let nodes = &workload.trace.nodes;
    let mut room: Vec<Vec<u64>> = (0..nodes.len())
        .map(|it| workload.capacity(it)[..workload.resources.len()].into())
        .collect();
    for (job, node) in workload.bound() {
        deduct(&mut room[node], &workload.shape(job).request);
    }
    let position = |node: usize| {
        let options = workload.options.iter().take(MOST_OPTIONS).map(|it| f64::from(it[node]));
        let gang_refs = workload.factor_marks(node).into_iter().map(f64::from);
        room[node].iter().map(|&amount| amount as f64).chain(options).chain(gang_refs).collect()
    };
    let positions: Vec<Vec<f64>> = (0..nodes.len()).map(position).collect();
    let class = |nodes: Vec<usize>| {
        let amounts = |r: usize| nodes.iter().map(|&node| &room[node]).map(move |room| room[r]);
        let resources = || 0..workload.resources.len();
        let mut gang_refs = BTreeSet::new();
        Class {
            examples: (nodes.iter().copied())
                .filter(|&node| gang_refs.insert(workload.factor_marks(node)))
                .collect(),
            room: resources().map(|r| amounts(r).map(|it| it as f64).sum()).collect(),
            largest: resources().map(|r| amounts(r).max().unwrap_or(0)).collect(),
            nodes: nodes.iter().copied().collect(),
        }
    };
    cells(&positions, MOST_CLASSES).into_iter().map(class).collect()
}

fn bids(workload: &Workload, classes: &[Class]) -> Vec<Bid> {
    let mut kinds: BTreeMap<(usize, u64, u32), (usize, f64)> = BTreeMap::new();
    for job in workload.scheduled() {
        let facts = workload.facts[job];
        kinds.entry((facts.shape, facts.value.to_bits(), facts.factors)).or_insert((job, 0.0)).1 +=
            1.0;
    }
    let bid = |(job, pods): (usize, f64)| {
        let shape = workload.shape(job);
        let value = |class: &Class| {
            let may_run = fits(&shape.request, &class.largest)
                && !workload.options[shape.options].is_disjoint(&class.nodes);
            let nodes = class.examples.iter().filter(|_| may_run);
            nodes.map(|&node| workload.value_on(job, node)).fold(0.0, f64::max)
        };
        let request = shape.request.iter().map(|&amount| amount as f64).collect();
        Bid { pods, request, values: classes.iter().map(value).collect() }
    };
    kinds.into_values().map(bid).collect()
}

fn merged(bids: &[Bid]) -> Vec<Bid> {
    let position = |bid: &Bid| bid.request.iter().chain(&bid.values).copied().collect();
    let positions: Vec<Vec<f64>> = bids.iter().map(position).collect();
    let mean = |cell: Vec<usize>| {
        let pods: f64 = cell.iter().map(|&nth| bids[nth].pods).sum();
        let mean = |axis: usize| {
            cell.iter().map(|&nth| positions[nth][axis] * bids[nth].pods).sum::<f64>() / pods
        };
        let mut request: Vec<f64> = (0..positions[cell[0]].len()).map(mean).collect();
        let values = request.split_off(bids[cell[0]].request.len());
        Bid { pods, request, values }
    };
    cells(&positions, MOST_BIDS).into_iter().map(mean).collect()
}

/// Sorts points into the cells of the finest logarithmic grid that has at most `most` in use.
fn cells(positions: &[Vec<f64>], most: usize) -> Vec<Vec<usize>> {
    let steps = [1e-9].into_iter().chain((0..24).map(|nth| 0.05 * 1.3_f64.powi(nth)));
    let on_grid = |step: f64| {
        let mut cells: BTreeMap<Vec<i64>, Vec<usize>> = BTreeMap::new();
        for (nth, position) in positions.iter().enumerate() {
            let cell = position.iter().map(|amount| (amount.ln() / step).round() as i64);
            cells.entry(cell.collect()).or_default().push(nth);
            (cells.len() <= most).then_some(())?;
        }
        Some(cells.into_values().collect())
    };
    let chunks = || {
        let all: Vec<usize> = (0..positions.len()).collect();
        all.chunks(all.len().div_ceil(most)).map(Vec::from).collect()
    };
    steps.into_iter().find_map(on_grid).unwrap_or_else(chunks)
}

/// By class and resource. `None` if the solver fails.
fn prices(bids: &[Bid], classes: &[Class]) -> Option<Vec<Vec<f64>>> {
    // The solver's tolerances are absolute, so everything is counted in the largest of its sort.
    let unit = |r: usize| bids.iter().map(|bid| bid.request[r]).fold(1.0, f64::max);
    let units: Vec<f64> = (0..bids.first()?.request.len()).map(unit).collect();
    let top = bids.iter().flat_map(|bid| &bid.values).copied().fold(f64::MIN_POSITIVE, f64::max);

    let (mut variables, mut total) = (ProblemVariables::new(), Expression::default());
    let mut price_on = |amount: f64| {
        let price = variables.add(variable().min(0));
        total.add_mul(amount, price);
        price
    };
    let of_room: Vec<Vec<Variable>> = (classes.iter())
        .map(|class| class.room.iter().zip(&units).map(|(it, unit)| price_on(it / unit)).collect())
        .collect();
    let mut limits = Vec::new();
    for bid in bids {
        let surplus = price_on(bid.pods);
        for (prices, value) in of_room.iter().zip(&bid.values).filter(|it| *it.1 > 0.0) {
            let terms = prices.iter().zip(&bid.request).zip(&units);
            let cost: Expression = terms.map(|((&price, it), unit)| it / unit * price).sum();
            limits.push((cost + surplus).geq(value / top));
        }
    }
    let model = variables.minimise(total).using(microlp).with_all(limits);
    let solution = packing::solve(model, None).ok()?;
    let price = |(&price, unit): (&Variable, &f64)| solution.value(price).max(0.0) * top / unit;
    Some(of_room.iter().map(|prices| prices.iter().zip(&units).map(price).collect()).collect())
}

//! The offline problem over the items seen so far, pooled.
//!
//! Identical items form a *kind*, and bins that no item tells apart form a *class*. The pooled LP
//! has the same optimum as the plain one. Both are kept in a canonical order, so the solution is
//! a function of *which* items were seen and never of their order, as the proofs require.

use std::{collections::BTreeMap, time::Duration};

use good_lp::{
    Expression, ProblemVariables, Solution, SolutionStatus, SolverModel, WithTimeLimit, microlp,
    variable,
};
use ordered_float::OrderedFloat;

use super::{Bins, Error, Item, instance::Choice};

/// Beyond this the solver needs gigabytes and hours.
const MAX_COLUMNS: usize = 1_000_000;

/// The optimum of the LP relaxation, which no packing exceeds.
///
/// ```
/// use stowage::packing::{Bins, Item, lp_bound};
///
/// let items = vec![Item::new([6], 3.0); 2];
/// assert!((lp_bound(&Bins::identical(1, [9])?, &items)? - 4.5).abs() < 1e-9);
/// # Ok::<(), stowage::packing::Error>(())
/// ```
///
/// # Errors
/// If an item does not suit the bins, there are more than a million pairs of distinct item and
/// distinct bin, or the solver fails.
pub fn lp_bound(bins: &Bins, items: &[Item]) -> Result<f64, Error> {
    let mut seen = Seen::new(bins.clone());
    for item in items {
        bins.check(item)?;
        seen.add(item);
    }
    Ok(profit(&seen.solve(Problem::Lp, &|_, _| true, None)?))
}

pub(super) fn profit(solution: &[Column]) -> f64 {
    solution.iter().fold(0.0, |sum, column| sum + column.amount * column.choice().profit.0)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Problem {
    /// The LP in which every option takes the whole of its bin. Its optimum is integral.
    Matching,
    Lp,
}

/// Whether a phase uses an option, given the capacity of its bin.
pub(super) type Filter<'a> = &'a dyn Fn(&Choice, &[u64]) -> bool;

/// How many items of a kind go, by one of their options, in one class of bins.
#[derive(Debug, PartialEq)]
pub(super) struct Column<'a> {
    pub kind: &'a [Choice],
    pub count: usize,
    pub option: usize,
    pub class: usize,
    pub amount: f64,
}

impl Column<'_> {
    fn choice(&self) -> &Choice {
        &self.kind[self.option]
    }
}

#[derive(Debug, Clone)]
pub(super) struct Seen {
    pub bins: Bins,
    kinds: BTreeMap<Vec<Choice>, usize>,
    /// Each is sorted, and they are sorted by their first bin.
    pub classes: Vec<Vec<usize>>,
}

impl Seen {
    pub fn new(bins: Bins) -> Self {
        let mut by_capacity: BTreeMap<&[u64], Vec<usize>> = BTreeMap::new();
        for (bin, capacity) in bins.capacities().iter().enumerate() {
            by_capacity.entry(capacity).or_default().push(bin);
        }
        let mut classes: Vec<Vec<usize>> = by_capacity.into_values().collect();
        classes.sort_unstable();
        Self { bins, kinds: BTreeMap::new(), classes }
    }

    pub fn add(&mut self, item: &Item) {
        if let Some(count) = self.kinds.get_mut(&item.choices) {
            *count += 1;
            return;
        }
        self.kinds.insert(item.choices.clone(), 1);
        for choice in item.choices.iter().filter(|choice| choice.bins.is_some()) {
            self.classes = (self.classes.iter())
                .flat_map(|class| <[Vec<usize>; 2]>::from(class.iter().partition(|&&b| choice.allows(b))))
                .filter(|class| !class.is_empty())
                .collect();
        }
        self.classes.sort_unstable();
    }

    /// The options of `kind` that a phase may use, as pairs of option and class.
    pub fn options<'a>(
        &'a self,
        kind: &'a [Choice],
        filter: Filter<'a>,
    ) -> impl Iterator<Item = (usize, usize)> + 'a {
        let pairs = (0..kind.len()).flat_map(|o| (0..self.classes.len()).map(move |c| (o, c)));
        pairs.filter(move |&(option, class)| {
            let (choice, capacity) = (&kind[option], self.capacity(class));
            choice.profit.0 > 0.0
                && choice.allows(self.classes[class][0])
                && choice.fits(capacity)
                && filter(choice, capacity)
        })
    }

    /// An optimal solution against the bins' full capacities, grouped by kind.
    pub fn solve<'a>(
        &'a self,
        problem: Problem,
        filter: Filter<'a>,
        time_limit: Option<Duration>,
    ) -> Result<Vec<Column<'a>>, Error> {
        let mut columns: Vec<Column> = (self.kinds.iter())
            .flat_map(|(kind, &count)| {
                let column = move |(option, class)| Column { kind, count, option, class, amount: 0.0 };
                self.options(kind, filter).map(column)
            })
            .take(MAX_COLUMNS + 1)
            .collect();
        if columns.len() > MAX_COLUMNS {
            return Err(Error::TooLarge("over a million pairs of distinct item and distinct bin"));
        }
        if problem == Problem::Lp && self.is_one_knapsack(&columns) {
            self.fill_by_density(&mut columns);
        } else if !columns.is_empty() {
            self.run_simplex(problem, &mut columns, time_limit)?;
        }
        Ok(columns)
    }

    fn capacity(&self, class: usize) -> &[u64] {
        &self.bins.capacities()[self.classes[class][0]]
    }

    /// Whether there is one dimension, and each item has one option that suits every bin.
    fn is_one_knapsack(&self, columns: &[Column]) -> bool {
        self.bins.dimensions() == 1
            && columns.chunk_by(same_kind).all(|of| of[0].kind.len() == 1 && of.len() == self.classes.len())
    }

    fn fill_by_density(&self, columns: &mut [Column]) {
        let mut room: Vec<f64> = (self.classes.iter().enumerate())
            .map(|(class, bins)| self.capacity(class)[0] as f64 * bins.len() as f64)
            .collect();
        let weight = |column: &Column| column.choice().weight[0] as f64;
        let mut kinds: Vec<&mut [Column]> = columns.chunk_by_mut(same_kind).collect();
        kinds.sort_by_key(|of| OrderedFloat(weight(&of[0]) / of[0].choice().profit.0));
        for of_kind in kinds {
            let (mut left, weight) = (of_kind[0].count as f64, weight(&of_kind[0]));
            for column in of_kind {
                let room = &mut room[column.class];
                column.amount = if weight > 0.0 { left.min(*room / weight) } else { left };
                left -= column.amount;
                *room = (*room - column.amount * weight).max(0.0);
            }
        }
    }

    fn run_simplex(
        &self,
        problem: Problem,
        columns: &mut [Column],
        time_limit: Option<Duration>,
    ) -> Result<(), Error> {
        let rows_per_class = if problem == Problem::Matching { 1 } else { self.bins.dimensions() };
        // The solver's tolerances are absolute, so profits and weights are scaled to at most 1.
        let top_profit = columns.iter().map(|c| c.choice().profit.0).fold(0.0, f64::max);
        let mut variables = ProblemVariables::new();
        let mut objective = Expression::default();
        let mut loads = vec![Expression::default(); self.classes.len() * rows_per_class];
        let mut limits = Vec::new();
        let mut amounts = Vec::with_capacity(columns.len());

        for of_kind in columns.chunk_by(same_kind) {
            let count = of_kind[0].count as f64;
            let mut packed = Expression::default();
            for column in of_kind {
                let amount = variables.add(variable().min(0).max(count));
                objective.add_mul(column.choice().profit.0 / top_profit, amount);
                packed.add_mul(1.0, amount);
                let rows = &mut loads[column.class * rows_per_class..][..rows_per_class];
                let sizes = column.choice().weight.iter().zip(self.capacity(column.class));
                for (row, (&weight, &capacity)) in rows.iter_mut().zip(sizes) {
                    match problem {
                        Problem::Matching => row.add_mul(1.0, amount),
                        Problem::Lp if weight > 0 => row.add_mul(weight as f64 / capacity as f64, amount),
                        Problem::Lp => {}
                    }
                }
                amounts.push(amount);
            }
            if of_kind.len() > 1 {
                limits.push(packed.leq(count));
            }
        }
        let bins_in = |row: usize| self.classes[row / rows_per_class].len() as f64;
        limits.extend(loads.into_iter().enumerate().map(|(row, load)| load.leq(bins_in(row))));

        let mut model = variables.maximise(objective).using(microlp).with_all(limits);
        if let Some(limit) = time_limit {
            model = model.with_time_limit(limit.as_secs_f64());
        }
        let solution = model.solve().map_err(|error| Error::Solver(error.to_string()))?;
        if !matches!(solution.status(), SolutionStatus::Optimal) {
            return Err(Error::Solver("it ran out of time".into()));
        }
        for (column, amount) in columns.iter_mut().zip(amounts) {
            column.amount = solution.value(amount).max(0.0);
        }
        Ok(())
    }
}

fn same_kind(a: &Column, b: &Column) -> bool {
    std::ptr::eq(a.kind, b.kind)
}

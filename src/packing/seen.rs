//! The items seen so far, and the offline problems over them.
//!
//! Identical items form a *kind*, and bins that no item tells apart form a *class*. Both are kept
//! in a canonical order, so a problem and its solution are functions of *which* items were seen
//! and never of their order, as the proofs require.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{
    Bins, Error, Item,
    instance::Choice,
    program::{Bid, Class, Program, Shape},
};

/// Beyond this the solver needs gigabytes and hours.
const MAX_VARIABLES: usize = 1_000_000;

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
/// If an item does not suit the bins, the LP has over a million variables once identical items
/// and bins are pooled, or the solver fails.
pub fn lp_bound(bins: &Bins, items: &[Item]) -> Result<f64, Error> {
    let mut seen = Seen::new(bins.clone());
    for item in items {
        bins.check(item)?;
        seen.add(item);
    }
    let program = seen.program(Problem::FullLp)?;
    Ok(program.profit(&program.solve(None)?))
}

/// What a round solves offline.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Problem {
    /// Over the heavy options: the LP in which each takes the one unit of a one-unit bin.
    Matching(Heavy),
    LightLp(Heavy),
    FullLp,
}

/// Which options count as heavy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Heavy {
    /// Those that take more than half the bin in some dimension.
    OverHalf,
    /// Those that use at least √d dimensions.
    Dense,
}

impl Heavy {
    fn includes(self, weight: &[u64], capacity: &[u64]) -> bool {
        match self {
            Self::OverHalf => weight.iter().zip(capacity).any(|(&w, &c)| w > c / 2),
            Self::Dense => weight.iter().filter(|&&w| w > 0).count().pow(2) >= weight.len(),
        }
    }
}

impl Problem {
    fn uses(self, choice: &Choice, capacity: &[u64]) -> bool {
        choice.profit.0 > 0.0
            && choice.fits(capacity)
            && match self {
                Self::Matching(heavy) => heavy.includes(&choice.weight, capacity),
                Self::LightLp(heavy) => !heavy.includes(&choice.weight, capacity),
                Self::FullLp => true,
            }
    }

    /// A weight or a capacity as this problem measures it.
    fn measure(self, size: &[u64]) -> &[u64] {
        if matches!(self, Self::Matching(_)) { &[1] } else { size }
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
            let barred: Vec<Vec<usize>> = (self.classes.iter_mut())
                .map(|class| class.extract_if(.., |bin| !choice.allows(*bin)).collect())
                .collect();
            self.classes.extend(barred);
            self.classes.retain(|class| !class.is_empty());
        }
        self.classes.sort_unstable();
    }

    /// The classes in which `problem` may use an option of an item that was seen.
    pub fn classes_for(&self, problem: Problem, choice: &Choice) -> impl Iterator<Item = usize> {
        (0..self.classes.len()).filter(move |&class| {
            choice.allows(self.classes[class][0]) && problem.uses(choice, self.capacity(class))
        })
    }

    /// The problem over every item seen, against the bins' full capacities.
    pub fn program(&self, problem: Problem) -> Result<Program<'_>, Error> {
        let class = |(class, bins): (usize, &Vec<usize>)| Class {
            capacity: problem.measure(self.capacity(class)),
            bins: bins.len(),
        };
        let classes = self.classes.iter().enumerate().map(class).collect();
        let mut program = Program { classes, shapes: Vec::new(), bids: Vec::new() };
        let mut numbers: FxHashMap<Shape, usize> = FxHashMap::default();
        let mut variables = 0;
        for (kind, &count) in &self.kinds {
            for (option, choice) in kind.iter().enumerate() {
                let classes: Vec<usize> = self.classes_for(problem, choice).collect();
                if classes.is_empty() {
                    continue;
                }
                let shape = Shape { weight: problem.measure(&choice.weight), classes };
                let shape = *numbers.entry(shape).or_insert_with_key(|shape| {
                    variables += shape.classes.len();
                    program.shapes.push(shape.clone());
                    program.shapes.len() - 1
                });
                program.bids.push(Bid { kind, count, option, shape });
                if variables + program.bids.len() > MAX_VARIABLES {
                    return Err(Error::TooLarge("the LP has over a million variables"));
                }
            }
        }
        Ok(program)
    }

    fn capacity(&self, class: usize) -> &[u64] {
        &self.bins.capacities()[self.classes[class][0]]
    }
}

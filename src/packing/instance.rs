//! Bins, items and their options.

use std::sync::Arc;

use ordered_float::OrderedFloat;

use super::Error;

/// One or more bins, each with a capacity in the same dimensions. They are numbered from 0.
///
/// ```
/// use stowage::packing::Bins;
///
/// let bins = Bins::identical(2, [16, 64])?;
/// assert_eq!(bins, Bins::new(vec![vec![16, 64], vec![16, 64]])?);
/// assert_eq!((bins.capacities().len(), bins.dimensions()), (2, 2));
/// # Ok::<(), stowage::packing::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bins {
    capacities: Vec<Vec<u64>>,
}

impl Bins {
    /// Bins with the given capacities.
    ///
    /// # Errors
    /// If there are no bins or no dimensions, or the bins differ in their number of dimensions.
    pub fn new(capacities: Vec<Vec<u64>>) -> Result<Self, Error> {
        let expected = capacities.first().ok_or(Error::NoBins)?.len();
        if expected == 0 {
            return Err(Error::NoDimensions);
        }
        match capacities.iter().map(Vec::len).find(|&found| found != expected) {
            Some(found) => Err(Error::WrongDimensions { expected, found }),
            None => Ok(Self { capacities }),
        }
    }

    /// `count` bins of one capacity.
    ///
    /// # Errors
    /// If there are no bins or no dimensions.
    pub fn identical(count: usize, capacity: impl Into<Vec<u64>>) -> Result<Self, Error> {
        Self::new(vec![capacity.into(); count])
    }

    /// The capacity of each bin.
    #[must_use]
    pub fn capacities(&self) -> &[Vec<u64>] {
        &self.capacities
    }

    /// The number of dimensions, the paper's d.
    #[must_use]
    pub fn dimensions(&self) -> usize {
        self.capacities[0].len()
    }

    pub(super) fn empty_loads(&self) -> Vec<Vec<u64>> {
        vec![vec![0; self.dimensions()]; self.capacities.len()]
    }

    /// Whether `weight` fits in `bin` on top of `load`, which must itself fit.
    pub(super) fn has_room(&self, bin: usize, load: &[u64], weight: &[u64]) -> bool {
        let room = self.capacities[bin].iter().zip(load).map(|(capacity, load)| capacity - load);
        room.zip(weight).all(|(room, &weight)| weight <= room)
    }

    /// First Fit's numbering. Dimensions have unrelated units, so each counts as a share of the
    /// largest capacity in it. Equal bins keep their order.
    pub(crate) fn largest_first(&self) -> Vec<usize> {
        let largest: Vec<u64> = (0..self.dimensions())
            .map(|d| self.capacities.iter().map(|capacity| capacity[d]).fold(1, u64::max))
            .collect();
        let size = |bin: usize| -> f64 {
            self.capacities[bin].iter().zip(&largest).map(|(&c, &l)| c as f64 / l as f64).sum()
        };
        let mut order: Vec<usize> = (0..self.capacities.len()).collect();
        order.sort_by(|&a, &b| size(b).total_cmp(&size(a)));
        order
    }

    pub(super) fn check(&self, item: &Item) -> Result<(), Error> {
        let (expected, bins) = (self.dimensions(), self.capacities.len());
        for choice in &item.choices {
            let (found, profit) = (choice.weight.len(), choice.profit.0);
            if found != expected {
                return Err(Error::WrongDimensions { expected, found });
            }
            if !(profit.is_finite() && profit >= 0.0) {
                return Err(Error::InvalidProfit(profit));
            }
            if let Some(&bin) = choice.bins.as_ref().and_then(|only| only.last())
                && bin >= bins
            {
                return Err(Error::NoSuchBin { bin, bins });
            }
        }
        Ok(())
    }
}

/// Something to pack, as a list of options of which at most one is used. They are numbered from 0
/// in the order given. The default item has none.
///
/// ```
/// use stowage::packing::Item;
///
/// // It runs anywhere, but earns more on bins 2 and 3, and most on bin 0.
/// let item = Item::new([4], 1.0).or_in_any([2, 3], [4], 1.5).or_in(0, [8], 3.0);
/// assert_eq!(item.options().nth(2), Some((&[8][..], 3.0)));
/// ```
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Item {
    pub(super) choices: Vec<Choice>,
}

impl Item {
    /// An item with the same weight and profit in every bin.
    #[must_use]
    pub fn new(weight: impl Into<Vec<u64>>, profit: f64) -> Self {
        Self::default().with(None, weight.into(), profit)
    }

    /// Adds the option of going in `bin`.
    #[must_use]
    pub fn or_in(self, bin: usize, weight: impl Into<Vec<u64>>, profit: f64) -> Self {
        self.or_in_any([bin], weight, profit)
    }

    /// Adds the option of going in any one of `bins`.
    #[must_use]
    pub fn or_in_any(
        self,
        bins: impl IntoIterator<Item = usize>,
        weight: impl Into<Vec<u64>>,
        profit: f64,
    ) -> Self {
        let mut bins: Vec<usize> = bins.into_iter().collect();
        bins.sort_unstable();
        self.with(Some(bins.into()), weight.into(), profit)
    }

    /// The weight and profit of each option.
    pub fn options(&self) -> impl Iterator<Item = (&[u64], f64)> {
        self.choices.iter().map(|choice| (&choice.weight[..], choice.profit.0))
    }

    fn with(mut self, bins: Option<Arc<[usize]>>, weight: Vec<u64>, profit: f64) -> Self {
        self.choices.push(Choice { weight, profit: OrderedFloat(profit), bins });
        self
    }
}

/// The paper's *option*. The derived order is the canonical one in which the solver sees them.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Choice {
    pub weight: Vec<u64>,
    pub profit: OrderedFloat<f64>,
    /// Sorted. `None` is every bin.
    pub bins: Option<Arc<[usize]>>,
}

impl Choice {
    pub fn allows(&self, bin: usize) -> bool {
        self.bins.as_ref().is_none_or(|only| only.binary_search(&bin).is_ok())
    }

    pub fn fits(&self, capacity: &[u64]) -> bool {
        self.weight.iter().zip(capacity).all(|(weight, capacity)| weight <= capacity)
    }
}

//! The exact offline optimum, by branch and bound in integers.

use super::{Bins, Error, Item, instance::Choice};

const MAX_ITEMS: usize = 64;
const MAX_STEPS: u64 = 50_000_000;

/// The profit of the best packing. It takes exponential time, so it is for small instances.
///
/// ```
/// use stowage::packing::{Bins, Item, optimum};
///
/// let items = [Item::new([6], 7.0), Item::new([5], 4.0), Item::new([5], 4.0)];
/// assert_eq!(optimum(&Bins::identical(1, [10])?, &items)?, 8.0);
/// # Ok::<(), stowage::packing::Error>(())
/// ```
///
/// # Errors
/// If an item does not suit the bins, more than 64 items have a profit, or the search passes
/// 50 million steps.
pub fn optimum(bins: &Bins, items: &[Item]) -> Result<f64, Error> {
    items.iter().try_for_each(|item| bins.check(item))?;
    let top_profit = |item: &Item| item.choices.iter().map(|c| c.profit.0).fold(0.0, f64::max);
    let mut items: Vec<&Item> = items.iter().filter(|item| top_profit(item) > 0.0).collect();
    if items.len() > MAX_ITEMS {
        return Err(Error::TooLarge("the exact optimum takes at most 64 items"));
    }
    items.sort_by(|a, b| top_profit(b).total_cmp(&top_profit(a)));
    let mut search = Search {
        bins,
        ceiling: (0..=items.len())
            .map(|i| items[i..].iter().map(|&item| top_profit(item)).sum())
            .collect(),
        interchangeable: items.iter().flat_map(|item| &item.choices).all(|c| c.bins.is_none()),
        items: &items,
        loads: bins.empty_loads(),
        best: 0.0,
        steps: 0,
    };
    search.extend(0, 0.0)?;
    Ok(search.best)
}

struct Search<'a> {
    bins: &'a Bins,
    items: &'a [&'a Item],
    /// The most that the items from each index on can add.
    ceiling: Vec<f64>,
    /// Whether bins differ by capacity and load alone.
    interchangeable: bool,
    loads: Vec<Vec<u64>>,
    best: f64,
    steps: u64,
}

impl Search<'_> {
    fn extend(&mut self, next: usize, profit: f64) -> Result<(), Error> {
        self.best = self.best.max(profit);
        if profit + self.ceiling[next] <= self.best {
            return Ok(());
        }
        for choice in &self.items[next].choices {
            for bin in 0..self.loads.len() {
                self.steps += 1;
                if self.steps > MAX_STEPS {
                    return Err(Error::TooLarge("the search for the exact optimum did not end"));
                }
                if self.is_worth_trying(choice, bin) {
                    self.loads[bin].iter_mut().zip(&choice.weight).for_each(|(load, w)| *load += w);
                    self.extend(next + 1, profit + choice.profit.0)?;
                    self.loads[bin].iter_mut().zip(&choice.weight).for_each(|(load, w)| *load -= w);
                }
            }
        }
        self.extend(next + 1, profit)
    }

    fn is_worth_trying(&self, choice: &Choice, bin: usize) -> bool {
        let state = |bin: usize| (&self.bins.capacities()[bin], &self.loads[bin]);
        choice.allows(bin)
            && self.bins.has_room(bin, &self.loads[bin], &choice.weight)
            && !(self.interchangeable && (0..bin).any(|earlier| state(earlier) == state(bin)))
    }
}

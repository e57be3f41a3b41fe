//! The yardsticks: the exact optimum and the LP bound.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stowage::packing::{Bins, Item, lp_bound, optimum};

use crate::instances::{CAPACITY, Family};

/// Where an option may go, by its number.
type BinsFor = fn(usize) -> Vec<usize>;

/// Tries every assignment of items to the two bins.
fn exhaustive(items: &[Item], loads: &[Vec<u64>; 2], bins_for: BinsFor) -> f64 {
    let Some((item, rest)) = items.split_first() else { return 0.0 };
    let mut best = exhaustive(rest, loads, bins_for);
    for (option, (weight, profit)) in item.options().enumerate() {
        for bin in bins_for(option) {
            let mut loads = loads.clone();
            loads[bin].iter_mut().zip(weight).for_each(|(load, weight)| *load += weight);
            if loads[bin].iter().all(|&load| load <= CAPACITY) {
                best = best.max(profit + exhaustive(rest, &loads, bins_for));
            }
        }
    }
    best
}

#[test]
fn the_optimum_is_that_of_exhaustive_search_and_within_the_lp_bound() {
    let families: [(Family, BinsFor); 3] = [
        (Family::Mixed, |_| vec![0, 1]),
        (Family::Tied, |_| vec![0, 1]),
        (Family::ByBin, |option| vec![option % 2]),
    ];
    for (family, bins_for) in families {
        for seed in 0..30 {
            let d = 1 + seed as usize % 3;
            let (bins, items) = family.draw(d, 8, seed);
            let best = optimum(&bins, &items).unwrap();
            assert!((best - exhaustive(&items, &[vec![0; d], vec![0; d]], bins_for)).abs() < 1e-9);
            assert!(best <= lp_bound(&bins, &items).unwrap() + 1e-6);
        }
    }
}

#[test]
fn the_bound_does_not_depend_on_units() {
    let bound = |size: u64, worth: f64| {
        let item = |a: u64, b: u64, profit: f64| Item::new([a * size, b], profit * worth);
        let items = [item(6, 2, 3.0), item(2, 6, 3.0), item(6, 6, 4.0)];
        lp_bound(&Bins::identical(1, [11 * size, 11]).unwrap(), &items).unwrap() / worth
    };
    for (size, worth) in [(1, 1.0), (1 << 60, 1e-200), (1 << 30, 1e200)] {
        assert!((bound(size, worth) - 8.0).abs() < 1e-9, "{size} {worth}");
    }
}

#[test]
fn weightless_items_fit_bins_of_no_capacity() {
    for d in [1, 2] {
        let bins = Bins::identical(2, vec![0; d]).unwrap();
        let items = [Item::new(vec![0; d], 2.0), Item::new(vec![1; d], 5.0), Item::default()];
        assert_eq!((lp_bound(&bins, &items), optimum(&bins, &items)), (Ok(2.0), Ok(2.0)));
    }
}

#[test]
fn the_bound_holds_when_sizes_and_profits_span_many_magnitudes() {
    for seed in 0..300 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut vector = |least: u32| -> Vec<u64> {
            (0..3).map(|_| rng.random_range(1..8) << rng.random_range(least..40)).collect()
        };
        let bins = Bins::new((0..3).map(|_| vector(30)).collect()).unwrap();
        let items: Vec<Item> = (0..10).map(|_| Item::new(vector(0), vector(0)[0] as f64)).collect();
        let (bound, best) = (lp_bound(&bins, &items).unwrap(), optimum(&bins, &items).unwrap());
        assert!(best <= bound * (1.0 + 1e-6), "seed {seed}: {best} > {bound}");
    }
}

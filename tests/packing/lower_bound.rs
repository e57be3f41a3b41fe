//! The hard instance is as the paper describes it, and the algorithms do not pass its ceiling.

use std::f64::consts::E;

use stowage::packing::{Algorithm, Error, lower_bound_instance, optimum};

use crate::runs::{Estimate, random_run};

#[test]
fn each_item_fits_with_exactly_one_other() {
    let (bins, items) = lower_bound_instance(2, 1, 0).unwrap();
    assert_eq!(bins.capacities(), [[1 << 39; 2]]);
    let weights: Vec<&[u64]> =
        items.iter().flat_map(|item| item.options().map(|it| it.0)).collect();
    assert_eq!(weights.len(), 32);
    for a in &weights {
        assert_eq!(weights.iter().filter(|b| (0..2).all(|k| a[k] + b[k] <= 1 << 39)).count(), 1);
    }
}

#[test]
fn the_optimum_is_d_as_often_as_the_construction_says() {
    let reaches_d = Estimate::over_seeds(2000, |seed| {
        let (bins, items) = lower_bound_instance(2, 1, seed).unwrap();
        (optimum(&bins, &items).unwrap() >= 2.0).into()
    });
    // Each of 16 pairs is wholly profitable with probability 1/16.
    reaches_d.assert_is(1.0 - (15.0_f64 / 16.0).powi(16));
    assert!(reaches_d.mean >= 1.0 - 1.0 / E - 4.0 * reaches_d.standard_error);
}

#[test]
fn neither_vgap_nor_the_baseline_passes_the_ceiling() {
    for algorithm in [Algorithm::Vgap, Algorithm::Kesselheim] {
        let profit = Estimate::over_seeds(2000, |seed| {
            let (bins, items) = lower_bound_instance(2, 1, seed).unwrap();
            random_run(algorithm, &bins, &items, seed + 2000)
        });
        assert!(0.0 < profit.mean && profit.mean <= 1.0 + 1.0 / 2.0, "{algorithm:?}: {profit:?}");
    }
}

#[test]
fn sizes_whose_weights_would_not_be_exact_are_refused() {
    for (d, delta) in [(2, 2), (3, 1), (u8::MAX, u8::MAX)] {
        assert!(matches!(lower_bound_instance(d, delta, 0), Err(Error::TooLarge(_))));
    }
    assert_eq!(lower_bound_instance(0, 1, 0), Err(Error::NoDimensions));
    assert_eq!(lower_bound_instance(2, 0, 0), Err(Error::ZeroDelta));
}

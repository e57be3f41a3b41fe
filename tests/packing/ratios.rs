//! Mean profit over random orders meets the proven ratio against the exact optimum.

use stowage::packing::{Algorithm, optimum};

use crate::{
    instances::Family::{self, ByBin, Heavy, Light, Mixed, Tied, ZeroOne},
    runs::{Estimate, random_run},
};

fn meets_its_ratio(algorithm: Algorithm, families: &[Family]) {
    for d in [1, 2, 3, 5] {
        let ratio = algorithm.ratio(d, algorithm.default_sampling(d)).unwrap();
        for family in families {
            let (bins, items) = family.draw(d, 22, d as u64);
            let best = optimum(&bins, &items).unwrap();
            let profit = Estimate::over_seeds(600, |seed| {
                let profit = random_run(algorithm, &bins, &items, seed);
                assert!(profit <= best, "{family:?}, d = {d}: {profit} beats the optimum {best}");
                profit
            });
            assert!(profit.mean >= best / ratio, "{family:?}, d = {d}: {profit:?} of {best}");
        }
    }
}

#[test]
fn vgap_meets_its_ratio() {
    meets_its_ratio(Algorithm::Vgap, &[Heavy, Light, Mixed, Tied, ByBin]);
}

#[test]
fn zero_one_vgap_meets_its_ratio() {
    meets_its_ratio(Algorithm::ZeroOneVgap, &[ZeroOne]);
}

#[test]
fn vmkp_meets_its_ratio() {
    meets_its_ratio(Algorithm::Vmkp, &[Heavy, Light, Mixed, Tied]);
}

#[test]
fn the_baseline_meets_its_ratio() {
    meets_its_ratio(Algorithm::Kesselheim, &[Heavy, Light, Mixed, Tied, ByBin]);
}

//! The formulas give the paper's parameters and ratios.

use std::f64::consts::E;

use stowage::packing::{
    Algorithm::{self, Kesselheim, Vgap, Vmkp, ZeroOneVgap},
    Sampling,
};

use crate::runs::ALGORITHMS;

fn default_ratio(algorithm: Algorithm, d: usize) -> f64 {
    algorithm.ratio(d, algorithm.default_sampling(d)).unwrap()
}

fn figures(algorithm: Algorithm, d: usize, sampling: Sampling, digits: usize) -> String {
    let ratio = algorithm.ratio(d, sampling).unwrap();
    format!("{:.digits$} {:.digits$} {ratio:.2}", sampling.q1(), sampling.q2())
}

#[test]
fn the_defaults_and_their_ratios_are_the_published_ones() {
    let table = [
        (Vgap, ["0.5256 0.6900 6.99", "0.6230 0.8000 12.84", "0.6675 0.8571 17.98"]),
        (Vmkp, ["0.6667 0.6667 5.29", "0.8000 0.8000 9.31", "0.8571 0.8571 13.32"]),
        (ZeroOneVgap, ["0.3033 0.5000 6.59", "0.3553 0.5858 7.96", "0.3845 0.6340 9.01"]),
    ];
    for (algorithm, expected) in table {
        assert_eq!(
            [1, 2, 3].map(|d| figures(algorithm, d, algorithm.default_sampling(d), 4)),
            expected
        );
    }
    assert_eq!(figures(Kesselheim, 1, Kesselheim.default_sampling(1), 4), "0.3679 0.6667 8.01");
}

#[test]
fn the_best_pairs_for_vgap_refine_those_of_a_grid_search() {
    for (d, q1, q2, ratio) in
        [(1, 0.527, 0.692, 6.99), (2, 0.620, 0.808, 12.16), (3, 0.662, 0.860, 17.31)]
    {
        let (known, best) = (Sampling::new(q1, q2).unwrap(), Vgap.best_sampling(d));
        assert!((best.q1() - q1).abs() < 0.003 && (best.q2() - q2).abs() < 0.003, "{best:?}");
        let [known, best] = [known, best].map(|it| Vgap.ratio(d, it).unwrap());
        assert!(best <= known && (best - ratio).abs() < 0.005, "d = {d}: {best}, {known}");
    }
}

#[test]
fn the_defaults_prove_the_closed_forms() {
    for d in 1..=200 {
        let (linear, root) = (4.0 * d as f64 + 2.0, (d as f64).sqrt());
        assert!(default_ratio(Vgap, d) <= E.powf(0.25) * linear + 1e-9, "d = {d}");
        assert!(default_ratio(Vmkp, d) <= linear, "d = {d}");
        assert!(default_ratio(ZeroOneVgap, d) <= 2.0 * E.sqrt() * (root + 2.0), "d = {d}");
    }
}

#[test]
fn no_pair_on_a_grid_proves_more_than_the_best() {
    let share = |step: u32| f64::from(step) / 200.0;
    for algorithm in ALGORITHMS {
        for d in [1, 2, 3, 5, 30] {
            let best = algorithm.ratio(d, algorithm.best_sampling(d)).unwrap();
            let grid = (0..=200)
                .flat_map(|q2| (0..=q2).map(move |q1| Sampling::new(share(q1), share(q2))));
            let ratios = grid.filter_map(|sampling| algorithm.ratio(d, sampling.unwrap()));
            let least = ratios.fold(f64::INFINITY, f64::min);
            assert!(
                (best - 1e-9..best * 1.05).contains(&least),
                "{algorithm:?}, d = {d}: {least}, {best}"
            );
        }
    }
}

#[test]
fn some_pairs_prove_nothing() {
    let cases = [
        (Vgap, 2, 0.0, 0.8),
        (Vgap, 2, 0.8, 0.8),
        (Vgap, 2, 0.6, 1.0),
        (Vgap, 2, 0.3, 0.5),
        (Vgap, 0, 0.5, 0.7),
        (Vmkp, 2, 0.5, 0.5),
        (Vmkp, 2, 0.8, 0.9),
        (Kesselheim, 2, 0.3, 0.5),
        (Kesselheim, 2, 1.0, 1.0),
    ];
    for (algorithm, d, q1, q2) in cases {
        assert_eq!(
            algorithm.ratio(d, Sampling::new(q1, q2).unwrap()),
            None,
            "{algorithm:?} {q1} {q2}"
        );
    }
}

//! Instances whose expected profit is known exactly. The proven ratios are loose enough to hide a
//! broken rule, and these are not.

use std::{f64::consts::E, ops::RangeInclusive};

use stowage::packing::{Algorithm, Bins, Item, Packer, Sampling};

use crate::runs::{Estimate, profit, random_run, shuffled};

const RUNS: u64 = 6000;

/// The expected number of `rounds` that succeed, counting no more than `room`, if round ℓ does so
/// with probability `room` / ℓ. That is what the offline solution gives each of ℓ equal items.
fn expected_fill(room: usize, rounds: RangeInclusive<u32>) -> f64 {
    let mut chance_of = vec![0.0; room + 1];
    chance_of[0] = 1.0;
    for round in rounds {
        let success = room as f64 / f64::from(round);
        for filled in (0..room).rev() {
            chance_of[filled + 1] += chance_of[filled] * success;
            chance_of[filled] *= 1.0 - success;
        }
    }
    chance_of.iter().enumerate().map(|(filled, chance)| filled as f64 * chance).sum()
}

/// 40 items in three bins of 10 by 10.
fn mean_profit(algorithm: Algorithm, (q1, q2): (f64, f64), items: &[Item]) -> Estimate {
    let (bins, sampling) = (Bins::identical(3, [10, 10]).unwrap(), Sampling::new(q1, q2).unwrap());
    Estimate::over_seeds(RUNS, |seed| {
        let packer = Packer::with_sampling(algorithm, bins.clone(), 40, sampling, seed).unwrap();
        profit(packer, &shuffled(items, seed))
    })
}

fn equal_items(weight: [u64; 2]) -> Vec<Item> {
    vec![Item::new(weight, 1.0); 40]
}

fn permutations(values: &[u32]) -> Vec<Vec<u32>> {
    if values.is_empty() {
        return vec![vec![]];
    }
    let ending_in = |&last: &u32| {
        let rest: Vec<u32> = values.iter().copied().filter(|&it| it != last).collect();
        permutations(&rest).into_iter().map(move |start| [start, vec![last]].concat())
    };
    values.iter().flat_map(ending_in).collect()
}

#[test]
fn one_bin_of_whole_items_is_the_secretary_problem() {
    let (bins, sampling) =
        (Bins::identical(1, [1]).unwrap(), Sampling::new(1.0 / 3.0, 1.0).unwrap());
    for algorithm in [Algorithm::Vgap, Algorithm::ZeroOneVgap] {
        let picks_the_best = |order: &&Vec<u32>| {
            let items: Vec<Item> = order.iter().map(|&it| Item::new([1], it.into())).collect();
            profit(Packer::with_sampling(algorithm, bins.clone(), 6, sampling, 0).unwrap(), &items)
                > 5.0
        };
        let wins = permutations(&[1, 2, 3, 4, 5, 6]).iter().filter(picks_the_best).count();
        // 6! × 2/6 × (1/2 + 1/3 + 1/4 + 1/5)
        assert_eq!(wins, 308);
    }
}

#[test]
fn matching_fills_each_bin_with_probability_one_less_q1_over_q2() {
    mean_profit(Algorithm::Vgap, (0.25, 0.75), &equal_items([6, 1]))
        .assert_is(3.0 * (1.0 - 1.0 / 3.0));
}

#[test]
fn ties_between_different_items_favour_neither_the_newest_nor_the_oldest() {
    let items: Vec<Item> = (0..40).map(|it| Item::new([6 + it % 5, it / 5], 1.0)).collect();
    mean_profit(Algorithm::Vgap, (0.25, 0.75), &items).assert_is(2.0);
}

#[test]
fn rounding_proposes_each_bin_by_its_full_capacity() {
    mean_profit(Algorithm::Vgap, (0.25, 0.25), &equal_items([5, 2]))
        .assert_is(3.0 * expected_fill(2, 11..=40));
}

#[test]
fn sparse_items_are_rounded_like_light_ones() {
    mean_profit(Algorithm::ZeroOneVgap, (0.25, 0.5), &equal_items([10, 0]))
        .assert_is(3.0 * expected_fill(1, 21..=40));
}

#[test]
fn vmkp_uses_the_lp_as_yes_or_no_and_so_pools_the_bins() {
    mean_profit(Algorithm::Vmkp, (0.5, 0.5), &equal_items([5, 2]))
        .assert_is(expected_fill(6, 21..=40));
}

#[test]
fn the_baseline_tosses_its_coin_with_the_odds_that_even_out_its_bounds() {
    let bins = Bins::identical(3, [10]).unwrap();
    let (heavy_share, light_share) = (1.0 / E, 1.0 - 2.0 * 1.5_f64.ln());
    let heavy_chance = light_share / (heavy_share + light_share);
    let mean_profit = |weight| {
        let items = vec![Item::new([weight], 1.0); 30];
        Estimate::over_seeds(RUNS, |seed| random_run(Algorithm::Kesselheim, &bins, &items, seed))
    };
    mean_profit(6).assert_is(heavy_chance * 3.0 * expected_fill(1, 12..=30));
    mean_profit(5).assert_is((1.0 - heavy_chance) * 3.0 * expected_fill(2, 21..=30));
}

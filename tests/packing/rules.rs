//! What holds in every single run.

use stowage::packing::{Algorithm, Bins, Item, Packer, Sampling, Verdict};

use crate::{
    instances::{CAPACITY, Family},
    runs::{ALGORITHMS, shuffled, verdicts},
};

fn packer(algorithm: Algorithm, bins: &Bins, n: usize, (q1, q2): (f64, f64), seed: u64) -> Packer {
    Packer::with_sampling(algorithm, bins.clone(), n, Sampling::new(q1, q2).unwrap(), seed).unwrap()
}

fn is_packed(verdict: &Verdict) -> bool {
    matches!(verdict, Verdict::Packed { .. })
}

#[test]
fn exactly_the_first_q1_n_rounds_are_sampled() {
    let (bins, items) = Family::Mixed.draw(2, 100, 0);
    // In floats 0.29 × 100 is just under 29.
    let verdicts = verdicts(packer(Algorithm::Vgap, &bins, 100, (0.29, 0.5), 0), &items);
    assert!(verdicts[..29].iter().all(|&it| it == Verdict::Sampled));
    assert!(!verdicts[29..].contains(&Verdict::Sampled));
}

#[test]
fn heavy_options_are_packed_up_to_q2_n_and_light_ones_after() {
    let bins = Bins::identical(1000, [10]).unwrap();
    let packed_rounds = |weight| -> Vec<usize> {
        let items = vec![Item::new([weight], 1.0); 10];
        let verdicts = verdicts(packer(Algorithm::Vgap, &bins, 10, (0.3, 0.6), 0), &items);
        (1..=10).filter(|round| is_packed(&verdicts[round - 1])).collect()
    };
    assert_eq!(packed_rounds(6), [4, 5, 6]);
    assert_eq!(packed_rounds(5), [7, 8, 9, 10], "exactly half a bin is light");
    assert!(packed_rounds(11).is_empty(), "an option that exceeds the bin is dropped");
}

#[test]
fn a_heavy_item_is_refused_by_a_used_bin_even_if_it_would_fit() {
    let bins = Bins::identical(1, [10, 10]).unwrap();
    let items = [Item::new([6, 1], 1.0), Item::new([1, 6], 9.0)];
    let verdicts = verdicts(packer(Algorithm::Vgap, &bins, 2, (0.0, 1.0), 0), &items);
    assert_eq!(verdicts, [Verdict::Packed { bin: 0, option: 0, profit: 1.0 }, Verdict::Refused]);
}

#[test]
fn the_matching_takes_the_most_profitable_heavy_option_for_a_bin() {
    let bins = Bins::identical(1, [10]).unwrap();
    let item = Item::default().or_in(0, [6], 2.0).or_in(0, [9], 3.0).or_in(0, [5], 8.0);
    let verdicts = verdicts(packer(Algorithm::Vgap, &bins, 1, (0.0, 1.0), 0), &[item]);
    assert_eq!(verdicts, [Verdict::Packed { bin: 0, option: 1, profit: 3.0 }]);
}

#[test]
fn no_second_bin_is_tried() {
    let bins = Bins::identical(2, [10]).unwrap();
    for (weight, sampling) in [(10, (0.0, 1.0)), (5, (0.0, 0.0))] {
        let mut items = vec![Item::default().or_in(0, [weight], 1.0); 10 / weight as usize];
        items.push(Item::default().or_in(0, [weight], 9.0).or_in(1, [weight], 2.0));
        let verdicts = verdicts(packer(Algorithm::Vgap, &bins, items.len(), sampling, 0), &items);
        assert!(verdicts[..items.len() - 1].iter().all(is_packed));
        assert_eq!(verdicts.last(), Some(&Verdict::Refused), "bin 0 is proposed, and is full");
    }
}

#[test]
fn a_refused_item_still_competes_in_later_rounds() {
    let bins = Bins::identical(1, [10]).unwrap();
    // The first two are light, so the matching phase refuses them. They then fill the LP.
    let items = [9.0, 9.0, 1.0].map(|profit| Item::new([5], profit));
    let verdicts = verdicts(packer(Algorithm::Vgap, &bins, 3, (0.0, 0.7), 0), &items);
    assert_eq!(verdicts, [Verdict::Refused; 3]);
}

#[test]
fn loads_and_profit_are_the_sums_of_the_verdicts_and_no_bin_is_overfilled() {
    for (algorithm, seed) in
        ALGORITHMS.into_iter().flat_map(|it| (0..50).map(move |seed| (it, seed)))
    {
        let (bins, items) = Family::ByBin.draw(3, 30, seed);
        let q2 = if algorithm == Algorithm::Vmkp { 0.1 } else { 0.3 };
        let mut packer = packer(algorithm, &bins, 30, (0.1, q2), seed);
        let (mut loads, mut total) = ([[0; 3]; 2], 0.0);
        for item in &items {
            if let Verdict::Packed { bin, option, profit } = packer.offer(item).unwrap() {
                assert_eq!(bin, option % 2, "the options are for bins 0, 1 and 0");
                let (weight, _) = item.options().nth(option).unwrap();
                loads[bin].iter_mut().zip(weight).for_each(|(load, weight)| *load += weight);
                total += profit;
            }
        }
        assert!(loads.as_flattened().iter().all(|&load| load <= CAPACITY));
        assert_eq!(
            [0, 1, 2].map(|bin| packer.load(bin)),
            [Some(&loads[0][..]), Some(&loads[1]), None]
        );
        assert!((packer.profit() - total).abs() < 1e-9);
    }
}

#[test]
fn permuting_the_sample_changes_no_verdict() {
    for seed in 0..50 {
        let (bins, items) = Family::Tied.draw(2, 30, seed);
        let permuted = [&shuffled(&items[..9], seed), &items[9..]].concat();
        let run = |items| verdicts(packer(Algorithm::Vgap, &bins, 30, (0.3, 0.6), seed), items);
        assert_eq!(run(&items), run(&permuted));
    }
}

#[test]
fn first_fit_leaves_the_bins_half_full_before_an_item_fits_nowhere() {
    let mut misfits = 0;
    for (d, m) in [(1, 2), (1, 7), (2, 3), (3, 4), (5, 5)] {
        let bins = Bins::identical(m, vec![CAPACITY; d]).unwrap();
        for seed in 0..30 {
            let mut packer = packer(Algorithm::Vmkp, &bins, 40, (0.0, 0.0), seed);
            for item in Family::Mixed.draw(d, 40, seed).1 {
                let (weight, _) = item.options().next().unwrap();
                let load = |bin| packer.load(bin).unwrap();
                let first = (0..m)
                    .find(|&bin| load(bin).iter().zip(weight).all(|(l, w)| l + w <= CAPACITY));
                if first.is_none() {
                    misfits += 1;
                    assert!(2 * (0..m).flat_map(load).sum::<u64>() >= m as u64 * CAPACITY);
                }
                if let Verdict::Packed { bin, .. } = packer.offer(&item).unwrap() {
                    assert_eq!(Some(bin), first);
                }
            }
        }
    }
    assert!(misfits > 1000, "only {misfits} items fitted nowhere");
}

#[test]
fn first_fit_takes_bins_of_different_sizes_largest_first() {
    let bins = Bins::new(vec![vec![10, 10], vec![30, 30], vec![20, 20]]).unwrap();
    let items = vec![Item::new([10, 4], 1.0); 6];
    let expected = [1, 1, 1, 2, 2, 0].map(|bin| Verdict::Packed { bin, option: 0, profit: 1.0 });
    assert_eq!(verdicts(packer(Algorithm::Vmkp, &bins, 6, (0.0, 0.0), 0), &items), expected);
}

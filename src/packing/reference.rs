//! Holds the pooled offline problem to a plain one, with a variable for each item, option and bin.

use good_lp::{Expression, ProblemVariables, Solution, SolverModel, microlp, variable};
use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::{
    Bins, Item,
    program::Share,
    seen::{Heavy, Problem, Seen},
};

const PROBLEMS: [Problem; 5] = [
    Problem::Matching(Heavy::OverHalf),
    Problem::Matching(Heavy::Dense),
    Problem::LightLp(Heavy::OverHalf),
    Problem::LightLp(Heavy::Dense),
    Problem::FullLp,
];

/// Few distinct bins and items, so that there is much to pool and many ties.
fn instance(seed: u64) -> (Bins, Vec<Item>) {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let d = [1, 1, 2, 3, 5][seed as usize % 5];
    let bins =
        Bins::new((0..4).map(|_| vec![[10, 16][rng.random_range(0..2)]; d]).collect()).unwrap();
    let weight = |_| (0..d).map(|_| rng.random_range(0..14_u64).saturating_sub(2)).collect();
    let weights: Vec<Vec<u64>> = (0..4).map(weight).collect();
    let kind = |_| {
        let mut option = || {
            let weight = weights[rng.random_range(0..4)].clone();
            (rng.random_range(0..4), weight, f64::from(rng.random_range(0..4)))
        };
        let ((_, w0, p0), (bin, w1, p1)) = (option(), option());
        let item = Item::new(w0, p0);
        if seed.is_multiple_of(2) { item } else { item.or_in(bin, w1, p1) }
    };
    let kinds: Vec<Item> = (0..8).map(kind).collect();
    (bins, (0..14).map(|_| kinds[rng.random_range(0..8)].clone()).collect())
}

/// The share of each dimension of a bin that an option takes, if the problem uses it.
fn usage(problem: Problem, weight: &[u64], capacity: &[u64]) -> Option<Vec<f64>> {
    let shares: Vec<f64> =
        weight.iter().zip(capacity).map(|(&w, &c)| w as f64 / c as f64).collect();
    let d = shares.len();
    let is = |heavy| match heavy {
        Heavy::OverHalf => shares.iter().any(|&it| it > 0.5),
        Heavy::Dense => shares.iter().filter(|&&it| it > 0.0).count() as f64 >= (d as f64).sqrt(),
    };
    match problem {
        _ if shares.iter().any(|&it| it > 1.0) => None,
        Problem::Matching(heavy) => is(heavy).then(|| vec![1.0; d]),
        Problem::LightLp(heavy) if is(heavy) => None,
        _ => Some(shares),
    }
}

/// The matching is solved in whole numbers here, so this also shows that its LP loses nothing.
fn plain_optimum(bins: &Bins, items: &[Item], problem: Problem) -> f64 {
    let whole = matches!(problem, Problem::Matching(_));
    let mut variables = ProblemVariables::new();
    let mut objective = Expression::default();
    let mut packed = vec![Expression::default(); items.len()];
    let mut loads = vec![vec![Expression::default(); bins.dimensions()]; bins.capacities().len()];
    for (item, packed) in items.iter().zip(&mut packed) {
        for (bin, capacity) in bins.capacities().iter().enumerate() {
            for choice in item.choices.iter().filter(|choice| choice.allows(bin)) {
                let Some(usage) = usage(problem, &choice.weight, capacity) else { continue };
                let x = variables.add(if whole { variable().binary() } else { variable().min(0) });
                objective += choice.profit.0 * x;
                *packed += x;
                loads[bin].iter_mut().zip(usage).for_each(|(load, share)| *load += share * x);
            }
        }
    }
    let limits = packed.into_iter().chain(loads.into_iter().flatten()).map(|sum| sum.leq(1));
    variables.maximise(&objective).using(microlp).with_all(limits).solve().unwrap().eval(&objective)
}

fn pooled_shares(seen: &Seen, items: &[Item], problem: Problem) -> Vec<Vec<Share>> {
    let program = seen.program(problem).unwrap();
    let solution = program.solve(None).unwrap();
    items.iter().map(|item| program.shares(&solution, &item.choices)).collect()
}

/// The profit of the x that rounding draws from, which must be feasible in the plain problem.
fn pooled_profit(seen: &Seen, items: &[Item], problem: Problem) -> f64 {
    let capacities = seen.bins.capacities();
    let mut loads = vec![vec![0.0; seen.bins.dimensions()]; capacities.len()];
    let mut profit = 0.0;
    for (item, shares) in items.iter().zip(pooled_shares(seen, items, problem)) {
        assert!(shares.iter().map(|share| share.x).sum::<f64>() < 1.0 + 1e-6);
        for Share { option, class, x } in shares {
            let (choice, class) = (&item.choices[option], &seen.classes[class]);
            profit += x * choice.profit.0;
            for &bin in class {
                assert!(choice.allows(bin));
                let usage = usage(problem, &choice.weight, &capacities[bin]).unwrap();
                for (load, share) in loads[bin].iter_mut().zip(usage) {
                    *load += share * x / class.len() as f64;
                }
            }
        }
    }
    assert!(loads.iter().flatten().all(|&load| load < 1.0 + 1e-6), "{problem:?}: {loads:?}");
    profit
}

#[test]
fn pooling_keeps_the_optimum_in_every_round() {
    for seed in 0..60 {
        let (bins, items) = instance(seed);
        let mut seen = Seen::new(bins.clone());
        for round in 1..=items.len() {
            seen.add(&items[round - 1]);
            for problem in PROBLEMS {
                let pooled = pooled_profit(&seen, &items[..round], problem);
                let plain = plain_optimum(&bins, &items[..round], problem);
                assert!(
                    (pooled - plain).abs() < 1e-6,
                    "seed {seed}, {problem:?}: {pooled} != {plain}"
                );
            }
        }
    }
}

#[test]
fn the_solution_does_not_depend_on_arrival_order() {
    for seed in 0..200 {
        let (bins, items) = instance(seed);
        let mut permuted = items.clone();
        permuted.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        let [first, second] = [&items, &permuted].map(|order| {
            let mut seen = Seen::new(bins.clone());
            for item in order {
                seen.add(item);
            }
            (PROBLEMS.map(|problem| pooled_shares(&seen, &items, problem)), seen.classes)
        });
        assert_eq!(first, second, "seed {seed}");
    }
}

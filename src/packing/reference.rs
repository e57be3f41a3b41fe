//! Holds the pooled offline problem to a plain one, with a variable for each item, option and bin.

use good_lp::{Expression, ProblemVariables, Solution, SolverModel, microlp, variable};
use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::{
    Algorithm, Bins, Item, Phase,
    instance::Choice,
    offline::{Problem, Seen, profit},
    online::in_phase,
};

/// Few distinct bins and items, so that there is much to pool and many ties.
fn instance(seed: u64) -> (Bins, Vec<Item>) {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let d = [1, 1, 2, 3, 5][seed as usize % 5];
    let bins = Bins::new((0..4).map(|_| vec![[10, 16][rng.random_range(0..2)]; d]).collect()).unwrap();
    let kinds: Vec<Item> = (0..6)
        .map(|_| {
            let mut option = || {
                let weight: Vec<u64> = (0..d).map(|_| rng.random_range(0..11)).collect();
                (rng.random_range(0..4), weight, f64::from(rng.random_range(0..4)))
            };
            let ((_, w0, p0), (bin, w1, p1)) = (option(), option());
            if seed.is_multiple_of(2) { Item::new(w0, p0) } else { Item::new(w0, p0).or_in(bin, w1, p1) }
        })
        .collect();
    (bins, (0..14).map(|_| kinds[rng.random_range(0..6)].clone()).collect())
}

fn plain_optimum(bins: &Bins, items: &[Item], algorithm: Algorithm, phase: Phase) -> f64 {
    let d = bins.dimensions();
    let mut variables = ProblemVariables::new();
    let mut objective = Expression::default();
    let mut limits = Vec::new();
    let mut loads = vec![vec![Expression::default(); d]; bins.capacities().len()];
    for item in items {
        let mut packed = Expression::default();
        for (bin, capacity) in bins.capacities().iter().enumerate() {
            for choice in item.choices.iter().filter(|c| c.allows(bin) && c.fits(capacity)) {
                let heavy = match algorithm {
                    Algorithm::Vgap => (0..d).any(|k| 2 * choice.weight[k] > capacity[k]),
                    Algorithm::ZeroOneVgap => {
                        choice.weight.iter().filter(|&&w| w > 0).count() as f64 >= (d as f64).sqrt()
                    }
                    _ => false,
                };
                if heavy != (phase == Phase::Matching) {
                    continue;
                }
                let x = variables.add(if heavy { variable().binary() } else { variable().min(0) });
                objective += choice.profit.0 * x;
                packed += x;
                for k in 0..d {
                    loads[bin][k] += if heavy { capacity[k] } else { choice.weight[k] } as f64 * x;
                }
            }
        }
        limits.push(packed.leq(1));
    }
    for (load, capacity) in loads.into_iter().flatten().zip(bins.capacities().iter().flatten()) {
        limits.push(load.leq(*capacity as f64));
    }
    variables.maximise(&objective).using(microlp).with_all(limits).solve().unwrap().eval(&objective)
}

const ROUNDS: [(Algorithm, Phase, Problem); 5] = [
    (Algorithm::Vgap, Phase::Matching, Problem::Matching),
    (Algorithm::Vgap, Phase::Packing, Problem::Lp),
    (Algorithm::ZeroOneVgap, Phase::Matching, Problem::Matching),
    (Algorithm::ZeroOneVgap, Phase::Packing, Problem::Lp),
    (Algorithm::Vmkp, Phase::Packing, Problem::Lp),
];

#[test]
fn pooling_keeps_the_optimum_in_every_round() {
    for seed in 0..20 {
        let (bins, items) = instance(seed);
        let mut seen = Seen::new(bins.clone());
        for round in 1..=items.len() {
            seen.add(&items[round - 1]);
            for (algorithm, phase, problem) in ROUNDS {
                let filter = |choice: &Choice, capacity: &[u64]| in_phase(algorithm, phase, choice, capacity);
                let pooled = profit(&seen.solve(problem, &filter, None).unwrap());
                let plain = plain_optimum(&bins, &items[..round], algorithm, phase);
                assert!((pooled - plain).abs() < 1e-6, "seed {seed}, {algorithm:?} {phase:?}: {pooled} != {plain}");
            }
        }
    }
}

#[test]
fn the_solution_does_not_depend_on_arrival_order() {
    for seed in 0..40 {
        let (bins, mut items) = instance(seed);
        let (mut first, mut second) = (Seen::new(bins.clone()), Seen::new(bins));
        items.iter().for_each(|item| first.add(item));
        items.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        items.iter().for_each(|item| second.add(item));
        assert_eq!(first.classes, second.classes);
        for (algorithm, phase, problem) in ROUNDS {
            let filter = |choice: &Choice, capacity: &[u64]| in_phase(algorithm, phase, choice, capacity);
            assert_eq!(first.solve(problem, &filter, None), second.solve(problem, &filter, None));
        }
    }
}

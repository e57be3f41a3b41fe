//! Playing an instance, and averaging over many orders.

use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use stowage::packing::{Algorithm, Bins, Item, Packer, Verdict};

pub const ALGORITHMS: [Algorithm; 4] =
    [Algorithm::Vgap, Algorithm::ZeroOneVgap, Algorithm::Vmkp, Algorithm::Kesselheim];

pub fn shuffled(items: &[Item], seed: u64) -> Vec<Item> {
    let mut items = items.to_vec();
    // The packer has the same seed, and its coins must not follow the order.
    items.shuffle(&mut ChaCha8Rng::seed_from_u64(!seed));
    items
}

pub fn verdicts(mut packer: Packer, items: &[Item]) -> Vec<Verdict> {
    items.iter().map(|item| packer.offer(item).unwrap()).collect()
}

pub fn profit(mut packer: Packer, items: &[Item]) -> f64 {
    for item in items {
        packer.offer(item).unwrap();
    }
    packer.profit()
}

/// The profit in a random order, with the paper's parameters.
pub fn random_run(algorithm: Algorithm, bins: &Bins, items: &[Item], seed: u64) -> f64 {
    profit(Packer::new(algorithm, bins.clone(), items.len(), seed), &shuffled(items, seed))
}

#[derive(Debug)]
pub struct Estimate {
    pub mean: f64,
    pub standard_error: f64,
}

impl Estimate {
    pub fn over_seeds(seeds: u64, run: impl Fn(u64) -> f64) -> Self {
        let samples: Vec<f64> = (0..seeds).map(run).collect();
        let n = seeds as f64;
        let mean = samples.iter().sum::<f64>() / n;
        let variance = samples.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / (n - 1.0);
        Self { mean, standard_error: (variance / n).sqrt() }
    }

    /// Also fails if the estimate is too rough to tell an error of a tenth.
    #[track_caller]
    pub fn assert_is(&self, expected: f64) {
        let margin = 4.0 * self.standard_error;
        assert!((self.mean - expected).abs() <= margin, "expected {expected}, found {self:?}");
        assert!(margin < expected / 10.0, "too few runs: {self:?}");
    }
}

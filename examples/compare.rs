//! Packs one random sequence of jobs with three algorithms, and holds each to the LP bound.
//!
//!     cargo run --example compare

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stowage::packing::{Algorithm, Bins, Error, Item, Packer, lp_bound};

const SEED: u64 = 1;

fn main() -> Result<(), Error> {
    // Cores and GiB.
    let machines = Bins::identical(20, [64, 256])?;
    let mut rng = ChaCha8Rng::seed_from_u64(SEED);
    let job = |_| {
        let (cores, memory) = (rng.random_range(1..=48), rng.random_range(1..=160));
        Item::new([cores, memory], cores as f64 * rng.random_range(1.0..10.0))
    };
    let jobs: Vec<Item> = (0..300).map(job).collect();
    let bound = lp_bound(&machines, &jobs)?;

    for algorithm in [Algorithm::Vgap, Algorithm::Vmkp, Algorithm::Kesselheim] {
        let mut packer = Packer::new(algorithm, machines.clone(), jobs.len(), SEED);
        for job in &jobs {
            packer.offer(job)?;
        }
        println!("{algorithm:?} earned {:.1}% of the LP bound.", 100.0 * packer.profit() / bound);
        let d = machines.dimensions();
        if let Some(ratio) = algorithm.ratio(d, algorithm.default_sampling(d)) {
            println!("  On average it is proved to earn {:.1}% of the optimum.", 100.0 / ratio);
        }
    }
    Ok(())
}

//! The generated instances. All their weights and profits are synthetic.

use rand::{RngExt, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::instance::{Arrival, Instance};
use crate::packing::{Bins, Error};

const CAPACITY: u64 = 1000;

#[derive(Debug, Clone, Copy)]
pub struct Family {
    pub name: &'static str,
    pub dimensions: &'static [usize],
    bins: usize,
    items: usize,
    weight: fn(usize, &mut ChaCha8Rng) -> Vec<u64>,
    /// Profit for each bin's worth of weight.
    density: fn(&mut ChaCha8Rng) -> f64,
    flaw: Option<Flaw>,
}

/// A premise of the proofs that a family breaks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Flaw {
    RisingOrder,
    FallingOrder,
    /// Twice as many items are announced as come.
    WrongN,
}

pub const MIXED: Family = Family {
    name: "mixed",
    dimensions: &[1, 2, 3, 5],
    bins: 10,
    items: 200,
    weight: |d, rng| if rng.random() { heavy(d, rng) } else { light(d, rng) },
    density: |rng| 10_f64.powf(rng.random()),
    flaw: None,
};

pub const DEVICES: Family = Family { name: "devices", weight: zero_one, ..MIXED };

const PAIRS: Family = Family { dimensions: &[2], ..MIXED };

pub const ALL: [Family; 10] = [
    Family { name: "light", weight: light, ..MIXED },
    Family { name: "heavy", weight: heavy, ..MIXED },
    MIXED,
    DEVICES,
    Family { name: "small", dimensions: &[2, 3], bins: 2, items: 20, ..MIXED },
    // Greedy fills the bins with the common items before the rare ones have come.
    Family {
        name: "rare prizes",
        weight: heavy,
        density: |rng| if rng.random_bool(0.05) { 1000.0 } else { 1.0 },
        ..PAIRS
    },
    // The best item outweighs all others together, so the past says little about what is to come.
    Family {
        name: "jackpot",
        bins: 2,
        weight: |d, _| vec![CAPACITY; d],
        density: |rng| rng.random_range(1e-6..1.0_f64).powi(-4),
        ..PAIRS
    },
    Family { name: "rising order", flaw: Some(Flaw::RisingOrder), ..PAIRS },
    Family { name: "falling order", flaw: Some(Flaw::FallingOrder), ..PAIRS },
    Family { name: "n doubled", flaw: Some(Flaw::WrongN), ..PAIRS },
];

impl Family {
    pub fn draw(&self, d: usize, rng: &mut ChaCha8Rng) -> Result<Instance, Error> {
        let arrival = |_| {
            let (weight, density) = ((self.weight)(d, rng), (self.density)(rng));
            let size = weight.iter().sum::<u64>() as f64 / (CAPACITY as f64 * d as f64);
            (density, Arrival { weight, profit: density * size })
        };
        let mut drawn: Vec<(f64, Arrival)> = (0..self.items).map(arrival).collect();
        match self.flaw {
            Some(Flaw::RisingOrder) => drawn.sort_by(|a, b| a.0.total_cmp(&b.0)),
            Some(Flaw::FallingOrder) => drawn.sort_by(|a, b| b.0.total_cmp(&a.0)),
            // Independent draws are in random order already.
            Some(Flaw::WrongN) | None => {}
        }
        let bins = Bins::identical(self.bins, vec![CAPACITY; d])?;
        let mut instance = Instance::new(bins, drawn.into_iter().map(|it| it.1).collect());
        if self.flaw == Some(Flaw::WrongN) {
            instance.announced *= 2;
        }
        Ok(instance)
    }
}

fn light(d: usize, rng: &mut ChaCha8Rng) -> Vec<u64> {
    (0..d).map(|_| rng.random_range(1..=CAPACITY * 3 / 10)).collect()
}

fn heavy(d: usize, rng: &mut ChaCha8Rng) -> Vec<u64> {
    let mut weight = light(d, rng);
    weight[rng.random_range(0..d)] = rng.random_range(CAPACITY / 2 + 1..=CAPACITY);
    weight
}

fn zero_one(d: usize, rng: &mut ChaCha8Rng) -> Vec<u64> {
    let mut weight = vec![0; d];
    weight[..rng.random_range(1..=d)].fill(CAPACITY);
    weight.shuffle(rng);
    weight
}

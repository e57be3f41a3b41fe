//! Instances that are small enough for the exact optimum.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use stowage::packing::{Bins, Item};

pub const CAPACITY: u64 = 100;

#[derive(Debug, Clone, Copy)]
pub enum Family {
    Heavy,
    Light,
    Mixed,
    /// Mixed, from three weights and with one profit.
    Tied,
    /// Mixed, with a weight and profit for each bin and a second option for the first.
    ByBin,
    /// Each weight is nothing or the whole dimension.
    ZeroOne,
}

impl Family {
    /// `n` items for two identical bins. Profits span three orders of magnitude, so that taking
    /// whatever fits would not do.
    pub fn draw(self, d: usize, n: usize, seed: u64) -> (Bins, Vec<Item>) {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let few = [Self::Heavy, Self::Light, Self::Mixed].map(|family| family.weight(d, rng));
        let profit = |rng: &mut ChaCha8Rng| f64::from(1 << rng.random_range(0..11));
        let item = |_| match self {
            Self::Tied => Item::new(few[rng.random_range(0..few.len())].clone(), 1.0),
            Self::ByBin => [0, 1, 0].into_iter().fold(Item::default(), |item, bin| {
                item.or_in(bin, self.weight(d, rng), profit(rng))
            }),
            _ => Item::new(self.weight(d, rng), profit(rng)),
        };
        (Bins::identical(2, vec![CAPACITY; d]).unwrap(), (0..n).map(item).collect())
    }

    fn weight(self, d: usize, rng: &mut ChaCha8Rng) -> Vec<u64> {
        let mut weight: Vec<u64> = (0..d).map(|_| rng.random_range(15..=CAPACITY / 2)).collect();
        match self {
            Self::ZeroOne => weight.fill_with(|| CAPACITY * u64::from(rng.random_bool(0.3))),
            Self::Light => return weight,
            Self::Heavy => {}
            _ if rng.random() => return weight,
            _ => {}
        }
        weight[rng.random_range(0..d)] = match self {
            Self::ZeroOne => CAPACITY,
            _ => rng.random_range(CAPACITY / 2 + 1..=CAPACITY),
        };
        weight
    }
}
